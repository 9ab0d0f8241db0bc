"""The `float` backend: the float network in compiled kernels. Its cube fires spike for spike as NEST's does."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numba
import numpy as np
from scipy.linalg import blas, cho_solve, lapack

from reference.arrays import Bools, Floats, Ints
from reference.cube import CubeActivity, CubeModel
from reference.engine import ReservoirStage, StagedEngine, Update
from reference.network import Network, ReadoutModel, ReservoirModel, Traces
from reference.network_kind import NetworkKind
from reference.timing import Timing

_BATCH = 256


def float_engine(network: Network, timing: Timing, batched: bool = False) -> StagedEngine:
    """Return the engine of the `float` backend. With `batched`, its readouts are `BatchedReadout`s."""
    return StagedEngine(
        network,
        FloatCube(network.cube, timing.counted_steps),
        float_reservoirs(network),
        {name: (BatchedReadout if batched else FloatReadout)(model) for name, model in network.readouts.items()},
    )


def float_reservoirs(network: Network) -> dict[str, ReservoirStage]:
    """Start a stage for each of the network's reservoirs."""
    start = _RESERVOIR_STAGES[network.kind]
    return {name: start(model) for name, model in network.reservoirs.items()}


class FloatCube:
    """This stage runs the cube and its STDP in a compiled kernel."""

    def __init__(self, model: CubeModel, counted_steps: int) -> None:
        self._model = model
        self._counted_steps = counted_steps
        self._weights_pa = model.weights_pa.copy()
        self._activity = model.activity
        self._neuron = (
            model.membrane_decays,
            model.synapse_decay,
            model.mv_per_pa,
            model.threshold_mv,
            model.background_mv,
            model.spike_lag_steps,
        )
        self._stdp = (model.stdp_rate, model.trace_decay)

    def step(self, currents_pa: Floats) -> tuple[Bools, Ints]:
        model = self._model
        before = self._activity
        steps = len(currents_pa)
        queue = np.concatenate([before.waiting_pa, model.project(currents_pa)])
        raster = np.concatenate([before.recent_spikes, np.zeros((steps, model.size), bool)])
        voltage = before.voltage_mv.copy()
        synaptic = before.synaptic_pa.copy()
        gap_factors = before.gap_factors.copy()
        synapses = (model.sources, model.targets, model.ceilings_pa, self._weights_pa, gap_factors)
        _run(queue[:steps], raster, voltage, synaptic, synapses, self._neuron, self._stdp)
        output, carried = model.output(raster[-steps:], before.carried_counts, self._counted_steps)
        self._activity = CubeActivity(voltage, synaptic, queue[steps:], raster[steps:], gap_factors, carried)
        return raster[-steps:], output

    def weights_pa(self) -> Floats:
        return self._weights_pa.copy()

    def snapshot(self) -> CubeModel:
        return replace(self._model, weights_pa=self.weights_pa(), activity=self._activity)


@numba.njit(cache=True)
def _run(
    currents: Floats,
    raster: Bools,
    voltage: Floats,
    synaptic: Floats,
    synapses: tuple[Ints, Ints, Floats, Floats, Floats],
    neuron: tuple[Floats, float, float, float, Floats, int],
    stdp: tuple[float, float],
) -> None:
    """Fill the last rows of `raster`, one for each row of `currents`."""
    sources, targets, ceilings, weights, gap_factors = synapses
    membrane_decay, synapse_decay, mv_per_pa, threshold, background, spike_lag = neuron
    rate, trace_decay = stdp
    size, first_step = len(voltage), len(raster) - len(currents)
    traces = np.zeros(raster.shape)
    for step in range(1, first_step):
        for cell in range(size):
            traces[step, cell] = trace_decay * traces[step - 1, cell] + raster[step, cell]

    for step in range(first_step, len(raster)):
        for cell in range(size):
            voltage[cell] = membrane_decay[cell] * voltage[cell] + mv_per_pa * synaptic[cell] + background[cell]
            synaptic[cell] *= synapse_decay
            if voltage[cell] >= threshold:
                raster[step, cell] = True
                voltage[cell] = 0.0
            traces[step, cell] = trace_decay * traces[step - 1, cell] + raster[step, cell]
        for cell in range(currents.shape[1]):
            synaptic[cell] += (1 - synapse_decay) * currents[step - first_step, cell]

        # As in NEST, a weight changes only when a spike crosses it, and the delay is dendritic:
        # the synapse sees a post-synaptic spike one step late.
        fired = step - spike_lag
        for synapse in range(len(sources)):
            source, target = sources[synapse], targets[synapse]
            if raster[fired, source]:
                if rate:
                    share = 1 - (1 - weights[synapse] / ceilings[synapse]) * gap_factors[synapse]
                    share *= max(0.0, 1 - rate * trace_decay * traces[fired - 2, target])
                    weights[synapse] = share * ceilings[synapse]
                    gap_factors[synapse] = 1.0
                synaptic[target] += weights[synapse]
            if raster[fired, target]:
                gap_factors[synapse] *= max(0.0, 1 - rate * trace_decay * traces[fired, source])


