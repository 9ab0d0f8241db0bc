"""The rule by which units are followed and faults are found. Between `to_words` and the result, all is in integers.

A count has 4 bits behind the point, a mean or a spread 16, and a gain or any other ratio 12. Divisions and shifts round
down, and every product fits 64 bits. Blocks make up windows, and windows an epoch, at whose end the rates are updated.
"""

from typing import NamedTuple

import numba
import numpy as np

from reference.arrays import Floats, Ints

COUNT_BITS, MEAN_BITS, GAIN_BITS = 4, 16, 12
ONE = 1 << GAIN_BITS
WINDOWS = 10
WINDOW_PRODUCTS, EPOCH_PRODUCTS = 2, 20  # per unit, with each division and root as one
SOUND, SILENT, BURST, FAR, MISSING = range(5)
# The rows of a unit's words, and the words of the whole array.
MEAN, GAIN, OFFSET, CARRY, WINDOW_SUM, SUM, SQUARES = range(7)
USUAL, BLOCKS, BETWEEN, EPOCHS, LIVELINESS, QUIET_RUN, FAR_RUN, FAR_TOTAL, FAR_MEAN = range(9)

LARGEST_COUNT = (1 << 16) - 1
# A unit that hardly fires is not scaled up to the others, since its rare spikes are mostly noise.
LEAST_SPREAD = (3 << MEAN_BITS) // 10
LEAST_GAIN, MOST_GAIN = ONE // 64, 16 * ONE - 1
QUIET_SHARE = 8  # a block is quiet with less than one in so many of the usual spikes
MISSED_SPIKES = 30 << MEAN_BITS  # chance never leaves out so many
COARSE = 8 << COUNT_BITS  # where no unit that fired has fewer, these are no counts
LARGEST_STEP = 4 * ONE  # of one unit, so that a single noisy channel cannot pass for a new day
DEEPEST_DEBT = 2 << MEAN_BITS
_FINER = MEAN_BITS - COUNT_BITS


class Rule(NamedTuple):
    window_blocks: int
    memory_epochs: int
    far_blocks: int  # so many in a row with too many or too few spikes are no burst or silence, but another scale
    output_bits: int  # behind the point
    quiet_blocks: int  # the fewest in a row that are a fault
    burst_ratio: int  # of a block's spikes to the usual number
    least_liveliness: int  # the variance between an epoch's windows over that within them; any less is a rest
    usual_step: int  # the mean square, in spreads, by which an epoch's means may differ from the running ones
    calibrated_total: int  # the mean of a block's spikes in the latest calibration


def at_rest(trained_mean: Ints, mean: Ints, gain: Ints, epochs: int, liveliness: int) -> tuple[Ints, Ints]:
    units, array = np.zeros((SQUARES + 1, len(mean)), np.int64), np.zeros(FAR_MEAN + 1, np.int64)
    units[MEAN], units[GAIN], units[OFFSET] = mean, gain, trained_mean - (gain * mean >> GAIN_BITS)
    array[USUAL], array[EPOCHS], array[LIVELINESS] = mean.sum(), epochs, liveliness
    return units, array


@numba.njit(cache=True)
def to_words(values: Floats, scale: float, words: Ints) -> bool:
    """Returns whether all were finite."""
    missing = 0
    for i in range(len(values)):
        word = values[i] * scale + 0.5
        missing += values[i] - values[i] != 0
        word = word if word > 0 else 0
        words[i] = np.int32(word if word < LARGEST_COUNT else LARGEST_COUNT)
    return missing == 0


@numba.njit(cache=True)
def follow(
    values: Floats,
    mended: bool,
    count: float,
    trained_mean: Ints,
    trained_spread: Ints,
    constants: Ints,
    units: Ints,
    array: Ints,
    followed: Floats,
    faults: Ints,
) -> None:
    """A block that is faulty, or was `mended` where it had NaN, teaches nothing.

    A faulty one gives the usual counts, so that the network is ready when the signal is.
    """
    c = constants
    rule, counts = Rule(c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8]), np.empty(len(trained_mean), np.int32)
    assert values.shape[1] == units.shape[1] == len(trained_spread) == len(counts)
    gain, offset, carry, sums, squares = units[GAIN], units[OFFSET], units[CARRY], units[WINDOW_SUM], units[SQUARES]
    shift, step = MEAN_BITS - rule.output_bits, count / (1 << rule.output_bits)
    for block in range(len(values)):
        finite = to_words(values[block], (1 << COUNT_BITS) / count, counts)
        faults[block] = _fault(counts, trained_spread, rule, units, array) if finite and not mended else MISSING
        if faults[block] not in (SOUND, MISSING):
            for i in range(len(counts)):
                carry[i] += trained_mean[i]
        else:
            for i in range(len(counts)):
                carry[i] += np.int64(np.int32(gain[i])) * counts[i] + offset[i]
        if not faults[block]:
            for i in range(len(counts)):
                sums[i] += counts[i]
                squares[i] += np.int64(counts[i]) * counts[i]
            array[BLOCKS] += 1
        # What is not sent now is carried on. A silent unit waits for a whole step, and any other rounds to the nearest.
        given = followed[block]
        for i in range(len(counts)):
            steps = max(carry[i] + ((1 << shift) >> 1 if counts[i] else 0), 0) >> shift
            carry[i] = max(carry[i] - (steps << shift), -DEEPEST_DEBT)
            given[i] = np.int32(steps) * step
        if not faults[block] and array[BLOCKS] % rule.window_blocks == 0:
            _end_window(units, array)
            if array[BLOCKS] == WINDOWS * rule.window_blocks:
                _end_epoch(trained_mean, trained_spread, rule, units, array)


