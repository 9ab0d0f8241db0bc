"""The constants and the state of the rule that follows the units' rates. `kernel`, `plain` and the C each apply it.

All is in integers. A count has 4 bits behind the point, a mean or a spread 16, and a gain or any other ratio 12.
Divisions and shifts round down, and every product fits 64 bits. Blocks make up windows, and windows make up an epoch,
at whose end the rates are updated. numba builds these constants into `kernel`, so clear its cache after changing one.
"""

from typing import NamedTuple

import numpy as np

from reference.arrays import Ints

COUNT_BITS, MEAN_BITS, GAIN_BITS = 4, 16, 12
FINER = MEAN_BITS - COUNT_BITS  # the shift from a count's word to a mean's
ONE = 1 << GAIN_BITS
WINDOW_S = 0.5
WINDOWS = 10  # in an epoch

# What can be wrong with a block. MISSING is one that held NaN, or that the caller has marked.
SOUND, SILENT, BURST, FAR, MISSING, PARTLY_SILENT, STUCK = range(7)
# What is known of a unit. On a new day its running mean may be far off, so only that of a PRESENT one is fully trusted.
UNHEARD = 0  # it has not fired since the recording began, or since the epoch in which it returned
WEAK = 1  # it fires, at under half of its running mean
PRESENT = 2  # it fires at about its running mean, or faster. Units up to here are followed.
RETURNED = 3  # it was lost or gone earlier in this epoch
LOST = 4  # it fell silent together with many others
GONE = 5  # its loss has lasted, or it has long been silent by itself. Any spike brings it back.

# The rows of a unit's words.
UNIT_WORDS = 9
MEAN, GAIN, OFFSET, CARRY, WINDOW_SUM, SUM, SQUARES, SILENT_WINDOWS, PRESENCE = range(UNIT_WORDS)
# The words of the whole array.
ARRAY_WORDS = 13
USUAL, BLOCKS, BETWEEN, EPOCHS, LIVELINESS, QUIET_RUN, FAR_RUN, FAR_TOTAL, FAR_MEAN = range(9)
FINGERPRINT, REPEATS, IN_LOSS, LOSS_EPOCHS = range(9, ARRAY_WORDS)

LARGEST_COUNT = (1 << 16) - 1
# A unit that hardly fires is not scaled up to the others, since its rare spikes are mostly noise.
LEAST_SPREAD = (3 << MEAN_BITS) // 10
LEAST_GAIN, MOST_GAIN = ONE // 64, 16 * ONE - 1
LARGEST_STEP = 4 * ONE  # of one unit, so that a single noisy channel cannot pass for a new day
DEEPEST_DEBT = 2 << MEAN_BITS

MISSED_SPIKES = 30 << MEAN_BITS  # chance never leaves out so many of the array's spikes
COARSE = 8 << COUNT_BITS  # where no unit that fired has fewer, these are no counts

OVERDUE_SPIKES = 10 << MEAN_BITS  # chance seldom leaves out so many of one unit's spikes
ABSENT_SPIKES = 20 << MEAN_BITS  # nor does a sound unit, in a pause of a whole epoch
MOST_SILENT_WINDOWS = 31  # an absent unit is then gone, though the others go on
TELLING_WINDOWS = 5  # after so many a unit's rate is judged, since fewer say too little
FEWEST_LOST_UNITS = 3
RETURN_SHARE = 4  # a lost unit is back with over one in so many of its usual spikes; a loose lead picks up a few
MOST_LOSS_EPOCHS = 12  # a loss that lasts longer is the new state of the array, and is no longer flagged

FINGERPRINT_FACTOR = 0x9E3779B1  # any large odd number will do
REPEATED_COUNTS = 20  # chance never repeats so many counts other than zero


class Rule(NamedTuple):
    """A rule holds the constants that depend on the model."""

    window_blocks: int
    memory_epochs: int
    far_blocks: int  # so many in a row with too many or too few spikes are no burst or silence, but another scale
    output_bits: int  # behind the point
    quiet_ratio: int  # of a block's spikes to the usual number, below which it is quiet
    quiet_blocks: int  # the fewest in a row that are a fault
    burst_ratio: int  # of a block's spikes to the usual number
    lost_share: int  # of the usual spikes, which the overdue units but the busiest must account for in a loss
    stuck_blocks: int  # the fewest repeats of a block that are a fault
    least_liveliness: int  # the variance between an epoch's windows over that within them; any less is a rest
    usual_step: int  # the mean square, in spreads, by which an epoch's means may differ from the running ones
    calibrated_total: int  # the mean of a block's spikes in the latest calibration


def window_blocks(block_s: float) -> int:
    """Return the number of blocks in a window."""
    return max(2, round(WINDOW_S / block_s))


def state_at_rest(trained_mean: Ints, mean: Ints, gain: Ints, epochs: int, liveliness: int) -> tuple[Ints, Ints]:
    """Return the words of the units and of the array before a recording's first block."""
    units = np.zeros((UNIT_WORDS, len(mean)), np.int64)
    units[MEAN] = mean
    units[GAIN] = gain
    units[OFFSET] = trained_mean - (gain * mean >> GAIN_BITS)
    array = np.zeros(ARRAY_WORDS, np.int64)
    array[USUAL] = mean.sum()
    array[EPOCHS] = epochs
    array[LIVELINESS] = liveliness
    return units, array
