"""AdamW on real spikes, with pruning, and at the end on the chip's grid."""

from dataclasses import dataclass

import numpy as np

from compile import words
from compile.cube import INPUT_DELAY_STEPS, INPUT_WEIGHT
from compile.traces import KEEP_BITS
from corticube.support.progress import progress
from corticube.training.building import random_stream
from corticube.training.dataset import Batch, Dataset
from corticube.training.rsnn.backprop import Dynamics, backward, empty_run, forward
from corticube.training.rsnn.pruning import prune
from reference.arrays import Floats, Ints
from reference.cube import population_of
from reference.settings import Settings
from reference.timing import Timing

Parameters = dict[str, Floats]
THRESHOLD_STEPS = 128  # of the chip's input, so that the largest weight is about two thresholds
_WEIGHT_STEP, _STRONGEST = INPUT_WEIGHT / THRESHOLD_STEPS, words.MIXED_WEIGHT_MAX / THRESHOLD_STEPS
_WINDOWS, _PRUNE_EVERY = 32, 50
_ON_GRID_FROM, _PRUNED_UNTIL = 0.7, 0.9  # as shares of training
_MATRICES = ("projection", "synapses", "readout")
_WEIGHT_DECAY, _ABSOLUTE_PENALTY = 0.03, 1e-5
# Time constants, in blocks. The longest keeps a trace finely resolved in 16 bits, and lets a window forget its start.
_FIRST_MEMBRANE, _FIRST_TRACES, _SHORTEST, _LONGEST = (1.0, 4.0), (4.0, 2.5, 1.5, 0.7), 0.2, 8.0


@dataclass(frozen=True)
class Learned:
    """On the chip's grid, in thresholds. Matrices are [source, target]."""

    projection: Floats  # per level
    synapses: Floats
    bias: Floats  # in each step
    membrane_decay: Floats  # per population
    trace_decay: Floats  # per neuron


def descend(dataset: Dataset, timing: Timing, settings: Settings, budget: float) -> Learned:
    """The dataset's features are levels. The `budget` is for the operations of the projection and the synapses."""
    training, rng = settings.training, random_stream(settings, "gradient")
    network, steps = _Network(dataset, timing, settings, rng, budget), dataset.drift.steps(training.steps)
    optimiser = _AdamW(network.parameters)
    with progress("Training by gradient", steps) as advance:
        for step in range(steps):
            done = step / steps
            gradients = network.gradients(network.scores.draw(_WINDOWS, rng), rng, on_grid=done >= _ON_GRID_FROM)
            optimiser.step(gradients, training.learning_rate * (1 + np.cos(np.pi * done)) / 2)
            network.bound()
            if step % _PRUNE_EVERY == 0 and done < _PRUNED_UNTIL:
                network.prune(done)
            advance()
    network.prune(1.0)
    return network.learned(on_grid=True)


