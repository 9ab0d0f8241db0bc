"""Starts Lava in a watched child process and talks to it. Lava is never imported here."""

import collections
import contextlib
import multiprocessing
import os
import shutil
import signal
import subprocess
import tempfile
import threading
import time
import warnings
import weakref
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lava_processes.messages import (
    EXCHANGE_NS,
    REPEATED,
    STARTED,
    Blueprint,
    Experiment,
    ProbeReadings,
    Request,
    Series,
    decode,
    receive,
    send,
)
from lava_processes.runtime.environment import child_variables, find_lava
from reference.arrays import Ints
from reference.errors import BackendError

# A crash is reported at once. This only ends a graph that has started, and is alive and stuck.
ANSWER_TIMEOUT_S = 300.0
STOP_TIMEOUT_S = 60.0
_EXIT_TIMEOUT_S = 5.0
_NOTICE_S = 60.0
_SHOWN_LINES = 12

_WAITING = "Lava is still compiling, or waiting for a board. That has no time limit; Ctrl-C ends it."
NOT_RELEASED = "Lava did not stop the board in time, so it may still be held. Under SLURM, check with squeue."


def lava_failed(lines: Iterable[str]) -> BackendError:
    """Return an error that shows the last lines of Lava's output."""
    output = "".join(list(lines)[-_SHOWN_LINES:]).strip() or "It was killed, perhaps for lack of memory."
    return BackendError(f"Lava failed:\n{output}")


class _Child:
    """Starts the worker process, collects its output, and ends it.

    The worker leads a session of its own: Ctrl-C does not reach it, and its group can be ended whole.
    """

    def __init__(self, on_board: bool) -> None:
        python = find_lava().executable
        self._exit_timeout_s = _EXIT_TIMEOUT_S + on_board * STOP_TIMEOUT_S
        self._unreleased = False
        self.error: BackendError | None = None  # one that the worker reported; known once it has ended
        # Not the connection, which may be full or shut when the error comes.
        self._error_file = tempfile.TemporaryFile()  # noqa: SIM115
        self.connection, theirs = multiprocessing.Pipe()
        lifeline, self._lifeline = os.pipe()
        self._scratch = tempfile.mkdtemp(prefix="corticube-")
        environment = child_variables(python, Path(self._scratch)) | {
            "TMPDIR": self._scratch,
            "OPENBLAS_NUM_THREADS": "1",
            "PYTHONWARNINGS": "ignore",
        }
        self.process = subprocess.Popen(
            [
                python,
                "-m",
                "lava_processes.runtime.worker",
                str(theirs.fileno()),
                str(lifeline),
                str(self._error_file.fileno()),
                self._scratch,
                str(STOP_TIMEOUT_S),
            ],
            pass_fds=(theirs.fileno(), lifeline, self._error_file.fileno()),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=self._scratch,
            env=environment,
            start_new_session=True,
            text=True,
            errors="replace",
        )
        theirs.close()
        os.close(lifeline)
        self.output: collections.deque[str] = collections.deque(maxlen=_SHOWN_LINES)
        # Every descendant holds this pipe, so the reader ends exactly when the last of them has.
        self._reader = threading.Thread(target=self._read_output, daemon=True)
        self._reader.start()

    def _read_output(self) -> None:
        for line in self.process.stdout or ():
            if NOT_RELEASED in line:
                self._unreleased = True
            else:
                self.output.append(line)

    def end(self) -> None:
        """Ask the worker to end, kill its group if it lingers, and collect any error that it reported."""
        with contextlib.suppress(OSError):
            os.write(self._lifeline, b".")
        os.close(self._lifeline)
        self.connection.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(self._exit_timeout_s)
        for ending in (signal.SIGTERM, signal.SIGKILL):
            if self._reader.is_alive():
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(self.process.pid, ending)
                self._reader.join(_EXIT_TIMEOUT_S)
        with self.process:  # closes its pipe and waits for it
            shutil.rmtree(self._scratch, ignore_errors=True)
        with self._error_file as file:
            file.seek(0)
            if written := file.read():
                self.error = decode(written)
        if self._unreleased:
            warnings.warn(NOT_RELEASED, RuntimeWarning, stacklevel=2)


