"""The reservoir in Loihi's integers. Its tanh is piecewise linear, a sum of rectified neurons::

    tanh(x) ~ sum over k of SLOPES[k] * (relu(x - KNOTS[k]) - relu(-x - KNOTS[k]))

Its worst error is 0.008. A reservoir feeds the error near zero back into itself, so the table is fitted most closely
there, among the values that 8-bit weights hold exactly.
"""

from dataclasses import dataclass, replace

import numpy as np

from compile import words
from compile.rounding import EACH_PRODUCT, SUM
from compile.words import DoesNotFitError, WordUse, require_fit, rounded
from reference.arrays import Floats, Ints
from reference.network import ReservoirModel

KNOT_BITS = 6
KNOTS = (0, 24, 44, 68, 99, 158)
SLOPE_BITS = 8
SLOPES = (248, -52, -66, -62, -48, -20)
# A network compiled in file format 1 keeps its decisions, and so this table. It is known by its rounding.
FORMAT_1_KNOTS = (0, 29, 53, 79, 114, 179)
FORMAT_1_SLOPES = (244, -70, -72, -54, -36, -12)
# With more than 13 bits, the tanh's last knot is beyond one weight at the largest exponent.
_STATE_BITS = range(13, 7, -1)
_LEAK_TOLERANCE = 0.05


def knots_and_slopes(rounding: str) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the table of the piecewise-linear tanh that goes with this rounding."""
    return (KNOTS, SLOPES) if rounding == EACH_PRODUCT else (FORMAT_1_KNOTS, FORMAT_1_SLOPES)


@dataclass(frozen=True)
class FixedReservoir:
    """Holds a leaky tanh reservoir in Loihi's integers.

    Once a block, with a negative shift going right and every right shift done as `rounding` says::

        drive = (2 * input_halves @ inputs << input_exp) + (2 * halves @ state << weight_exp)
        state += (-leak * state >> leak_bits) + (leak * tanh(drive >> extra_bits) >> leak_bits)

    Weights of mixed sign are even on Loihi, so they are stored halved, in 8 bits.
    """

    input_halves: Ints
    input_exp: int
    halves: Ints
    weight_exp: int
    leak: Ints
    leak_bits: int
    state_bits: int  # below the binary point
    extra_bits: int  # the drive has this many more
    input_max: int
    drive_max: int  # in the worst case
    state: Ints
    rounding: str = SUM  # file format 1 has no such field

    @property
    def size(self) -> int:
        return len(self.state)

    @property
    def inputs(self) -> int:
        return self.input_halves.shape[1]

    @property
    def scale(self) -> float:
        return 2.0**-self.state_bits

    @property
    def weight_scale(self) -> float:
        """Return the real value of one step of `halves`."""
        return 2.0 ** (1 + self.weight_exp - self.extra_bits)

    @property
    def input_weight_scale(self) -> float:
        """Return the real value of one step of `input_halves`."""
        return 2.0 ** (1 + self.input_exp - self.extra_bits - self.state_bits)

    @property
    def state_max(self) -> int:
        """Return the state's largest magnitude. Rounding twice a block can carry it a little past 1 or -1."""
        return (1 << self.state_bits) + (2 << self.leak_bits) // int(self.leak.min()) + 1

    def at_rest(self) -> "FixedReservoir":
        return replace(self, state=np.zeros_like(self.state))


