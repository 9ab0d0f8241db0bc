"""Word sizes, and the check that a quantity fits its word."""

from dataclasses import dataclass

import numpy as np

from reference.arrays import Array, Floats, Ints
from reference.errors import InputError

# Largest magnitudes, from the widths that Lava's fixed-point models declare.
WEIGHT_MAX = 255
MIXED_WEIGHT_MAX = 254  # with both signs in one connection, only even weights exist
LIF_INPUT_MAX = 2**15 - 1
THRESHOLD_MAX = 2**17 - 1
STATE_MAX = 2**23 - 1  # LIF current and voltage, graded neurons and graded spikes
BIAS_MAX = 2**12 - 1
TRACE_MAX = 127
INT32_MAX = 2**31 - 1

SPIKE_COUNTERS = 900  # of an embedded core, as Lava's compiler declares

DECAY_BITS = 12
LIF_SHIFT = 6  # a LIF multiplies its input, bias and threshold by 64
# Lava enforces no range. We keep to four signed bits, the first Loihi's width.
WEIGHT_EXPONENTS = range(-8, 8)


class DoesNotFitError(InputError):
    """A quantity of the model is too large for its word, or too small to be told from zero."""


@dataclass(frozen=True)
class WordUse:
    """Records how much of its word one quantity takes. `used` and `available` count integer steps."""

    stage: str
    quantity: str
    scale: float  # the real value of one step
    used: int  # a parameter's largest magnitude; for a signal, the worst case over all inputs
    available: int
    remedy: str

    @property
    def fits(self) -> bool:
        return self.used <= self.available


def require_fit(uses: list[WordUse]) -> None:
    """Raise `DoesNotFitError` for the first quantity that is too large for its word."""
    for use in uses:
        if not use.fits:
            raise DoesNotFitError(
                f"{use.stage}: {use.quantity} needs {use.used:,} and its word holds {use.available:,}. {use.remedy}"
            )


def rounded(values: Floats | float) -> Ints:
    return np.rint(values).astype(np.int64)


def peak(values: Array) -> float:
    """Return the largest magnitude, without making a copy of what may be a very large array."""
    return max(float(values.max(initial=0)), -float(values.min(initial=0)))


def exponent_to_fit(magnitude: float, word_max: int) -> int:
    """Return the smallest exponent for which `magnitude` is at most ``word_max * 2**exponent``."""
    return int(np.ceil(np.log2(magnitude / word_max))) if magnitude else WEIGHT_EXPONENTS[0]
