"""The integer readouts: inverse-QR RLS, and the frozen one."""

from dataclasses import replace

import numba
import numpy as np

from compile.kernels.arithmetic import clamp, dot, in_place, round_divide, round_shift
from compile.kernels.givens import rotate
from compile.kernels.synapses import add_deliveries, add_delivery, connect
from compile.readout import (
    FEATURE_BITS,
    INPUTS,
    OUTPUT_BITS,
    OUTPUT_SCALE,
    PENALTY_BITS,
    ROOT_BITS,
    ROTATION_BITS,
    STATE,
    TICK,
    TRACE_DECAY_BITS,
    WEIGHT_BITS,
    WEIGHT_SCALE,
    FixedReadout,
    FrozenReadout,
    encode_credit,
    encode_target,
)
from compile.words import INT32_MAX, rounded
from reference.arrays import Floats, Ints
from reference.engine import Update
from reference.errors import InputError

_UNITY = 1 << ROTATION_BITS


class IntegerReadout:
    """Runs a readout that learns. It takes and gives real units, but its arithmetic is in integers alone."""

    def __init__(self, model: FixedReadout) -> None:
        self._model = model
        self._weights = model.weights.copy()
        self._factor = model.factor.copy()
        self._updates = model.updates
        self._eligibility = model.eligibility.copy()
        self._features = self._previous_features = model.last_features.astype(np.int32)
        self.saturations = 0

    def predict(self, state: Floats, inputs: Ints) -> Floats:
        self._previous_features = self._features.copy()
        inputs = np.asarray(inputs[: self._model.inputs], np.int64)
        outputs, overflows = _predict_in_real_units(
            self._weights, state, inputs, self._model.input_gain, self._features
        )
        self.saturations += overflows
        return outputs

    def run(self, states: Floats) -> Floats:
        """Return a row of outputs for each of at least two blocks. The readout must see no inputs."""
        outputs, overflows = _predict_all(self._weights, states[:-1], self._features)
        self.saturations += overflows
        return np.vstack([outputs, self.predict(states[-1], np.empty(0, np.int64))])

    def learn(self, update: Update) -> None:
        if update.target is not None:
            self._update(encode_target(update))
        if update.credit is not None:
            message = encode_credit(update)
            decay = self._model.trace_decay
            self.saturations += reinforce(
                self._weights, self._eligibility, self._features, message[:-2], message[-2], decay
            )

    def _update(self, message: Ints) -> None:
        model = self._model
        features = self._previous_features if message[-1] else self._features
        self._observe(features, message[:-2], int(message[-2]), model.growth)
        if model.refresh:
            made_up = np.zeros(model.features, np.int32)
            made_up[self._updates % model.features] = model.refresh
            self._observe(made_up, np.zeros(model.outputs, np.int64), 1 << ROOT_BITS, _UNITY)
        self._updates += 1

    def _observe(self, features: Ints, target: Ints, root: int, growth: int) -> None:
        bits = self._model.factor_bits, self._model.norm_bits
        gain, norm = rotate(self._factor, weigh(features, root), growth, *bits)
        self.saturations += correct(self._weights, features, target, root, gain, norm, *bits)

    def weights(self) -> Floats:
        return self._weights * WEIGHT_SCALE

    def snapshot(self) -> FixedReadout:
        return replace(
            self._model,
            weights=self._weights.copy(),
            factor=self._factor.copy(),
            updates=self._updates,
            eligibility=self._eligibility.copy(),
            last_features=self._features.copy(),
        )


@numba.njit(cache=True)
def _predict_in_real_units(weights: Ints, state: Floats, inputs: Ints, gain: int, features: Ints) -> tuple[Floats, int]:
    """Fill `features`, and return the outputs in real units and how many of them saturated."""
    assert len(features) == len(state) + len(inputs) + 1
    for i in range(len(state)):
        features[i] = np.rint(state[i] * (1 << FEATURE_BITS))
    for i in range(len(inputs)):
        features[len(state) + i] = inputs[i] * gain
    features[-1] = 1 << FEATURE_BITS
    outputs = np.empty(len(weights), np.int64)
    overflows = predict(weights, features, outputs)
    return outputs * OUTPUT_SCALE, overflows


@numba.njit(cache=True)
def _predict_all(weights: Ints, states: Floats, features: Ints) -> tuple[Floats, int]:
    assert len(features) == states.shape[1] + 1
    outputs, overflows = np.empty((len(states), len(weights)), np.int64), 0
    features[-1] = 1 << FEATURE_BITS
    for block in range(len(states)):
        for i in range(states.shape[1]):
            features[i] = np.int32(states[block, i] * (1 << FEATURE_BITS))
        overflows += predict(weights, features, outputs[block])
    return outputs * OUTPUT_SCALE, overflows


