"""A gated recurrent unit on our decoder's features. JAX loads only to train it; a compiled kernel runs it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numba
import numpy as np

from corticube.studies.baselines.features import FrontEndRows, fit_rows, median_of, windows_of
from corticube.studies.baselines.gru_weights import UNITS, GruWeights
from corticube.studies.method import Choice, Factors, Method
from corticube.studies.task import Part, Task
from corticube.training.dataset import restart_rows
from profiling.neurobench import Layer, Workload
from reference.arrays import Array, Floats
from reference.session import shuffled_cue_order


@numba.njit(cache=True, fastmath={"reassoc", "contract"})
def _affine(weights: Array, bias: Array, values: Array) -> Array:
    sums = np.empty_like(bias)
    for target in range(len(bias)):
        total = bias[target]
        for source in range(len(values)):
            total += weights[target, source] * values[source]
        sums[target] = total
    return sums


@numba.njit(cache=True, fastmath={"reassoc", "contract"})
def advance(
    inputs: Array,
    input_bias: Array,
    recurrent: Array,
    recurrent_bias: Array,
    readout: Array,
    readout_bias: Array,
    state: Array,
    row: Array,
) -> Array:
    """Move `state` on by one block, in place, and return the outputs."""
    fed, kept, units, one = (
        _affine(inputs, input_bias, row),
        _affine(recurrent, recurrent_bias, state),
        len(state),
        np.float32(1),
    )
    for unit in range(units):
        reset = one / (one + np.exp(-fed[unit] - kept[unit]))
        update = one / (one + np.exp(-fed[units + unit] - kept[units + unit]))
        new = np.tanh(fed[2 * units + unit] + reset * kept[2 * units + unit])
        state[unit] = (one - update) * new + update * state[unit]
    return _affine(readout, readout_bias, state)


@dataclass(frozen=True)
class Gru:
    """Runs a trained GRU as a method of a study."""

    task: Task
    features: FrontEndRows
    weights: GruWeights

    @property
    def size_bytes(self) -> int:
        return sum(array.nbytes for array in self.weights)

    def run(self, part: Part) -> Floats:
        outputs = []
        for rows in np.split(self._rows(part), part.session.restarts):
            state = np.zeros(UNITS, np.float32)
            outputs += [advance(*self.weights, state, row) for row in rows]
        return np.array(outputs, float)

    def stepper(self) -> Callable[[Floats], Floats]:
        row_of = self.features.stream(self.task)
        state = np.zeros(UNITS, np.float32)
        return lambda block: advance(*self.weights, state, row_of(block)[0])

    def workload(self, parts: Sequence[Part]) -> Workload:
        costs = self.features.costs(self.task, parts)
        weights = self.weights
        median = median_of(np.concatenate([self._rows(part) for part in self.task.training]))
        for rows in (stretch for part in parts for stretch in np.split(self._rows(part), part.session.restarts)):
            states = np.zeros((len(rows) + 1, UNITS), np.float32)
            for index, row in enumerate(rows):
                states[index + 1] = states[index]
                advance(*weights, states[index + 1], row)
            costs.connect(Layer.of(weights.inputs), rows - median)
            costs.connect(Layer.of(weights.recurrent), states[:-1])
            costs.connect(Layer.of(weights.readout), states[1:])
            costs.gate(states[:-1])
        costs.store_arrays(*weights, states[0])
        return costs.workload(sum(map(len, parts)), self.task.plan.timing.block_s)

    def _rows(self, part: Part) -> Array:
        return windows_of(self.task, [part], self.features, 1)[0].rows


def _train(task: Task, parts: Sequence[Part], choice: Choice) -> Gru:
    from corticube.studies.baselines import gru_descent

    features = fit_rows(task, parts)
    settings = task.plan.settings
    windows, suspect = windows_of(task, parts, features, 1)
    rows = windows.rows
    labels = np.where(suspect[:, None], np.nan, task.training_labels(parts))
    rng = np.random.default_rng(settings.seed)
    restarts = restart_rows([part.session for part in parts])
    if settings.training.shuffle_cues:  # or it would learn the cues' beat, which ours is kept from
        truths = [truth for part in parts for truth in part.session.truths]
        order = shuffled_cue_order(truths, rng, (1 + np.flatnonzero(restarts[1:])).tolist())
        rows = rows[order]
        labels = labels[order]
    return Gru(task, features, gru_descent.descend(task, rows, labels, restarts, choice, rng))


_FACTORS: Factors = {"learning_rate": (5e-3, 2e-3), "dropout": (0.2, 0.4), "weight_decay": (0.1, 1.0)}
GRU = Method(_train, lambda _: _FACTORS, (("jax", "train"), ("optax", "train")), needs_raw_signal=False)