class FloatReservoir:
    """This stage runs a leaky tanh reservoir in a compiled kernel."""

    def __init__(self, model: ReservoirModel) -> None:
        self._model = model
        self._state = model.state

    def step(self, inputs: Ints) -> Floats:
        model = self._model
        self._state = _step(model.input_weights, model.weights, model.leak, self._state, inputs.astype(float))
        return self._state

    def snapshot(self) -> ReservoirModel:
        return replace(self._model, state=self._state)


@numba.njit(cache=True, fastmath={"reassoc", "contract"})
def _step(input_weights: Floats, weights: Floats, leak: Floats, state: Floats, inputs: Floats) -> Floats:
    after = np.empty_like(state)
    for cell in range(len(state)):
        drive = 0.0
        for source in range(len(inputs)):
            drive += input_weights[cell, source] * inputs[source]
        for source in range(len(state)):
            drive += weights[cell, source] * state[source]
        after[cell] = state[cell] + leak[cell] * (np.tanh(drive) - state[cell])
    return after


class FloatTraces:
    """This stage follows the traces of a pulsed cube's spikes in a compiled kernel."""

    def __init__(self, model: Traces) -> None:
        self._model = model
        self._state = model.state.copy()

    def step(self, inputs: Ints) -> Floats:
        model = self._model
        return _follow(model.decay, self._state, np.asarray(inputs, np.int64), model.steps, model.counted_steps)

    def snapshot(self) -> Traces:
        return replace(self._model, state=self._state.copy())


@numba.njit(cache=True)
def _follow(decay: Floats, state: Floats, patterns: Ints, steps: int, counted_steps: int) -> Floats:
    seen = np.empty_like(state)
    for cell in range(len(state)):
        for step in range(steps):
            state[cell] = decay[cell] * state[cell] + (patterns[cell] >> step & 1)
            if step == counted_steps - 1:
                seen[cell] = state[cell]
    return seen


_RESERVOIR_STAGES: dict[NetworkKind, Callable[[Any], ReservoirStage]] = {
    NetworkKind.RESERVOIR: FloatReservoir,
    NetworkKind.RSNN: FloatTraces,
}


class FloatReadout:
    """This readout learns block by block, by square-root RLS and by its eligibility trace."""

    def __init__(self, model: ReadoutModel) -> None:
        self._model = model
        self._weights = model.weights.copy()
        self._factor = model.factor.copy()
        self._updates = model.updates
        self._eligibility = model.eligibility
        self._features = self._previous_features = model.last_features

    def predict(self, state: Floats, inputs: Ints) -> Floats:
        self._previous_features, self._features = self._features, self._model.assemble(state, inputs)
        return self._weights @ self._features

    def learn(self, update: Update) -> None:
        if update.target is not None:
            root = np.sqrt(update.weight)
            features = self._previous_features if update.for_previous_block else self._features
            self._update(root * features, root * update.target)
        if update.credit is not None:
            fresh = update.credit[:, None] * self._features
            self._eligibility = fresh + self._model.trace_decay * (self._eligibility - fresh)
            self._weights -= update.penalty * self._eligibility

    def _update(self, features: Floats, target: Floats) -> None:
        model = self._model
        self._observe(features, target, model.forgetting**-0.5)
        if model.refresh:
            made_up = np.zeros(model.features)
            made_up[self._updates % model.features] = model.refresh
            self._observe(made_up, np.zeros(len(self._weights)), 1.0)
        self._updates += 1

    def _observe(self, features: Floats, target: Floats, growth: float) -> None:
        self._weights += np.outer(target - self._weights @ features, _rotate(self._factor, features, growth))

    def weights(self) -> Floats:
        return self._weights.copy()

    def snapshot(self) -> ReadoutModel:
        return replace(
            self._model,
            weights=self.weights(),
            factor=self._factor.copy(),
            updates=self._updates,
            eligibility=self._eligibility,
            last_features=self._features,
        )


