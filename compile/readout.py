"""The readout in integers: for RLS in 32-bit words with 64-bit products, or frozen in weights for neuron cores."""

from dataclasses import dataclass, replace

import numpy as np

from compile import words
from compile.reservoir import FixedReservoir
from compile.rounding import EACH_PRODUCT, SUM
from compile.traces import FixedTraces
from compile.words import DoesNotFitError, WordUse, require_fit, rounded
from reference.arrays import Floats, Ints
from reference.engine import SAMPLE_WEIGHT_MAX, Update
from reference.errors import InputError
from reference.network import ReadoutModel

# Bits below the binary point.
FEATURE_BITS = 16
WEIGHT_BITS = 24
OUTPUT_BITS = 20
ROTATION_BITS = 30
ROOT_BITS = 12
TRACE_DECAY_BITS = 16
PENALTY_BITS = 28

OUTPUT_SCALE = 2.0**-OUTPUT_BITS
WEIGHT_SCALE = 2.0**-WEIGHT_BITS
_NORM_BITS = range(16, 27)
_WIND_UP_MAX = 256
STATE = "state"
INPUTS = "inputs"
TICK = "tick"
_OUTPUT_BITS = range(20, 11, -1)
_HALF_MAX = words.MIXED_WEIGHT_MAX // 2


@dataclass(frozen=True)
class FixedReadout:
    """Holds a readout that learns by inverse-QR RLS in integers.

    Shifts and divisions round to nearest, halves upward; square roots round down.

    An observation (x, target) starts with gain = 0 and norm = 1, and turns each row of the factor::

        row *= growth;  p = row @ x;  next = sqrt(sum of all p**2 so far + 1)
        row, gain = (norm * row - p * gain) / next, (p * row + norm * gain) / next;  norm = next

    and ends with ``weights += gain * (target - weights @ x) / norm``.
    """

    state_size: int
    state_shift: int  # brings the reservoir's state to FEATURE_BITS
    input_gain: int
    growth: int  # forgetting ** -0.5
    refresh: int
    trace_decay: int
    factor_bits: int
    norm_bits: int
    weights: Ints
    factor: Ints
    updates: int
    eligibility: Ints  # with OUTPUT_BITS
    last_features: Ints

    @property
    def features(self) -> int:
        return self.weights.shape[1]

    @property
    def outputs(self) -> int:
        return self.weights.shape[0]

    @property
    def inputs(self) -> int:
        return self.features - self.state_size - 1

    def at_rest(self) -> "FixedReadout":
        return replace(
            self, eligibility=np.zeros_like(self.eligibility), last_features=np.zeros_like(self.last_features)
        )


def encode_target(update: Update) -> Ints:
    """Return an RLS message: the targets, the square root of the sample's weight, and a lag.

    The lag is 1 if the sample is for the previous block, and otherwise 0.
    """
    assert update.target is not None
    root = max(1, round(update.weight**0.5 * 2**ROOT_BITS))
    return np.append(_encode_outputs(update.target), [root, update.for_previous_block])


def encode_credit(update: Update) -> Ints:
    """Return a message that holds the credit, the penalty, and a 1 that tells it from silence."""
    assert update.credit is not None
    return np.append(_encode_outputs(update.credit), [round(update.penalty * 2**PENALTY_BITS), 1])


def _encode_outputs(values: Floats) -> Ints:
    if not words.peak(values) <= words.INT32_MAX * OUTPUT_SCALE:
        raise InputError(
            f"A target lies {words.peak(values):g} standard deviations from its training mean, and the readout "
            "holds 2048. Check its unit."
        )
    return rounded(values / OUTPUT_SCALE)


