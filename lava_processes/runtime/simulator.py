"""Runs a graph on Lava's CPU models.

Connections are spared the work whose result is known to be nothing. Whatever is computed is computed by Lava's code.
"""

from multiprocessing.connection import Connection
from typing import Any, NoReturn

import numpy as np
from lava.magma.core.run_configs import Loihi2SimCfg
from lava.proc.dense.models import PyDenseModelBitAcc, PyLearningDenseModelBitApproximate
from lava.proc.dense.process import Dense, LearningDense
from lava.proc.sparse.models import PySparseModelBitAcc
from lava.proc.sparse.process import Sparse

from lava_processes.graph.assembly import Graph, build_graph
from lava_processes.messages import STARTED, Blueprint, send
from lava_processes.runtime.scheduler import Scheduler
from reference.arrays import Array


def run(blueprint: Blueprint, connection: Connection) -> NoReturn:
    """Build a decoder's graph and step it until the process ends. The graph's link waits for each request."""
    stdp = blueprint.network.cube.stdp
    resumed = {LearningDense: _resumed_learning_model(stdp.steps_run)} if stdp and stdp.steps_run else {}
    scheduler = prepare(build_graph(blueprint, connection), SHORTCUTS | resumed, connection)
    while True:
        scheduler.step()


def prepare(graph: Graph, models: dict[Any, type], connection: Connection) -> Scheduler:
    """Compile a graph for the CPU, tell the caller that it has started, and return its scheduler."""
    scheduler = Scheduler(compile_for_cpu(graph, models))
    send(connection, STARTED)
    return scheduler


def compile_for_cpu(graph: Graph, models: dict[Any, type]) -> Any:
    """Return Lava's executable of the graph, with `models` in place of those that Lava would choose."""
    models = graph.own_models(on_board=False) | models
    config = Loihi2SimCfg(select_tag="fixed_pt", select_sub_proc_model=True, exception_proc_model_map=models)
    return graph.root.compile(config)


def _resumed_learning_model(steps_run: int) -> type:
    """Return the learning model, with its random streams wound on to where a saved decoder stopped.

    Lava offers no variable for that position. The arithmetic stays Lava's.
    """

    class ResumedLearningDenseModel(ActiveSynapsesLearn):
        def _init_randoms(self) -> None:
            super()._init_randoms()
            for source, generator, draws in (
                (self._x_random, self._x_random._rng_trace_decay, 2),
                (self._y_random, self._y_random._rng_trace_decay, 2),
                (self._conn_var_random, self._conn_var_random._rng, 1),
            ):
                generator.bit_generator.advance(draws * steps_run - 1)
                source.advance()

    return ResumedLearningDenseModel


class _SilenceError(Exception):
    pass


class _LoudPort:
    """Wraps an input port, and interrupts its reader when nothing but zeros has come."""

    def __init__(self, port: Any) -> None:
        self._port = port

    def recv(self) -> Array:
        values = self._port.recv()
        if not np.count_nonzero(values):
            raise _SilenceError
        return values


class _SkipsSilence:
    """Spares a connection its multiplication in a step with no input.

    Lava's step sends the last sums, receives, and multiplies. With no input it is cut short before it multiplies.
    """

    s_in: Any
    a_buff: Any

    def run_spk(self) -> None:
        if not isinstance(self.s_in, _LoudPort):
            self.s_in = _LoudPort(self.s_in)
        try:
            super().run_spk()  # type: ignore[misc]
        except _SilenceError:
            self.a_buff = np.zeros(len(self.a_buff), np.int32)


class DenseSkipsSilence(_SkipsSilence, PyDenseModelBitAcc):
    pass


class SparseSkipsSilence(_SkipsSilence, PySparseModelBitAcc):
    pass


class ActiveSynapsesLearn(PyLearningDenseModelBitApproximate):
    """Hands Lava's learning engine a list of the synapses that can change, in place of the whole matrix.

    Each term of the rule in `graph.wiring` has a spike of this step as a factor, and also the weight or its
    ceiling. So it is zero unless the synapse exists and one of its two neurons fired. The engine treats each synapse
    on its own, with one random number for all, so leaving some out changes nothing for the others.
    """

    weights: Any
    _existing: Any = None

    def _apply_learning_rules(self, x_traces_history: Array, y_traces_history: Array) -> None:
        matrix = self.weights
        if self._existing is None:
            self._existing = np.nonzero(matrix | self.tag_1)
        targets, sources = self._existing
        active = self.x0[sources] | self.y0[targets]
        if active.any():
            self._active = targets[active], sources[active]
            self.weights = matrix[self._active]
            super()._apply_learning_rules(x_traces_history, y_traces_history)
            matrix[self._active] = self.weights
            self.weights = matrix

    def _extract_applier_args(self, x_traces_history: Array, y_traces_history: Array) -> dict[str, Any]:
        """Return the factors that our rule names. `y1_x0` is the trace y1 at the time of the spike x0."""
        targets, sources = self._active
        pre_time, post_time = self.tx[sources], self.ty[targets]
        return {
            "shape": targets.shape,
            "weights": self.weights,
            "tag_1": self.tag_1[self._active],
            "x0": self.x0[sources],
            "y0": self.y0[targets],
            "x1_y0": x_traces_history[post_time, 0, sources],
            "y1_x0": y_traces_history[pre_time, 0, targets],
            "y2_x0": y_traces_history[pre_time, 1, targets],
        }


SHORTCUTS = {Dense: DenseSkipsSilence, Sparse: SparseSkipsSilence, LearningDense: ActiveSynapsesLearn}