@in_place
def predict(weights: Ints, features: Ints, outputs: Ints) -> int:
    """Fill `outputs`, and return how many of them saturated."""
    overflows = 0
    for output in range(len(weights)):
        value = round_shift(dot(weights[output], features), WEIGHT_BITS + FEATURE_BITS - OUTPUT_BITS)
        overflows += abs(value) > INT32_MAX
        outputs[output] = clamp(value, -INT32_MAX, INT32_MAX)
    return overflows


@numba.njit(cache=True)
def weigh(features: Ints, root: int) -> Ints:
    """Return the features times `root`, the square root of the sample's weight."""
    weighted = np.empty_like(features)
    for i in range(len(features)):
        weighted[i] = round_shift(features[i] * root, ROOT_BITS)
    return weighted


@numba.njit(cache=True)
def correct(
    weights: Ints, features: Ints, target: Ints, root: int, gain: Ints, norm: int, factor_bits: int, norm_bits: int
) -> int:
    """Move the weights along `gain` by the error, weighted by `root`. Returns how many values saturated."""
    outputs = np.empty(len(weights), np.int64)
    overflows = predict(weights, features, outputs)
    for output in range(len(weights)):
        error = round_shift((target[output] - outputs[output]) * root, ROOT_BITS)
        overflows += abs(error) > INT32_MAX
        stride = round_divide(clamp(error, -INT32_MAX, INT32_MAX) << norm_bits, norm)
        for i in range(len(features)):
            weight = weights[output, i] + round_shift(stride * gain[i], factor_bits + OUTPUT_BITS - WEIGHT_BITS)
            overflows += abs(weight) > INT32_MAX
            weights[output, i] = clamp(weight, -INT32_MAX, INT32_MAX)
    return overflows


@numba.njit(cache=True)
def reinforce(weights: Ints, eligibility: Ints, features: Ints, credit: Ints, penalty: int, decay: int) -> int:
    """Update the eligibility trace, take `penalty` times it off the weights, and return how many values saturated."""
    overflows = 0
    for output in range(len(weights)):
        for i in range(len(features)):
            fresh = round_shift(credit[output] * features[i], FEATURE_BITS)
            trace = fresh + round_shift(decay * (eligibility[output, i] - fresh), TRACE_DECAY_BITS)
            eligibility[output, i] = clamp(trace, -INT32_MAX, INT32_MAX)
            change = round_shift(penalty * eligibility[output, i], PENALTY_BITS + OUTPUT_BITS - WEIGHT_BITS)
            weight = weights[output, i] - change
            weights[output, i] = clamp(weight, -INT32_MAX, INT32_MAX)
            overflows += (abs(trace) > INT32_MAX) + (abs(weight) > INT32_MAX)
    return overflows


class IntegerFrozenReadout:
    """Runs a frozen readout with the arithmetic of the neuron cores."""

    def __init__(self, model: FrozenReadout) -> None:
        self._model = model
        self._planes = [
            (plane.source, connect(plane.halves, plane.exponent, model.rounding)) for plane in model.planes.values()
        ]

    def predict(self, state: Floats, inputs: Ints) -> Floats:
        model = self._model
        sources = {STATE: rounded(state * 2**model.state_bits), INPUTS: inputs, TICK: np.ones(model.ticks, np.int64)}
        outputs = np.zeros(model.outputs, np.int64)
        for source, synapses in self._planes:
            add_delivery(synapses, sources[source], outputs)
        return outputs * 2.0**-model.output_bits

    def run(self, states: Floats) -> Floats:
        """Return a row of outputs for each block. The readout must see no inputs."""
        model = self._model
        payloads = (states * 2**self._model.state_bits).astype(np.int64)
        outputs = np.zeros((len(states), model.outputs), np.int64)
        bias = np.zeros(model.outputs, np.int64)
        for source, synapses in self._planes:
            if source == STATE:
                add_deliveries(synapses, payloads, outputs)
            else:
                add_delivery(synapses, np.ones(model.ticks, np.int64), bias)
        return (outputs + bias) * 2.0**-model.output_bits

    def learn(self, update: Update) -> None:
        raise InputError("This readout is frozen. Compile without --freeze readouts to let it learn.")

    def weights(self) -> Floats:
        return self._model.weights

    def snapshot(self) -> FrozenReadout:
        return self._model
