"""Small circuits run on their own."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from board_rehearsal import (
    imports_lava,
    rehearsal,  # noqa: F401
)

from compile.circuits import GRADED, PORT, Circuit, Connection, Population, clock
from lava_processes.messages import Experiment
from lava_processes.runtime import runner
from lava_processes.runtime.runner import run_experiments
from reference.errors import BackendError, InputError

WEIGHTS = np.array([[2, -4], [6, 0], [0, -2]])
ROWS = np.array([[1, 2], [-3, 5], [7, 0], [0, 0]])
LAYER = Circuit({"x": Population(PORT, 2), "y": Population(GRADED, 3)}, {"w": Connection("x", WEIGHTS, "y")})
FED = Experiment(LAYER, 4, {"x": ROWS}, ("y",), ("w.weights",))


@pytest.mark.parametrize("host", [None, "slurm"])
def test_experiments_give_what_was_sent_and_what_was_read(host, request):
    if host:
        request.getfixturevalue("rehearsal")
    alone = Experiment(Circuit({"clock": clock(5, [4])}, {}), 3, {}, ("clock",) if host else (), ("clock.v",))
    fed, counted = run_experiments([FED, alone], host)
    assert fed["y"].tolist() == [[0, 0, 0], *(ROWS[:-1] @ WEIGHTS.T).tolist()]
    assert fed["w.weights"].tolist() == WEIGHTS.tolist()
    assert counted["clock.v"].tolist() == [3 * 64]


@pytest.mark.parametrize(
    "arguments", [(0, {}, ()), (3, {"x": ROWS}, ()), (4, {"y": ROWS}, ()), (4, {}, ("x",)), (4, {}, (), ("z.v",))]
)
def test_an_experiment_that_does_not_suit_its_circuit_is_refused(arguments):
    with pytest.raises(InputError):
        Experiment(LAYER, *arguments)


@pytest.mark.usefixtures("rehearsal")
class TestOnTheStandIn:
    @pytest.fixture
    def stops(self, tmp_path):
        return lambda: [json.loads(line) for line in (tmp_path / "stops").read_text().splitlines()]

    @pytest.mark.long
    def test_the_users_variables_are_kept_and_a_queue_is_no_silence(self, stops, monkeypatch):
        theirs = {"LOIHI_GEN": "N3C1", "PARTITION": "kp", "BOARD": "kp-1"}
        for name, value in (theirs | {"REHEARSAL_QUEUE_S": "12"}).items():
            monkeypatch.setenv(name, value)
        monkeypatch.setattr(runner, "ANSWER_TIMEOUT_S", 10.0)
        run_experiments([FED], "slurm")
        assert stops() == [theirs]

    def test_a_failure_still_stops_the_board(self, stops):
        with pytest.raises(BackendError, match="no_such_variable"):
            run_experiments([Experiment(LAYER, 4, {}, ("y",), ("y.no_such_variable",))], "slurm")
        assert len(stops()) == 1

    @pytest.mark.long
    def test_a_stop_that_hangs_is_given_up_with_a_warning(self, monkeypatch):
        monkeypatch.setenv("REHEARSAL_STOP_S", "600")
        monkeypatch.setattr(runner, "ANSWER_TIMEOUT_S", 2.0)
        monkeypatch.setattr(runner, "STOP_TIMEOUT_S", 1.0)
        with pytest.warns(RuntimeWarning, match="may still be held"), pytest.raises(BackendError, match="no answer"):
            run_experiments([FED], "slurm")


@imports_lava
def test_an_ethernet_host_keeps_the_users_binary_and_generation():
    """Lava's function would ping, so it is replaced. Importing the board's module needs a process of its own."""
    script = (
        "from lava_processes.runtime import board\n"
        "board.loihi.use_ethernet_host = lambda *words, loihi_gen: print(*words, loihi_gen.value)\n"
        "board.select_host('our-host')\n"
        "board.os.environ['LOIHI_GEN'] = 'N9'\n"
        "board.select_host('our-host')\n"
    )
    theirs = {"HOST_BINARY": "/opt/server", "LOIHI_GEN": "N3C1"}
    run = subprocess.run([sys.executable, "-c", script], env=os.environ | theirs, capture_output=True, text=True)
    assert run.stdout.split() == ["our-host", "/opt/server", "N3C1"]
    assert "N9 is not a generation of Loihi 2" in run.stderr