class _Network:
    """The parameters are in the units in which Adam moves them best: per spread of a feature, and per block."""

    def __init__(
        self, dataset: Dataset, timing: Timing, settings: Settings, rng: np.random.Generator, budget: float
    ) -> None:
        training, levels = settings.training, dataset.features[: dataset.held_from]
        size, features, outputs = training.cube_size, levels.shape[1], dataset.targets.shape[1]
        self._training, self._steps, self._read_step = training, timing.block_steps, timing.counted_steps - 1
        self._budget = budget
        self.scores, mean, self._spread = dataset.standardised()
        self._offset, self._active = mean / self._spread, np.mean(levels != 0, axis=0)
        self._population = population_of(size, training.populations)
        self._trace_group = np.arange(size) % min(training.populations, len(_FIRST_TRACES))
        first = {
            "projection": rng.normal(0, 0.7 / np.sqrt(features), (features, size)),
            "synapses": rng.normal(0, 0.3 / np.sqrt(size), (size, size)),
            "bias": np.full(size, 0.2),
            "membrane": np.log(np.geomspace(*_FIRST_MEMBRANE, training.populations)),
            "traces": np.log(_FIRST_TRACES[: self._trace_group.max() + 1]),
            "readout": np.zeros((size, outputs)),
            "intercept": np.zeros(outputs),
        }
        self.parameters: Parameters = {name: values.astype(np.float32) for name, values in first.items()}
        varies = np.tile(np.ptp(levels, axis=0)[:, None] > 0, size)
        self._kept = {"projection": varies, "synapses": ~np.eye(size, dtype=bool) & training.recurrent}
        self._rates = np.full(size, 0.3)
        self._run = empty_run(dataset.window_blocks, self._steps, _WINDOWS, size)
        self.bound()

    def learned(self, on_grid: bool) -> Learned:
        """The gradient passes through the rounding as if it were not there."""

        def rounded(values: Floats, step: float) -> Floats:
            return (step * np.rint(values / step)).astype(float) if on_grid else values

        def decay(log_blocks: Floats, bits: int) -> Floats:
            return rounded(np.exp(-np.exp(-log_blocks) / self._steps), 2.0**-bits)

        values = self.parameters
        projection = rounded(values["projection"] / self._spread[:, None], _WEIGHT_STEP)
        # A unit's mean is taken off by the bias, so that its silence costs nothing.
        bias = (values["bias"] - (self._offset * self._spread) @ projection) / self._steps
        return Learned(
            projection,
            rounded(values["synapses"], _WEIGHT_STEP),
            rounded(bias, 1 / THRESHOLD_STEPS),
            decay(values["membrane"], words.DECAY_BITS),
            decay(values["traces"], KEEP_BITS)[self._trace_group],
        )

    def gradients(self, batch: Batch, rng: np.random.Generator, on_grid: bool) -> Parameters:
        """Of the squared error, and of the penalties on spikes and on weights."""
        values, run, dropout, now = self.parameters, self._run, self._training.dropout, self.learned(on_grid)
        arrays = now.synapses, now.bias, now.membrane_decay[self._population], now.trace_decay
        dynamics, (blocks, windows, size) = Dynamics(*(each.astype(np.float32) for each in arrays)), run.traces.shape
        thinned = batch.features * (rng.integers(0, 256, batch.features.shape, np.uint8) >= int(256 * dropout))
        sent = (thinned * np.float32(1 / (1 - dropout)) + self._offset).reshape(blocks * windows, -1)
        pulses = sent @ (now.projection * self._spread[:, None]).astype(np.float32)
        kept = np.ones((blocks, windows), np.float32) if batch.kept is None else batch.kept[..., 0].copy()
        forward(dynamics, pulses.reshape(run.traces.shape), kept, INPUT_DELAY_STEPS, self._read_step, run)
        self._rates += 0.05 * (run.spikes / (blocks * windows) - self._rates)

        gain = np.sqrt(1 - dynamics.trace_decay ** (2 * self._steps))[:, None]  # gives slow and fast traces one spread
        traces, readout = run.traces.reshape(-1, size), gain * values["readout"]
        errors = traces @ readout + values["intercept"] - batch.targets.reshape(len(traces), -1)
        errors *= batch.weights.reshape(errors.shape) * np.float32(2 / max(batch.weights.sum(), 1))
        by_traces = (errors @ readout.T).reshape(run.traces.shape)
        by_spikes = np.full(size, self._training.firing_penalty / run.traces.size, np.float32)
        by, by_pulses = backward(dynamics, kept, INPUT_DELAY_STEPS, self._read_step, run, by_traces, by_spikes)

        def by_time_constant(groups: Ints, by_decay: Floats, decay: Floats) -> Floats:
            return np.bincount(groups, -by_decay * decay * np.log(decay)).astype(np.float32)

        found = {
            "projection": sent.T @ by_pulses.reshape(-1, size) - np.outer(self._offset, by.bias / self._steps),
            "synapses": by.synapses,
            "bias": by.bias / self._steps,
            "membrane": by_time_constant(self._population, by.membrane_decay, dynamics.membrane_decay),
            "traces": by_time_constant(self._trace_group, by.trace_decay, dynamics.trace_decay),
            "readout": gain * (traces.T @ errors),
            "intercept": errors.sum(axis=0),
        }
        for name, kept_weights in self._kept.items():
            found[name] = (found[name] + np.float32(_ABSOLUTE_PENALTY) * np.sign(values[name])) * kept_weights
        return found

    def bound(self) -> None:
        values = self.parameters
        for name, strongest in (("projection", _STRONGEST * self._spread[:, None]), ("synapses", _STRONGEST)):
            np.clip(values[name] * self._kept[name], -strongest, strongest, out=values[name])
        for name in ("membrane", "traces"):
            np.clip(values[name], np.log(_SHORTEST), np.log(_LONGEST), out=values[name])

    def prune(self, done: float) -> None:
        values = self.parameters
        kept = prune(values["projection"], values["synapses"], self._active, self._rates, self._budget, done)
        self._kept = dict(zip(self._kept, kept, strict=True))
        self.bound()


class _AdamW:
    """In place, with the gradient clipped to a norm of 1. optax would bring JAX, which nothing else here needs."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self._steps = parameters, 0
        self._means, self._squares = ({name: np.zeros_like(each) for name, each in parameters.items()} for _ in "ms")

    def step(self, gradients: Parameters, rate: float) -> None:
        self._steps += 1
        norm = max(1.0, sum(float(np.vdot(each, each)) for each in gradients.values()) ** 0.5)
        for name, values in self._parameters.items():
            # The tiny term keeps the moments of a pruned weight from decaying into slow, subnormal numbers.
            gradient, mean, square = gradients[name] / norm + 1e-15, self._means[name], self._squares[name]
            mean += 0.1 * (gradient - mean)
            square += 0.001 * (gradient * gradient - square)
            change = mean / (1 - 0.9**self._steps) / (np.sqrt(square / (1 - 0.999**self._steps)) + 1e-8)
            values -= np.float32(rate) * (change + _WEIGHT_DECAY * (name in _MATRICES) * values)
