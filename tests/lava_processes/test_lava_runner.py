"""Whatever happens to Lava, the caller hears of it and nothing is left behind.

The simulator runs all its models in the worker. For a board, Lava's own runtime starts a process for each model on the
host, and with the stand-in for Intel's extension that is every model.
"""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from board_rehearsal import rehearsal  # noqa: F401
from helpers import member

import corticube
from lava_processes.messages import Request
from lava_processes.runtime import runner
from lava_processes.runtime.engine import LavaEngine
from reference.engine import Update


class Footprint:
    """The processes, shared memory and scratch folder of a running Lava child."""

    def __init__(self, pid, host):
        worker = psutil.Process(pid)
        self.processes = [worker, *worker.children(recursive=True)]
        self.files = [Path(worker.cwd())]
        self.files += [Path(part.path) for part in worker.memory_maps() if part.path.startswith("/dev/shm/psm")]
        assert (len(self.processes) > 20) == (len(self.files) > 20) == bool(host)

    def left(self):
        """A process closes its pipes a moment before it is gone."""
        for _ in range(40):
            if not (found := self._present()):
                break
            time.sleep(0.05)
        return found

    def _present(self):
        running = []
        for process in self.processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                    running.append(process)
        return running + [path for path in self.files if path.exists()]


def step(engine, model, state=None):
    engine.run_reservoir("actor", engine.run_cube(np.full((model.timing.block_steps, len(model.channels)), 400.0)))
    engine.learn({} if state is None else {"state": Update(np.eye(2)[state])})


@pytest.fixture(params=[pytest.param(None, id="simulator"), pytest.param("slurm", id="board", marks=pytest.mark.long)])
def host(request, monkeypatch):
    if request.param:
        request.getfixturevalue("rehearsal")
        monkeypatch.setattr(runner, "STOP_TIMEOUT_S", 1.0)
    return request.param


# A broken graph cannot be stopped in order.
may_hold_the_board = pytest.mark.filterwarnings("ignore:Lava did not stop the board")


def started(model, host):
    engine = LavaEngine(member(model).compiled.network, model.timing, host)
    step(engine, model)
    return engine, Footprint(engine.runner.pid, host)


@may_hold_the_board
def test_closing_leaves_nothing(_compiled, host):
    engine, footprint = started(_compiled, host)
    engine.close()
    assert not footprint.left()
    with pytest.raises(corticube.BackendError, match="has ended"):
        step(engine, _compiled)


@may_hold_the_board
@pytest.mark.timeout(40)
def test_an_exception_inside_a_model_becomes_an_error(_compiled, host):
    engine, footprint = started(_compiled, host)
    with pytest.raises(corticube.BackendError, match=r"(?s)Lava failed.*link\.py.*(ValueError|AssertionError)"):
        engine.runner.run(Request(1, {"cube_request": np.zeros((1, 3), np.int32)}, ("actor_answer",)))
    assert not footprint.left()


@may_hold_the_board
@pytest.mark.timeout(40)
@pytest.mark.parametrize(
    ("host", "victim"),
    [
        pytest.param(None, 0, id="the simulator"),
        pytest.param("slurm", 0, id="a board's worker", marks=pytest.mark.long),
        pytest.param("slurm", -3, id="a model of a board's graph"),
    ],
    indirect=["host"],
)
def test_a_killed_process_becomes_an_error(_compiled, host, victim):
    engine, footprint = started(_compiled, host)
    footprint.processes[victim].kill()
    with pytest.raises(corticube.BackendError, match="Lava failed"):
        step(engine, _compiled)
    assert not footprint.left()


@pytest.mark.long
@may_hold_the_board
def test_a_stuck_model_is_given_up(_compiled, host, monkeypatch):
    engine, footprint = started(_compiled, host)
    monkeypatch.setattr(runner, "ANSWER_TIMEOUT_S", 1.0)
    footprint.processes[len(footprint.processes) // 2 * bool(host)].suspend()
    with pytest.raises(corticube.BackendError, match="no answer"):
        step(engine, _compiled)
    assert not footprint.left()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_ending_the_caller_leaves_nothing(compiled, host, tmp_path, ending):
    compiled.save(tmp_path / "model.h5")
    script = (
        "import signal, sys, numpy, corticube\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "decoder = corticube.load(sys.argv[1], backend=sys.argv[2])\n"
        "while decoder.step(numpy.ones((8, decoder.block_samples))):\n"
        "    print(decoder._runtime.pipelines['main'].engine.runner.pid, flush=True)\n"
    )
    command = [sys.executable, "-c", script, tmp_path / "model.h5", "loihi2" if host else "lava"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True
    ) as caller:
        footprint = Footprint(int(caller.stdout.readline()), host)
        os.killpg(caller.pid, ending)  # a terminal sends Ctrl-C to the whole foreground group
    for _ in range(100):
        time.sleep(0.1 * bool(footprint.left()))
    assert not footprint.left()