def quantise_readout(
    stage: str, model: ReadoutModel, reservoir: FixedReservoir | FixedTraces, input_max: int
) -> tuple[FixedReadout, list[WordUse]]:
    """Return the integer readout that can go on learning, and how full its words are."""
    wind_up = model.factor_bound * np.sqrt(model.ridge)
    if wind_up > _WIND_UP_MAX:
        enough = np.ceil(_WIND_UP_MAX ** (-2 / model.features) * 1e6) / 1e6
        raise DoesNotFitError(
            f"{stage}: with forgetting {model.forgetting:g} over {model.features} features the factor can grow "
            f"{wind_up:.3g}-fold, and its word allows {_WIND_UP_MAX}. Raise readout.forgetting to {enough:g}."
        )
    state_max = reservoir.state_max * reservoir.scale
    feature_max = model.input_gain * input_max
    squares = reservoir.size * state_max**2 + reservoir.inputs * feature_max**2 + 1
    norm_max = np.sqrt(1 + max(SAMPLE_WEIGHT_MAX * squares, model.ridge) * model.factor_bound**2 / model.forgetting)
    # The factor keeps one spare bit above its bound, for rounding.
    factor_bits = 30 - int(np.ceil(np.log2(model.factor_bound)))
    norm_bits = int(np.clip(-words.exponent_to_fit(1.01 * norm_max, words.INT32_MAX), _NORM_BITS[0], _NORM_BITS[-1]))
    feature_sum = reservoir.size * state_max + reservoir.inputs * feature_max + 1
    more_ridge = "Raise readout.ridge."
    smaller = "Lower the reservoir's size."
    rows = [
        ("feature", FEATURE_BITS, max(state_max, feature_max, model.refresh), "Lower readout.ridge."),
        ("sum of features", FEATURE_BITS - 1, feature_sum, smaller),
        ("weight", WEIGHT_BITS, words.peak(model.weights), more_ridge),
        ("factor", factor_bits, max(model.factor_bound, words.peak(model.factor)), more_ridge),
        ("rotation norm", norm_bits, norm_max, more_ridge),
    ]
    uses = [
        WordUse(stage, name, 2.0**-bits, int(np.ceil(value * 2.0**bits)), words.INT32_MAX, remedy)
        for name, bits, value, remedy in rows
    ]
    require_fit(uses)
    factor = np.empty(len(model.factor), np.int32)
    for start in range(0, len(factor), 1 << 20):
        part = slice(start, start + (1 << 20))
        factor[part] = np.rint(model.factor[part] * 2.0**factor_bits)
    fixed = FixedReadout(
        state_size=reservoir.size,
        state_shift=FEATURE_BITS - reservoir.state_bits,
        input_gain=round(model.input_gain * 2**FEATURE_BITS),
        growth=round(model.forgetting**-0.5 * 2**ROTATION_BITS),
        refresh=round(model.refresh * 2**FEATURE_BITS),
        trace_decay=round(model.trace_decay * 2**TRACE_DECAY_BITS),
        factor_bits=factor_bits,
        norm_bits=norm_bits,
        weights=rounded(model.weights / WEIGHT_SCALE).astype(np.int32),
        factor=factor,
        updates=model.updates,
        eligibility=np.zeros(model.weights.shape, np.int32),
        last_features=np.zeros(model.features, np.int32),
    )
    return fixed, uses


@dataclass(frozen=True)
class Plane:
    """Holds one matrix of a frozen readout's weights, halved, with its source and its exponent."""

    source: str
    halves: Ints
    exponent: int


@dataclass(frozen=True)
class FrozenReadout:
    """Holds a readout as fixed weights for the neuron cores.

    ``outputs = sum over planes of (2 * halves @ source << exponent)``, with a negative shift done as `rounding` says.

    Eight bits are too few for a readout, so each source has a coarse plane, and a fine one for what that misses.
    The bias comes from `ticks` clock neurons that fire together.
    """

    planes: dict[str, Plane]
    ticks: int
    state_bits: int
    output_bits: int
    weights: Floats  # what the planes add up to, laid out as the float readout's
    rounding: str = SUM  # file format 1 has no such field

    @property
    def outputs(self) -> int:
        return len(self.weights)


def freeze_readout(
    stage: str, model: ReadoutModel, reservoir: FixedReservoir | FixedTraces, input_max: int
) -> tuple[FrozenReadout, list[WordUse]]:
    """Return the readout as weights for the neuron cores, and how full its words are.

    The outputs get the most bits at which no state can overflow them.
    """
    on_state, on_inputs, bias = np.split(model.weights, [reservoir.size, model.features - 1], axis=1)
    largest = 2 * _HALF_MAX * 2 ** words.WEIGHT_EXPONENTS[-1]
    # Per source: the real weight on one integer step, and the source's largest magnitude.
    sources = {STATE: (on_state * reservoir.scale, reservoir.state_max)}
    if reservoir.inputs:
        sources[INPUTS] = (on_inputs * model.input_gain, input_max)
    for bits in _OUTPUT_BITS:
        ticks = int(words.peak(bias) * 2**bits // largest) + 1
        sources[TICK] = (np.tile(bias / ticks, ticks), 1)
        planes = {}
        held = {INPUTS: on_inputs}
        worst = np.zeros(len(bias))
        for source, (weights, source_max) in sources.items():
            held[source] = np.zeros(weights.shape)
            # Counts and ticks are small integers, so their synapses can do without rounding.
            lowest = words.WEIGHT_EXPONENTS[0] if source == STATE else 0
            for grain in ("coarse", "fine"):
                rest = weights * 2**bits - held[source]
                exponent = max(words.exponent_to_fit(words.peak(rest), 2 * _HALF_MAX), lowest)
                planes[f"{source}_{grain}"] = plane = Plane(
                    source, np.rint(rest / 2.0 ** (exponent + 1)).astype(np.int8), exponent
                )
                held[source] += plane.halves * 2.0 ** (exponent + 1)
                worst += np.abs(plane.halves, dtype=float).sum(axis=1) * 2.0 ** (exponent + 1) * source_max
                worst += (exponent < 0) * weights.shape[1] / 2 + 1  # half a step for each synapse that rounds
        exponent = max(plane.exponent for plane in planes.values())
        uses = [
            WordUse(
                stage, "weight exponent", 1.0, max(exponent, 0), words.WEIGHT_EXPONENTS[-1], "Raise readout.ridge."
            ),
            WordUse(stage, "output", 2.0**-bits, int(worst.max()), words.STATE_MAX, "Raise readout.ridge."),
        ]
        if all(use.fits for use in uses):
            break
    require_fit(uses)
    parts = held[STATE] / reservoir.scale, held[INPUTS] / model.input_gain, held[TICK].sum(axis=1, keepdims=True)
    return FrozenReadout(planes, ticks, reservoir.state_bits, bits, np.hstack(parts) / 2**bits, EACH_PRODUCT), uses
