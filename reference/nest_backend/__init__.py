"""The `nest` backend: the cube in NEST, the rest in plain numpy. It shares no arithmetic with `float`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from reference.arrays import Floats, Ints
from reference.engine import CubeStage, ReservoirStage, StagedEngine, Update
from reference.nest_backend.cube import NestCube
from reference.nest_backend.pulsed_cube import NestPulsedCube
from reference.network import Network, ReadoutModel, ReservoirModel, Traces
from reference.network_kind import NetworkKind
from reference.timing import Timing


def nest_engine(network: Network, timing: Timing) -> StagedEngine:
    """Return the engine of the `nest` backend."""
    start_cube, start_reservoir = _STAGES[network.kind]
    return StagedEngine(
        network,
        start_cube(network.cube, timing.counted_steps),
        {name: start_reservoir(model) for name, model in network.reservoirs.items()},
        {name: CovarianceReadout(model) for name, model in network.readouts.items()},
    )


class PlainReservoir:
    """This stage runs a leaky tanh reservoir in plain numpy."""

    def __init__(self, model: ReservoirModel) -> None:
        self._model = model
        self._weights = model.weights.astype(np.float64)
        self._state = model.state

    def step(self, inputs: Ints) -> Floats:
        leak = self._model.leak
        drive = self._model.input_weights @ inputs + self._weights @ self._state
        self._state = (1 - leak) * self._state + leak * np.tanh(drive)
        return self._state

    def snapshot(self) -> ReservoirModel:
        return replace(self._model, state=self._state)


class PlainTraces:
    """This stage works out the traces in closed form: each spike has decayed for the steps since it came."""

    def __init__(self, model: Traces) -> None:
        self._model = model
        self._state = model.state

    def step(self, inputs: Ints) -> Floats:
        def after(steps: int) -> Floats:
            spikes = np.asarray(inputs) // 2 ** np.arange(steps)[:, None] % 2
            decay = self._model.decay
            return decay**steps * self._state + np.sum(spikes * decay ** np.arange(steps)[::-1, None], axis=0)

        seen, self._state = after(self._model.counted_steps), after(self._model.steps)
        return seen

    def snapshot(self) -> Traces:
        return replace(self._model, state=self._state)


_STAGES: dict[NetworkKind, tuple[Callable[[Any, int], CubeStage], Callable[[Any], ReservoirStage]]] = {
    NetworkKind.RESERVOIR: (NestCube, PlainReservoir),
    NetworkKind.RSNN: (NestPulsedCube, PlainTraces),
}


class CovarianceReadout:
    """This readout learns by the plain form of RLS, which keeps the whole covariance matrix."""

    def __init__(self, model: ReadoutModel) -> None:
        self._model = model
        self._weights = model.weights.copy()
        self._updates = model.updates
        self._eligibility = model.eligibility
        self._features = self._previous_features = model.last_features
        self._lower = np.tri(model.features, dtype=bool)
        factor = np.zeros(self._lower.shape)
        factor[self._lower] = model.factor
        self._covariance = factor.T @ factor

    def predict(self, state: Floats, inputs: Ints) -> Floats:
        self._previous_features, self._features = self._features, self._model.assemble(state, inputs)
        return self._weights @ self._features

    def learn(self, update: Update) -> None:
        if update.target is not None:
            features = self._previous_features if update.for_previous_block else self._features
            self._update(np.sqrt(update.weight) * features, np.sqrt(update.weight) * update.target)
        if update.credit is not None:
            decay = self._model.trace_decay
            self._eligibility = decay * self._eligibility + (1 - decay) * np.outer(update.credit, self._features)
            self._weights -= update.penalty * self._eligibility

    def _update(self, features: Floats, target: Floats) -> None:
        model = self._model
        self._covariance /= model.forgetting
        self._observe(features, target)
        if model.refresh:
            made_up = np.zeros(model.features)
            made_up[self._updates % model.features] = model.refresh
            self._observe(made_up, np.zeros(len(self._weights)))
        self._updates += 1

    def _observe(self, features: Floats, target: Floats) -> None:
        direction = self._covariance @ features
        variance = 1 + features @ direction
        self._weights += np.outer(target - self._weights @ features, direction / variance)
        # Written so as to stay exactly symmetric: forgetting amplifies any asymmetry.
        scaled = direction / np.sqrt(variance)
        self._covariance -= np.outer(scaled, scaled)

    def weights(self) -> Floats:
        return self._weights.copy()

    def snapshot(self) -> ReadoutModel:
        # Cholesky gives L @ L.T; on the reversed matrix it gives the L.T @ L that is stored.
        factor = np.linalg.cholesky(self._covariance[::-1, ::-1])[::-1, ::-1].T
        return replace(
            self._model,
            weights=self.weights(),
            factor=factor[self._lower],
            updates=self._updates,
            eligibility=self._eligibility,
            last_features=self._features,
        )
