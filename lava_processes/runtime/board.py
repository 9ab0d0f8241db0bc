"""Runs a graph on a Loihi 2 board. Untested on hardware: it follows Lava's source and Intel's public examples."""

import contextlib
import importlib
import itertools
import os
import threading
from collections.abc import Iterator
from multiprocessing.connection import Connection
from typing import Any

from lava.magma.core.model.py.model import AbstractPyProcessModel
from lava.magma.core.resources import Loihi2NeuroCore, NeuroCore
from lava.magma.core.run_conditions import RunContinuous, RunSteps
from lava.magma.core.run_configs import Loihi2HwCfg
from lava.utils import loihi

from lava_processes.graph.assembly import Graph, build_graph, leaves
from lava_processes.graph.link import HostLink
from lava_processes.messages import Blueprint, BoardHostError, ProbeReadings, send
from lava_processes.runtime.extension import GENERATION_VARIABLE, slurm_target
from reference.errors import BackendError

_POLLS_FOR_TRACEBACK = 10


class Supervisor:
    """Holds a graph that Lava's own runtime runs. One thread runs it, while others ask for its failure or stop it."""

    def __init__(self) -> None:
        self._root: Any = None  # any process of the graph, until it is stopped
        self._lock = threading.Lock()
        self._quiet_polls = 0
        self._idle = threading.Event()
        self._stopped = threading.Event()
        self._idle.set()
        self._stopped.set()
        self._releasing = False

    def adopt(self, root: Any, executable: Any) -> None:
        """Create Lava's runtime for a compiled graph, and take charge of it. `root` is any of its processes."""
        root.create_runtime(executable=executable)
        self._stopped.clear()
        self._root = root

    def run_on(self) -> None:
        """Start a run without an end, and return at once."""
        self._root.run(RunContinuous())

    def run_steps(self, steps: int) -> None:
        with self._running():
            self._root.run(RunSteps(steps))

    def run_repeatedly(self, steps: int, link: HostLink, runs: int | None = None) -> None:
        """Take so many `runs` of `steps` each. For None, go on until the graph is released."""
        root = self._root
        with self._running():
            for _ in itertools.count() if runs is None else range(runs):
                if self._releasing:
                    return
                root.run(RunSteps(steps, blocking=False))
                # A thread that waited in Lava all the while would take the answer to a `stop` in mid-run.
                link.served.wait()
                link.served.clear()
                root.wait()

    @contextlib.contextmanager
    def _running(self) -> Iterator[None]:
        self._idle.clear()
        try:
            yield
        finally:
            self._idle.set()

    def stop(self) -> None:
        """Stop the graph. Lava's `stop`, which can hang, is called only once, by whichever thread asks first."""
        with self._lock:
            root, self._root = self._root, None
        if root is not None:
            root.stop()
            self._stopped.set()

    def release(self, within_s: float) -> bool:
        """Try to stop the graph within `within_s`, and tell whether it stopped.

        A run of a set number of steps gets half of that time to end first.
        """
        self._releasing = True
        self._idle.wait(within_s / 2)
        threading.Thread(target=self._try_to_stop, daemon=True).start()
        return self._stopped.wait(within_s / 2)

    def _try_to_stop(self) -> None:
        with contextlib.suppress(Exception):  # the failure that led here is the one to report
            self.stop()

    def failure(self) -> str | None:
        """Return a description of the graph's failure, or None if it has not failed.

        Lava hangs without a word when a model fails, so its processes are polled.
        """
        with self._lock, contextlib.suppress(ValueError):  # Lava has closed a process, and will raise by itself
            actors = self._root.runtime._messaging_infrastructure.actors if self._root else []
            ended = [actor for actor in actors if not actor.is_alive()]
            if tracebacks := [actor.exception[1] for actor in actors if actor.exception]:
                return str(tracebacks[0])
            # The others can end in order before the model that failed has sent its traceback.
            self._quiet_polls = self._quiet_polls + 1 if ended else 0
            ended.sort(key=lambda actor: not actor.exitcode)
            if ended and (ended[0].exitcode or self._quiet_polls > _POLLS_FOR_TRACEBACK):
                return f"A process of the Lava graph ended with exit code {ended[0].exitcode}."
        return None