class LavaRunner:
    """Runs a `Blueprint`, or a `Series` of experiments, in the simulator or on a board."""

    def __init__(self, job: Blueprint | Series) -> None:
        self._child = _Child(on_board=bool(job.host))
        self._started = False
        self.close = weakref.finalize(self, self._child.end)
        self._exchange(job, answered=False)

    @property
    def pid(self) -> int:
        return self._child.process.pid

    def run(self, request: Request) -> dict[str, Ints]:
        """Send a request, and return each port's values in every exchange, and the variables if it asks for them."""
        return self._exchange(request, answered=True)

    def probe_readings(self) -> ProbeReadings:
        """Wait for the probes' readings, which come after the last step of a probed run, and return them."""
        return self._exchange(None, answered=True)

    def expect_new_graph(self) -> None:
        """Lift the time limit until the next graph has started.

        That graph has to be compiled and to get a board, which may take any time.
        """
        self._started = False

    def outcome(self) -> tuple[dict[str, Ints], ProbeReadings | None]:
        """Return the variables read and the probes' readings, which come after the last step of an experiment."""
        return self._exchange(None, answered=True)

    def _exchange(self, message: Any, answered: bool) -> Any:
        if not self.close.alive:
            raise BackendError("This Lava run has ended. Load the decoder again to start another.")
        try:
            if message is not None:
                send(self._child.connection, message)
            return self._await_answer() if answered else None
        except (EOFError, OSError):
            self.close()
            raise self._child.error or lava_failed(self._child.output) from None
        except BaseException:
            self.close()
            raise

    def _await_answer(self) -> Any:
        poll_s = 0.25
        silent_s = 0.0
        while not self._started or silent_s < ANSWER_TIMEOUT_S:
            answered = self._child.connection.poll(poll_s)
            # The graph can outlive its worker, but then nothing watches it.
            if self._child.process.poll() is not None:
                raise EOFError
            silent_s += poll_s
            if answered:
                answer = receive(self._child.connection)
                self._started = True
                silent_s = 0.0
                if answer != STARTED:
                    return answer
            elif not self._started and silent_s == _NOTICE_S:
                warnings.warn(_WAITING, RuntimeWarning, stacklevel=2)
        raise BackendError(f"Lava gave no answer for {ANSWER_TIMEOUT_S:g} s and was stopped. Try a smaller model.")


def run_experiments(experiments: Sequence[Experiment], host: str | None) -> list[dict[str, Ints]]:
    """Run the experiments, and return a dictionary of results for each.

    It holds what every listened population or port of the C program sent, and every variable read.

    A `host` of None is Lava's CPU simulator. The path to a board is untested on hardware.
    """
    return [values for values, _ in _run(Series(tuple(experiments), host, probed=False))]


def probe_experiments(experiments: Sequence[Experiment], host: str) -> list[ProbeReadings]:
    """Run the experiments on a board, and return the time and power of each.

    An experiment with no port and nothing listened to never waits for the host.
    """
    return [readings for _, readings in _run(Series(tuple(experiments), host, probed=True)) if readings]


def _run(series: Series) -> list[tuple[dict[str, Ints], ProbeReadings | None]]:
    results = []
    with contextlib.closing(LavaRunner(series)) as runner:
        for experiment in series.experiments:
            runner.expect_new_graph()
            heard = _play(runner, experiment) if experiment.involves_host else {}
            read, readings = runner.outcome()
            results.append(({name.removeprefix("listen_"): rows for name, rows in heard.items()} | read, readings))
    return results


def _play(runner: LavaRunner, experiment: Experiment) -> dict[str, Ints]:
    """Send an experiment's input. Where each exchange is a run, its time includes the pause before that run."""
    whole = _request(experiment)
    if experiment.running != REPEATED:
        return runner.run(whole)
    answers = []
    for run in range(experiment.runs):
        feeds = {port: rows[run : run + 1] for port, rows in whole.feeds.items()}
        start_ns = time.perf_counter_ns()
        answer = runner.run(Request(1, feeds, whole.listens))
        answers.append(answer | {EXCHANGE_NS: np.array([time.perf_counter_ns() - start_ns])})
    return {name: np.concatenate([answer[name] for answer in answers]) for name in answers[0]}


def _request(experiment: Experiment) -> Request:
    feeds = {}
    listens = [f"listen_{name}" for name in experiment.listens]
    for name in experiment.fed_ports:
        silence = np.zeros((experiment.steps, experiment.circuit.populations[name].size))
        feeds[f"feed_{name}"] = experiment.feeds.get(name, silence)
    if program := experiment.program:
        feeds |= {f"feed_{port}": rows for port, rows in program.from_host.items()}
        listens += [f"listen_{port}" for port in program.to_host]
    return Request(
        experiment.exchanges, {port: np.asarray(rows, np.int32) for port, rows in feeds.items()}, (*listens,)
    )