@numba.njit(cache=True, fastmath={"reassoc", "contract"})
def _rotate(factor: Floats, features: Floats, growth: float) -> Floats:
    """Take one observation into `factor` by a Givens rotation per row, and return the RLS gain."""
    gain = np.zeros(len(features))
    norm, start = 1.0, 0
    for length in range(1, len(features) + 1):
        row = factor[start : start + length]
        start += length
        projection = 0.0
        for i in range(length):
            projection += row[i] * features[i]
        projection *= growth
        next_norm = np.sqrt(norm * norm + projection * projection)
        cosine, sine = norm / next_norm, projection / next_norm
        norm = next_norm
        for i in range(length):
            entry = growth * row[i]
            row[i] = cosine * entry - sine * gain[i]
            gain[i] = sine * entry + cosine * gain[i]
    return gain / norm


class BatchedReadout:
    """This readout gathers its updates, and solves for the weights only when a snapshot is taken.

    Its outputs are those of the weights it started with. It serves one run, without forgetting or a trace.
    """

    def __init__(self, model: ReadoutModel) -> None:
        self._model = model
        self._rows: list[Floats] = []
        self._targets: list[Floats] = []
        self._updates = model.updates
        root = _correlation_root(model)
        self._cross = root @ (root.T @ model.weights.T)
        self._correlation = blas.dsyrk(1.0, root, lower=1) if model.updates else np.square(root, out=root)

    def predict(self, state: Floats, inputs: Ints) -> Floats:
        self._features = self._model.assemble(state, inputs)
        return self._model.weights @ self._features

    def learn(self, update: Update) -> None:
        assert update.target is not None
        self._rows.append(update.weight**0.5 * self._features)
        self._targets.append(update.weight**0.5 * update.target)
        self._updates += 1
        if len(self._rows) == _BATCH:
            self._absorb()

    def _absorb(self) -> None:
        if self._rows:
            columns = np.array(self._rows).T
            self._correlation = blas.dsyrk(1.0, columns, beta=1.0, c=self._correlation, lower=1, overwrite_c=1)
            self._cross += columns @ np.array(self._targets)
            self._rows, self._targets = [], []

    def weights(self) -> Floats:
        return self._model.weights

    def snapshot(self) -> ReadoutModel:
        if self._updates == self._model.updates:
            return self._model
        self._absorb()
        root = lapack.dpotrf(self._correlation, lower=1, overwrite_a=1)[0]
        weights = np.ascontiguousarray(cho_solve((root, True), self._cross, check_finite=False).T)
        return replace(self._model, weights=weights, factor=_factor_from(root), updates=self._updates)


def discounted(model: ReadoutModel, weight: float) -> ReadoutModel:
    """Return the same readout, as sure of itself as if each past sample had had only this `weight`.

    The ridge stays whole.

    Its weights stay, and new updates are drawn toward them. At 0 they go too, which leaves an untrained readout.
    """
    if weight == 1:
        return model
    if weight == 0:
        model = replace(model, weights=np.zeros_like(model.weights), updates=0)
    correlation = blas.dsyrk(weight, _correlation_root(model), lower=1)
    correlation[np.diag_indices(model.features)] += (1 - weight) * model.ridge
    return replace(model, factor=_factor_from(lapack.dpotrf(correlation, lower=1, overwrite_a=1)[0]))


def _correlation_root(model: ReadoutModel) -> Floats:
    """Return the Cholesky factor of the correlation matrix, whose inverse the readout keeps."""
    lower = np.zeros((model.features, model.features), order="F")
    for row, entries in enumerate(_rows_of(model.factor, model.features)):
        lower[row, : row + 1] = entries
    return lapack.dtrtri(lower, lower=1, overwrite_c=1)[0]


def _factor_from(root: Floats) -> Floats:
    inverse = lapack.dtrtri(root, lower=1, overwrite_c=1)[0]
    factor = np.empty(len(root) * (len(root) + 1) // 2)
    for row, entries in enumerate(_rows_of(factor, len(root))):
        entries[:] = inverse[row, : row + 1]
    return factor


def _rows_of(factor: Floats, features: int) -> list[Floats]:
    return np.split(factor, np.cumsum(np.arange(1, features)))
