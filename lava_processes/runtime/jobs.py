"""What the child process does with a decoder's blueprint, or with a series of experiments."""

from multiprocessing.connection import Connection
from types import SimpleNamespace
from typing import Any

import numpy as np
from lava.magma.compiler.compiler_graphs import ProcGroupDiGraphs
from scipy.sparse import issparse

from lava_processes.graph.assembly import Graph, build_experiment
from lava_processes.messages import ONE_RUN, REPEATED, Blueprint, Experiment, Series, send
from lava_processes.runtime import board, simulator
from lava_processes.runtime.board import Supervisor
from reference.arrays import Ints


def run(job: Blueprint | Series, connection: Connection, supervisor: Supervisor) -> None:
    """Run a series of experiments or a decoder's graph, on a board or in the simulator."""
    _remember_model_search()
    if isinstance(job, Series):
        _run_series(job, connection, supervisor)
    elif job.host:
        board.run(job, connection, supervisor)
    else:
        simulator.run(job, connection)


def _run_series(series: Series, connection: Connection, supervisor: Supervisor) -> None:
    if series.host:
        board.select_host(series.host)
    for experiment in series.experiments:
        parts = SimpleNamespace()
        graph = build_experiment(experiment, parts, connection, bool(series.host))
        probes = board.make_probes(experiment.steps) if series.probed else {}
        if series.host:
            board.prepare(graph, probes, supervisor)
            _run_in_lavas_runtime(experiment, graph, supervisor)
        elif experiment.running != ONE_RUN:  # our scheduler knows no runs, so it would show nothing
            supervisor.adopt(graph.root, simulator.compile_for_cpu(graph, {}))
            _run_in_lavas_runtime(experiment, graph, supervisor)
        else:
            scheduler = simulator.prepare(graph, {}, connection)
            for _ in range(experiment.steps):
                scheduler.step()
        read = {name: _read(parts, name) for name in experiment.reads}
        supervisor.stop()
        send(connection, (read, board.read_probes(probes)))


def _run_in_lavas_runtime(experiment: Experiment, graph: Graph, supervisor: Supervisor) -> None:
    if graph.link is None or experiment.running == ONE_RUN:
        supervisor.run_steps(experiment.steps)
    elif experiment.running == REPEATED:
        supervisor.run_repeatedly(experiment.steps // experiment.runs, graph.link, experiment.runs)
    else:
        supervisor.run_on()
        graph.link.served.wait()


def _read(parts: SimpleNamespace, name: str) -> Ints:
    part, _, variable = name.rpartition(".")
    values = getattr(getattr(parts, part), variable).get()
    return np.asarray(values.toarray() if issparse(values) else values).astype(np.int64)


def _remember_model_search() -> None:
    """Make Lava search for models only once for each class of process.

    Left alone, it runs all the files beside the class for every process, many times over.

    This changes Lava for the whole interpreter, so it is for our child process alone.
    """
    search = ProcGroupDiGraphs._find_proc_models
    found = {}

    def remembered(proc: Any) -> list[type]:
        if type(proc) not in found:
            found[type(proc)] = search(proc)
        return list(found[type(proc)])

    ProcGroupDiGraphs._find_proc_models = staticmethod(remembered)
