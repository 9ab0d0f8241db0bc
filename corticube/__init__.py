"""Train a spiking motor decoder, compile it for Loihi 2, and prove it against NEST.

Examples
--------
>>> decoder = corticube.fit(["day1.edf", "day2.edf"], states={"idle": "T0", "move": ["T1", "T2"]})
>>> compiled = decoder.compile()
>>> compiled.run("day3.edf")[0].state
'idle'
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from corticube.checking.evaluation import evaluate
    from corticube.checking.profile import profile
    from corticube.checking.verification import verify
    from corticube.data.reading import read
    from corticube.data.recording import Recording
    from corticube.decoding.decision import Decision
    from corticube.decoding.decoder import Decoder, load
    from corticube.studies.compare import compare
    from corticube.training import fit
    from reference.errors import BackendError, CorticubeError, InputError, InputWarning

__all__ = [
    "BackendError",
    "CorticubeError",
    "Decision",
    "Decoder",
    "InputError",
    "InputWarning",
    "Recording",
    "compare",
    "evaluate",
    "fit",
    "load",
    "profile",
    "read",
    "verify",
]

# Each is imported when it is first named, so that the command can catch Ctrl-C while the libraries load.
_MODULE_OF = {
    **dict.fromkeys(["BackendError", "CorticubeError", "InputError", "InputWarning"], "reference.errors"),
    "Decision": "corticube.decoding.decision",
    "Decoder": "corticube.decoding.decoder",
    "Recording": "corticube.data.recording",
    "compare": "corticube.studies.compare",
    "evaluate": "corticube.checking.evaluation",
    "fit": "corticube.training",
    "load": "corticube.decoding.decoder",
    "profile": "corticube.checking.profile",
    "read": "corticube.data.reading",
    "verify": "corticube.checking.verification",
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = value = getattr(importlib.import_module(_MODULE_OF[name]), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
