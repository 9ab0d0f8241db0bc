"""The decoder's three stages as Lava processes, for use in a graph of your own.

Importing Lava fixes multiprocessing's start method, so it is imported only when a process is first named.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lava_processes.graph.cube import LIFCube
    from lava_processes.graph.readout import RLSReadout
    from lava_processes.graph.reservoir import LeakyReservoir

__all__ = ["LIFCube", "LeakyReservoir", "RLSReadout"]

_MODULE_OF = {"LIFCube": "cube", "LeakyReservoir": "reservoir", "RLSReadout": "readout"}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from lava_processes.runtime.environment import SETUP_COMMAND, LavaMissingError, has_own_lava

    if not has_own_lava():
        raise LavaMissingError(
            f"{name} is a Lava process, and this Python has no Lava, which needs Python 3.10. For a graph of your own, "
            f"install corticube under Python 3.10. The lava backend runs under any Python after {SETUP_COMMAND}."
        )
    return getattr(importlib.import_module(f"{__name__}.graph.{_MODULE_OF[name]}"), name)
