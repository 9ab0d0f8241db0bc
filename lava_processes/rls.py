"""Integer RLS on the host, for `RLSReadout` and for the `lava` backend. Lava is never imported here.

It is written from the equations in `FixedReadout`, apart from the `fixed` kernels and the C, so that they check each
other.
"""

import math
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from compile.readout import (
    FEATURE_BITS,
    OUTPUT_BITS,
    OUTPUT_SCALE,
    PENALTY_BITS,
    ROOT_BITS,
    ROTATION_BITS,
    TRACE_DECAY_BITS,
    WEIGHT_BITS,
    WEIGHT_SCALE,
    FixedReadout,
    encode_credit,
    encode_target,
)
from compile.words import INT32_MAX, rounded
from reference.arrays import Floats, Ints
from reference.engine import Update


def _nearest(numerator: Any, denominator: int) -> Any:
    return (numerator + denominator // 2) // denominator


def features_of(readout: FixedReadout, state: Ints, inputs: Ints) -> Ints:
    """Return the readout's features ``[state, inputs, 1]``, in fixed point with `FEATURE_BITS` fraction bits."""
    scaled = (
        state.astype(np.int64) << readout.state_shift,
        inputs[: readout.inputs].astype(np.int64) * readout.input_gain,
    )
    return np.concatenate([*scaled, [2**FEATURE_BITS]])


def outputs_of(weights: Ints, features: Ints) -> Ints:
    """Return the outputs for these weights and features, rounded but not yet saturated."""
    return _nearest(weights @ features, 2 ** (WEIGHT_BITS + FEATURE_BITS - OUTPUT_BITS))


class Rls:
    """Runs a readout in integers, and learns by RLS or from credit.

    It works on the arrays `weights`, `factor`, `eligibility`, `features` and `saturations` of `held`.
    """

    def __init__(self, readout: FixedReadout, held: Any) -> None:
        self._readout = readout
        self._held = held
        self._previous_features = np.zeros(readout.features, np.int64)
        self.updates = readout.updates

    def decide(self, state: Ints, inputs: Ints) -> Ints:
        """Return the outputs for this state and these inputs, and keep the features for learning."""
        held = self._held
        self._previous_features = held.features
        held.features = features_of(self._readout, state, inputs)
        return self._outputs(held.features)

    def learn(self, message: Ints) -> None:
        """Make one RLS update. `message` comes from `encode_target`, or is all zeros for no update."""
        *target, root, lag = message.tolist()
        if not root:
            return
        readout = self._readout
        held = self._held
        features = self._previous_features if lag else held.features
        held.factor[:] = _nearest(held.factor.astype(np.int64) * readout.growth, 2**ROTATION_BITS)
        error = _nearest((np.array(target) - self._outputs(features)) * root, 2**ROOT_BITS)
        self._observe(_nearest(features * root, 2**ROOT_BITS), error)
        if readout.refresh:
            made_up = readout.refresh * (np.arange(readout.features) == self.updates % readout.features)
            self._observe(made_up, -self._outputs(made_up))
        self.updates += 1

    def reinforce(self, message: Ints) -> None:
        """Update the eligibility trace and the weights. `message` comes from `encode_credit`, or is all zeros."""
        *credit, penalty, flag = message.tolist()
        if not flag:
            return
        held = self._held
        kept = self._readout.trace_decay
        fresh = _nearest(np.outer(credit, held.features), 2**FEATURE_BITS)
        mixed = kept * held.eligibility + (2**TRACE_DECAY_BITS - kept) * fresh
        held.eligibility[:] = self._saturate(_nearest(mixed, 2**TRACE_DECAY_BITS))
        change = _nearest(penalty * held.eligibility, 2 ** (PENALTY_BITS + OUTPUT_BITS - WEIGHT_BITS))
        held.weights[:] = self._saturate(held.weights - change)

    def _outputs(self, features: Ints) -> Ints:
        return self._saturate(outputs_of(self._held.weights, features))

    def _observe(self, features: Ints, error: Ints) -> None:
        readout = self._readout
        held = self._held
        unity = 2**ROTATION_BITS
        gain = np.zeros(len(features), np.int64)
        squares = 4**readout.norm_bits
        for length in range(1, len(features) + 1):
            entries = slice(length * (length - 1) // 2, length * (length + 1) // 2)
            row = held.factor[entries].astype(np.int64)
            carried = gain[:length].copy()
            product = int(row @ features[:length])
            projection = _nearest(product, 2 ** (readout.factor_bits + FEATURE_BITS - readout.norm_bits))
            before, after = math.isqrt(squares), math.isqrt(squares + projection**2)
            squares += projection**2
            cosine, sine = _nearest(before * unity, after), _nearest(projection * unity, after)
            held.factor[entries] = _nearest(cosine * row - sine * carried, unity)
            gain[:length] = _nearest(sine * row + cosine * carried, unity)
        stride = _nearest(self._saturate(error) * 2**readout.norm_bits, math.isqrt(squares))
        change = _nearest(np.outer(stride, gain), 2 ** (readout.factor_bits + OUTPUT_BITS - WEIGHT_BITS))
        held.weights[:] = self._saturate(held.weights + change)

    def _saturate(self, values: Ints) -> Ints:
        self._held.saturations += np.count_nonzero(np.abs(values) > INT32_MAX)
        return np.clip(values, -INT32_MAX, INT32_MAX)


class HostReadout:
    """Wraps `Rls` as a stage that takes and gives real units."""

    def __init__(self, model: FixedReadout) -> None:
        self._model = model
        self._held = SimpleNamespace(
            weights=model.weights.copy(),
            factor=model.factor.copy(),
            eligibility=model.eligibility.astype(np.int64),
            features=model.last_features.astype(np.int64),
            saturations=0,
        )
        self._rls = Rls(model, self._held)

    @property
    def saturations(self) -> int:
        return int(self._held.saturations)

    def predict(self, state: Floats, inputs: Ints) -> Floats:
        return self._rls.decide(rounded(state * 2 ** (FEATURE_BITS - self._model.state_shift)), inputs) * OUTPUT_SCALE

    def learn(self, update: Update) -> None:
        if update.target is not None:
            self._rls.learn(encode_target(update))
        if update.credit is not None:
            self._rls.reinforce(encode_credit(update))

    def weights(self) -> Floats:
        return self._held.weights * WEIGHT_SCALE

    def snapshot(self) -> FixedReadout:
        """Return a copy of the readout with all that it has learned so far."""
        held = self._held
        return replace(
            self._model,
            weights=held.weights.copy(),
            factor=held.factor.copy(),
            updates=self._rls.updates,
            eligibility=held.eligibility.astype(np.int32),
            last_features=held.features.astype(np.int32),
        )