def quantise_reservoir(stage: str, model: ReservoirModel, input_max: int) -> tuple[FixedReservoir, list[WordUse]]:
    """Return the integer reservoir, and how full its words are.

    The state gets the most bits at which no input up to `input_max` can overflow a sum.
    """
    lowest, highest = words.WEIGHT_EXPONENTS[0], words.WEIGHT_EXPONENTS[-1]
    # The chain from drive to tanh can shift right by at most 7.
    exponent = max(words.exponent_to_fit(words.peak(model.weights), words.MIXED_WEIGHT_MAX), lowest - 7)
    extra_bits = max(0, lowest - exponent)
    halves = _halves(model.weights, exponent)
    input_exponent = words.exponent_to_fit(words.peak(model.input_weights), words.MIXED_WEIGHT_MAX)
    input_exponent = max(input_exponent, lowest - extra_bits - _STATE_BITS[-1])
    input_halves = _halves(model.input_weights, input_exponent)
    leak, leak_bits = _quantise_leak(stage, model.leak)
    sums = _largest_row_sum(halves), _largest_row_sum(input_halves) * input_max
    for state_bits in _STATE_BITS:
        fixed = FixedReservoir(
            input_halves=input_halves,
            input_exp=input_exponent + extra_bits + state_bits,
            halves=halves,
            weight_exp=exponent + extra_bits,
            leak=leak,
            leak_bits=leak_bits,
            state_bits=state_bits,
            extra_bits=extra_bits,
            input_max=input_max,
            drive_max=0,
            state=np.zeros(model.size, np.int64),
            rounding=EACH_PRODUCT,
        )
        uses = _word_uses(stage, fixed, *sums)
        if all(use.fits for use in uses) and fixed.input_exp <= highest:
            return replace(fixed, drive_max=next(use.used for use in uses if use.quantity == "drive")), uses
    require_fit(uses)
    raise DoesNotFitError(
        f"{stage}: the input weights need the exponent {fixed.input_exp} and Loihi's largest is {highest}. "
        "Lower the reservoir's input_scale."
    )


def _halves(weights: Floats, exponent: int) -> Ints:
    halves = np.empty(weights.shape, np.int8)
    for row, source in zip(halves, weights, strict=True):
        row[:] = np.rint(source * 2.0 ** (-exponent - 1))
    return halves


def _largest_row_sum(halves: Ints) -> int:
    return 2 * max(int(np.abs(row).sum(dtype=np.int64)) for row in halves)


def _quantise_leak(stage: str, leak: Floats) -> tuple[Ints, int]:
    bits = 8 if round(leak.max() * 256) <= words.WEIGHT_MAX else 7
    steps = rounded(leak * 2**bits)
    errors = np.abs(steps / 2**bits / leak - 1)
    if errors.max() > _LEAK_TOLERANCE:
        worst = errors.argmax()
        raise DoesNotFitError(
            f"{stage}: a leak of {leak[worst]:g} falls between multiples of 1/{2**bits}. "
            f"Train with {max(1, steps[worst]) / 2**bits:g}."
        )
    return steps, bits


def _word_uses(stage: str, fixed: FixedReservoir, weight_sum: int, input_sum: int) -> list[WordUse]:
    recurrent_sum = weight_sum * fixed.state_max
    rounding = (fixed.size + fixed.inputs) / 2 + 1  # half a step for each synapse
    drive = recurrent_sum * 2.0**fixed.weight_exp + input_sum * 2.0**fixed.input_exp + rounding
    # The tanh's rectified neurons see twice the drive before their shift, and add a knot.
    drive = max(drive, drive / 2**fixed.extra_bits + 3 * 2**fixed.state_bits)
    rows = [
        (
            "input weight",
            fixed.input_weight_scale / 2,
            2 * words.peak(fixed.input_halves),
            words.MIXED_WEIGHT_MAX,
        ),
        ("weight", fixed.weight_scale / 2, 2 * words.peak(fixed.halves), words.MIXED_WEIGHT_MAX),
        ("leak", 2.0**-fixed.leak_bits, fixed.leak.max(), words.WEIGHT_MAX),
        (
            "weighted sum",
            fixed.weight_scale / 2 * fixed.scale,
            max(recurrent_sum, input_sum),
            words.INT32_MAX,
        ),
        ("drive", fixed.scale / 2**fixed.extra_bits, drive, words.STATE_MAX),
        ("state", fixed.scale, fixed.state_max, words.STATE_MAX),
    ]
    remedy = "Lower the reservoir's input_scale, size or density."
    return [WordUse(stage, name, scale, int(np.ceil(used)), limit, remedy) for name, scale, used, limit in rows]