@numba.njit(cache=True)
def _fault(counts: Ints, trained_spread: Ints, rule: Rule, units: Ints, array: Ints) -> int:
    total = np.int64(0)
    for i in range(len(counts)):
        total += counts[i]
    # However far the rates have wandered, a return to those of the calibration must not look like a fault.
    spikes, usual = total << _FINER, min(max(array[USUAL], rule.calibrated_total // 2), 4 * rule.calibrated_total)
    quiet, many = QUIET_SHARE * spikes < usual, usual * rule.burst_ratio >> GAIN_BITS
    array[QUIET_RUN] = array[QUIET_RUN] + 1 if quiet else 0
    fault = SOUND
    if quiet and array[QUIET_RUN] >= rule.quiet_blocks and array[QUIET_RUN] * usual >= MISSED_SPIKES:
        fault = SILENT
    elif spikes > many and _is_burst(counts, trained_spread, units, spikes, many):
        fault = BURST
    if total:  # an empty block is empty at any scale
        array[FAR_RUN], array[FAR_TOTAL] = (array[FAR_RUN] + 1, array[FAR_TOTAL] + total) if fault else (0, 0)
        if array[FAR_RUN] >= rule.far_blocks:
            array[FAR_MEAN], fault = (array[FAR_TOTAL] << _FINER) // array[FAR_RUN], FAR
    return fault


@numba.njit(cache=True)
def _is_burst(counts: Ints, trained_spread: Ints, units: Ints, spikes: int, many: int) -> bool:
    """Of a block with many spikes: whether two units in three are high, or it has far too many, or in coarse steps."""
    high, least = 0, LARGEST_COUNT
    for i in range(len(counts)):
        high += ((counts[i] << _FINER) - units[MEAN, i]) * units[GAIN, i] > 2 * trained_spread[i] << GAIN_BITS
        least = min(least, counts[i]) if counts[i] else least
    beyond_chance = spikes - MISSED_SPIKES // 2
    return least >= COARSE or beyond_chance > 2 * many or (beyond_chance > many and 3 * high >= 2 * len(counts))


@numba.njit(cache=True)
def _end_window(units: Ints, array: Ints) -> None:
    for i in range(units.shape[1]):
        scaled = units[WINDOW_SUM, i] * units[GAIN, i] >> GAIN_BITS
        array[BETWEEN] += scaled * scaled
        units[SUM, i] += units[WINDOW_SUM, i]
        units[WINDOW_SUM, i] = 0


@numba.njit(cache=True, error_model="numpy")
def _end_epoch(trained_mean: Ints, trained_spread: Ints, rule: Rule, units: Ints, array: Ints) -> None:
    blocks, size = array[BLOCKS], units.shape[1]
    all_squares, of_means, distance = 0, 0, 0
    for i in range(size):
        gain, scaled = units[GAIN, i], units[SUM, i] * units[GAIN, i] >> GAIN_BITS
        all_squares += (units[SQUARES, i] * gain >> GAIN_BITS) * gain >> GAIN_BITS
        of_means += scaled * scaled
        away = min(abs((units[SUM, i] << _FINER) // blocks - units[MEAN, i]) * gain // trained_spread[i], LARGEST_STEP)
        distance += min(away * away >> GAIN_BITS, LARGEST_STEP)
    # In movement the rates differ from window to window. At rest, only as much as the noise within a window explains.
    windows = array[BETWEEN] // rule.window_blocks
    between, within = (windows - of_means // blocks) // (WINDOWS - 1), (all_squares - windows) // (blocks - WINDOWS)
    liveliness = min((between << GAIN_BITS) // max(within, 1), 2 * array[LIVELINESS])
    resting = liveliness < max(rule.least_liveliness, (ONE + array[LIVELINESS]) // 2)
    # What is further off than any epoch of training is no movement, but another day or threshold, and is taken at once.
    rate = max(ONE - rule.usual_step * ONE // max(distance // size, 1), 0)
    if not resting:
        array[EPOCHS] = min(array[EPOCHS] + 1, rule.memory_epochs)
        rate = max(rate, ONE // array[EPOCHS])
    if rate:
        array[EPOCHS] = min(array[EPOCHS], ONE // rate)
        array[LIVELINESS] += (max(liveliness, ONE) - array[LIVELINESS]) * rate >> GAIN_BITS
        for i in range(size):
            _update(i, trained_mean[i], trained_spread[i], units, blocks, rate, resting)
    units[SUM], units[SQUARES] = 0, 0
    array[USUAL], array[BLOCKS], array[BETWEEN] = units[MEAN].sum(), 0, 0


@numba.njit(cache=True, error_model="numpy")
def _update(i: int, trained_mean: int, trained_spread: int, units: Ints, blocks: int, rate: int, resting: bool) -> None:
    """Variances have 24 bits behind the point."""
    mean, gain = (units[SUM, i] << _FINER) // blocks, units[GAIN, i]
    away, spread = mean - units[MEAN, i], (trained_spread << GAIN_BITS) // gain
    seen = (units[SQUARES, i] << 8) // blocks * 256 - (mean * mean >> 8)
    before = spread * spread >> 8
    variance = before + ((seen + ((away * away >> 8) * (ONE - rate) >> GAIN_BITS) - before) * rate >> GAIN_BITS)
    root = max(int(np.sqrt(max(variance, 0))) << 4, LEAST_SPREAD)  # a double's root is exact for these 49 bits
    wanted = min(max((trained_spread << GAIN_BITS) // root, LEAST_GAIN), MOST_GAIN)
    units[GAIN, i] = min(gain, wanted) if resting else wanted  # a rest's noise must not be scaled up to a movement
    units[MEAN, i] += away * rate >> GAIN_BITS
    units[OFFSET, i] = trained_mean - (units[GAIN, i] * units[MEAN, i] >> GAIN_BITS)