def run(blueprint: Blueprint, connection: Connection, supervisor: Supervisor) -> None:
    """Build a decoder's graph and run it on a board.

    A probed run is taken to its end, and the probes' readings are sent. Any other goes on until it is released.
    """
    assert blueprint.host
    select_host(blueprint.host)
    graph = build_graph(blueprint, connection)
    steps = (blueprint.run_blocks or 0) * blueprint.schedule.period
    probes = make_probes(steps) if blueprint.probed_blocks else {}
    prepare(graph, probes, supervisor)
    if probes:
        supervisor.run_steps(steps)
        supervisor.stop()
        send(connection, read_probes(probes))
    elif steps:
        assert graph.link
        supervisor.run_repeatedly(steps, graph.link)
    else:
        supervisor.run_on()


def prepare(graph: Graph, probes: dict[str, Any], supervisor: Supervisor) -> None:
    """Compile a graph for the board, check that its circuits get neuron cores, and hand it to `supervisor`."""
    models = graph.own_models(on_board=True)
    config = Loihi2HwCfg(
        select_sub_proc_model=True, exception_proc_model_map=models, callback_fxs=list(probes.values())
    )
    executable = graph.root.compile(config)
    require_hardware_models(graph.on_chip)
    supervisor.adopt(graph.root, executable)


def require_hardware_models(on_chip: list[Any]) -> None:
    """Raise `BackendError` if a process that is meant for the neuron cores has no model for them.

    Where a process has no hardware model, Lava runs it on the CPU and says nothing.
    """
    on_cpu = {
        type(leaf).__name__
        for process in on_chip
        for leaf in leaves(process)
        if issubclass(leaf.model_class, AbstractPyProcessModel)
        or not {NeuroCore, Loihi2NeuroCore} & set(leaf.model_class.required_resources)
    }
    if on_cpu:
        raise BackendError(
            f"Intel's extension gave no neuron-core model for {', '.join(sorted(on_cpu))}, so nothing was run. "
            "Install a version that has them, or use the lava backend."
        )


def _generation() -> str:
    known = [chip.value for chip in loihi.ChipGeneration if chip.value.startswith("N3")]  # N2 is Loihi 1
    generation = (os.environ.get(GENERATION_VARIABLE) or loihi.ChipGeneration.N3B3.value).upper()
    if generation not in known:
        raise BackendError(
            f"{generation} is not a generation of Loihi 2. Set --loihi-gen or {GENERATION_VARIABLE} to one of "
            f"{', '.join(known)}."
        )
    return generation


def select_host(host: str) -> None:
    """Point Lava at the board's host, through SLURM or by its address.

    The user's variables are passed on, because Lava overwrites or deletes each one that is not.
    """
    generation = loihi.ChipGeneration(_generation())
    try:
        if target := slurm_target(host):
            loihi.use_slurm_host(*target, loihi_gen=generation)
        elif binary := os.environ.get("HOST_BINARY"):
            loihi.use_ethernet_host(host, binary, loihi_gen=generation)
        else:
            loihi.use_ethernet_host(host, loihi_gen=generation)
    except (ValueError, OSError) as error:
        raise BoardHostError(f"The board's host {host} cannot be used: {error}") from None


def make_probes(steps: int) -> dict[str, Any]:
    """Return Intel's probes of time and power, for a run of `steps` steps."""
    profiler = importlib.import_module("lava.utils.loihi2_profiler")
    return {"time": profiler.Loihi2ExecutionTime(), "power": profiler.Loihi2Power(num_steps=steps)}


def read_probes(probes: dict[str, Any]) -> ProbeReadings | None:
    return ProbeReadings.from_probes(**probes) if probes else None
