import atexit
import os
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import pytest
from helpers import QUICK_GRADIENT, QUICK_RSNN, SMALL, reaching, rich_recording, toy_recording
from hypothesis import HealthCheck, settings

import corticube
from corticube import cli

# Before anything loads LSL, in this process or in one that it starts: its discovery would broadcast.
os.environ["LSLAPICFG"] = str(Path(__file__).parents[1] / "docs/lsl-this-machine.cfg")
# No test may find or change the environment that the user's `corticube setup-lava` made.
os.environ["XDG_DATA_HOME"] = tempfile.mkdtemp(prefix="corticube-tests-")
atexit.register(shutil.rmtree, os.environ["XDG_DATA_HOME"])

# Every profile and report would cross-compile and emulate for seconds. So they lack that extra, unless a test asks.
sys.modules["ziglang"] = None

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def _emulator(monkeypatch):
    monkeypatch.delitem(sys.modules, "ziglang")


@pytest.fixture
def _without_session(monkeypatch):
    """Spares `verify` its session as decoded, which starts Lava twice and has tests of its own."""
    monkeypatch.setattr("corticube.checking.verification._compare_traffic", lambda *_: [])


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("CORTICUBE_DATA")
    if not folder:
        pytest.skip("set CORTICUBE_DATA to the folder of public recordings")
    return Path(folder)


@pytest.fixture(scope="session")
def _trained():
    return corticube.fit(toy_recording(seed=1), settings=SMALL)._model


@pytest.fixture(scope="session")
def _compiled(_trained):
    return corticube.Decoder(_trained).compile()._model


@pytest.fixture(scope="session")
def _whole():
    """Compiled, with every readout and a critic."""
    return corticube.fit(rich_recording(seed=1), settings=SMALL).compile()._model


@pytest.fixture(scope="session")
def _projected():
    """Trained by gradient on spike counts, and compiled."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "On the held-out end")
        return corticube.fit(reaching(seed=1), preset="spikes", settings=QUICK_GRADIENT).compile()._model


@pytest.fixture(scope="session")
def _rsnn():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "On the held-out end")
        return corticube.fit(reaching(seed=1), preset="rsnn", settings=QUICK_RSNN).compile()._model


@pytest.fixture
def trained(_trained):
    return corticube.Decoder(_trained)


@pytest.fixture
def compiled(_compiled):
    return corticube.Decoder(_compiled)


@pytest.fixture
def command(capsys):
    """Runs the command line in this process; gives its exit status, output and error output."""

    def run(*words):
        with pytest.raises(SystemExit) as ended:
            cli.main([str(word) for word in words])
        return ended.value.code, *capsys.readouterr()

    return run
