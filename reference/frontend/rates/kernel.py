"""The rule that follows the units' rates and finds faults, compiled for speed. `plain` says the same more readably."""

import numba
import numpy as np

from reference.arrays import Bools, Floats, Ints
from reference.frontend.rates.rule import (
    ABSENT_SPIKES,
    BETWEEN,
    BLOCKS,
    BURST,
    CARRY,
    COARSE,
    COUNT_BITS,
    DEEPEST_DEBT,
    EPOCHS,
    FAR,
    FAR_MEAN,
    FAR_RUN,
    FAR_TOTAL,
    FEWEST_LOST_UNITS,
    FINER,
    FINGERPRINT,
    FINGERPRINT_FACTOR,
    GAIN,
    GAIN_BITS,
    GONE,
    IN_LOSS,
    LARGEST_COUNT,
    LARGEST_STEP,
    LEAST_GAIN,
    LEAST_SPREAD,
    LIVELINESS,
    LOSS_EPOCHS,
    LOST,
    MEAN,
    MEAN_BITS,
    MISSED_SPIKES,
    MISSING,
    MOST_GAIN,
    MOST_LOSS_EPOCHS,
    MOST_SILENT_WINDOWS,
    OFFSET,
    ONE,
    OVERDUE_SPIKES,
    PARTLY_SILENT,
    PRESENCE,
    PRESENT,
    QUIET_RUN,
    REPEATED_COUNTS,
    REPEATS,
    RETURN_SHARE,
    RETURNED,
    SILENT,
    SILENT_WINDOWS,
    SOUND,
    SQUARES,
    STUCK,
    SUM,
    TELLING_WINDOWS,
    UNHEARD,
    USUAL,
    WEAK,
    WINDOW_SUM,
    WINDOWS,
    Rule,
)


@numba.njit(cache=True)
def to_words(values: Floats, scale: float, words: Ints) -> bool:
    """Fill `words` with the scaled and rounded values, and return whether all were finite."""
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
    ever_lost: Bools,
) -> None:
    """Fill `followed` and `faults` for the blocks of `values`, and mark in `ever_lost` the units that were lost.

    A block that is faulty, or was `mended` where it had NaN, teaches nothing. A faulty one gives the usual counts, so
    that the network is ready when the signal is. So does a lost unit, as long as it is silent.
    """
    c = constants
    rule = Rule(c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8], c[9], c[10], c[11])
    counts = np.empty(len(trained_mean), np.int32)
    assert values.shape[1] == units.shape[1] == len(trained_spread) == len(counts) == len(ever_lost)
    gain, offset, carry, presence = units[GAIN], units[OFFSET], units[CARRY], units[PRESENCE]
    sums, squares = units[WINDOW_SUM], units[SQUARES]
    shift = MEAN_BITS - rule.output_bits
    step = count / (1 << rule.output_bits)
    weights = _fingerprint_weights(len(counts))
    for block in range(len(values)):
        finite = to_words(values[block], (1 << COUNT_BITS) / count, counts)
        fault = _fault(counts, weights, trained_spread, rule, units, array) if finite and not mended else MISSING
        if fault not in (SOUND, MISSING):
            for i in range(len(counts)):
                carry[i] += trained_mean[i]
        else:
            for i in range(len(counts)):
                own = np.int64(np.int32(gain[i])) * counts[i] + offset[i]
                carry[i] += trained_mean[i] if (presence[i] >= LOST) & (counts[i] == 0) else own
        # What is not sent now is carried on. A silent unit waits for a whole step, and any other rounds to the nearest.
        given = followed[block]
        for i in range(len(counts)):
            steps = max(carry[i] + ((1 << shift) >> 1 if counts[i] else 0), 0) >> shift
            carry[i] = max(carry[i] - (steps << shift), -DEEPEST_DEBT)
            given[i] = np.int32(steps) * step
        if fault == SOUND:
            for i in range(len(counts)):
                sums[i] += counts[i]
                squares[i] += np.int64(counts[i]) * counts[i]
            array[BLOCKS] += 1
            if array[BLOCKS] % rule.window_blocks == 0:
                _watch_for_loss(rule, units, array, ever_lost)
                _end_window(units, array)
            if array[BLOCKS] == WINDOWS * rule.window_blocks:
                _end_epoch(trained_mean, trained_spread, rule, units, array, ever_lost)
            if array[IN_LOSS]:
                fault = PARTLY_SILENT
        faults[block] = fault


@numba.njit(cache=True)
def _fingerprint_weights(size: int) -> Ints:
    """Return the powers of the fingerprint's factor, with which its sum can be vectorised."""
    weights = np.empty(size, np.uint32)
    power = 1
    for i in range(size - 1, -1, -1):
        weights[i] = power
        power = power * FINGERPRINT_FACTOR & 0xFFFFFFFF
    return weights


@numba.njit(cache=True)
def _fault(counts: Ints, weights: Ints, trained_spread: Ints, rule: Rule, units: Ints, array: Ints) -> int:
    total = np.int64(0)
    fingerprint = np.uint32(0)
    for i in range(len(counts)):
        total += counts[i]
        fingerprint = np.uint32(fingerprint + np.uint32(weights[i] * np.uint32(counts[i])))
    array[REPEATS] = array[REPEATS] + 1 if fingerprint == array[FINGERPRINT] else 0
    array[FINGERPRINT] = fingerprint
    spikes = total << FINER
    # However far the rates have wandered, a return to those of the calibration must not look like a fault.
    usual = min(max(array[USUAL], rule.calibrated_total // 2), 4 * rule.calibrated_total)
    quiet = spikes * ONE < usual * rule.quiet_ratio
    many = usual * rule.burst_ratio >> GAIN_BITS
    array[QUIET_RUN] = array[QUIET_RUN] + 1 if quiet else 0
    fault = SOUND
    if quiet and array[QUIET_RUN] >= rule.quiet_blocks and array[QUIET_RUN] * usual >= MISSED_SPIKES:
        fault = SILENT
    elif spikes > many and _is_burst(counts, trained_spread, units, spikes, many):
        fault = BURST
    if total:  # an empty block is empty at any scale
        array[FAR_RUN] = array[FAR_RUN] + 1 if fault else 0
        array[FAR_TOTAL] = array[FAR_TOTAL] + total if fault else 0
        if array[FAR_RUN] >= rule.far_blocks:
            array[FAR_MEAN] = (array[FAR_TOTAL] << FINER) // array[FAR_RUN]
            return FAR
    if (
        not fault
        and array[REPEATS] >= rule.stuck_blocks
        and array[REPEATS] * np.count_nonzero(counts) >= REPEATED_COUNTS
    ):
        return STUCK
    return fault


@numba.njit(cache=True)
def _is_burst(counts: Ints, trained_spread: Ints, units: Ints, spikes: int, many: int) -> bool:
    """Tell whether a block with many spikes has two units in three high, or far too many spikes, or coarse steps."""
    high, least = 0, LARGEST_COUNT
    for i in range(len(counts)):
        high += ((counts[i] << FINER) - units[MEAN, i]) * units[GAIN, i] > 2 * trained_spread[i] << GAIN_BITS
        least = min(least, counts[i]) if counts[i] else least
    beyond_chance = spikes - MISSED_SPIKES // 2
    return least >= COARSE or beyond_chance > 2 * many or (beyond_chance > many and 3 * high >= 2 * len(counts))


@numba.njit(cache=True)
def _watch_for_loss(rule: Rule, units: Ints, array: Ints, ever_lost: Bools) -> None:
    mean, sums, silent_windows, presence = units[MEAN], units[WINDOW_SUM], units[SILENT_WINDOWS], units[PRESENCE]
    blocks = rule.window_blocks
    windows = array[BLOCKS] // blocks
    spikes = missing_units = missing_mean = missing_weight = largest_weight = 0
    for i in range(len(mean)):
        spikes += sums[i] << FINER
        silent_windows[i] = 0 if sums[i] else min(silent_windows[i] + 1, MOST_SILENT_WINDOWS)
        least_spikes = blocks * mean[i] if presence[i] == LOST else 0
        if presence[i] >= LOST and RETURN_SHARE * sums[i] << FINER > least_spikes:
            presence[i] = RETURNED
        heard_windows = windows - silent_windows[i]
        if presence[i] <= PRESENT and windows % TELLING_WINDOWS == 0 and heard_windows > 0:
            as_usual = 2 * (units[SUM, i] + sums[i]) << FINER >= heard_windows * blocks * mean[i]
            presence[i] = PRESENT if as_usual else WEAK
        if _is_missing(i, rule, units):
            weight = mean[i] if presence[i] in (PRESENT, LOST) else mean[i] >> 1
            missing_mean += mean[i]
            missing_weight += weight
            largest_weight = max(largest_weight, weight)
            missing_units += 1
    # In a rest the other units slow down too.
    others_go_on = array[IN_LOSS] != 0 or 2 * spikes >= blocks * (array[USUAL] - missing_mean)
    # One noisy channel can hold any share of the spikes.
    large_share = (missing_weight - largest_weight) * ONE >= rule.lost_share * array[USUAL]
    was_in_loss = array[IN_LOSS] != 0
    array[IN_LOSS] = missing_units >= FEWEST_LOST_UNITS and large_share and others_go_on
    if array[IN_LOSS]:
        for i in range(len(mean)):
            # While a loss goes on, the brief pause of a sound unit is no part of it.
            if _is_missing(i, rule, units) and (not was_in_loss or silent_windows[i] >= TELLING_WINDOWS):
                presence[i] = LOST
                ever_lost[i] = True


@numba.njit(cache=True, inline="always")
def _is_missing(i: int, rule: Rule, units: Ints) -> bool:
    if units[PRESENCE, i] >= LOST:
        return bool(units[PRESENCE, i] == LOST)
    return _missed_spikes(i, rule, units, 1 if units[PRESENCE, i] == PRESENT else TELLING_WINDOWS) >= OVERDUE_SPIKES


@numba.njit(cache=True, inline="always")
def _is_followed(i: int, rule: Rule, units: Ints) -> bool:
    presence = units[PRESENCE, i]
    return bool(presence == WEAK or (presence <= PRESENT and _missed_spikes(i, rule, units, WINDOWS) < ABSENT_SPIKES))


@numba.njit(cache=True, inline="always")
def _missed_spikes(i: int, rule: Rule, units: Ints, least_windows: int) -> int:
    """Return the spikes that the unit has left out, or 0 if it has been silent for fewer windows."""
    silent_windows = units[SILENT_WINDOWS, i]
    return int(silent_windows * rule.window_blocks * units[MEAN, i]) if silent_windows >= least_windows else 0


@numba.njit(cache=True)
def _end_window(units: Ints, array: Ints) -> None:
    for i in range(units.shape[1]):
        scaled = units[WINDOW_SUM, i] * units[GAIN, i] >> GAIN_BITS
        array[BETWEEN] += scaled * scaled
        units[SUM, i] += units[WINDOW_SUM, i]
        units[WINDOW_SUM, i] = 0


@numba.njit(cache=True, error_model="numpy")
def _end_epoch(
    trained_mean: Ints, trained_spread: Ints, rule: Rule, units: Ints, array: Ints, ever_lost: Bools
) -> None:
    _settle_loss(units, array)
    blocks, size = array[BLOCKS], units.shape[1]
    all_squares, of_means, distance = 0, 0, 0
    for i in range(size):
        gain = units[GAIN, i]
        scaled = units[SUM, i] * gain >> GAIN_BITS
        all_squares += (units[SQUARES, i] * gain >> GAIN_BITS) * gain >> GAIN_BITS
        of_means += scaled * scaled
        if _is_followed(i, rule, units):
            away = abs((units[SUM, i] << FINER) // blocks - units[MEAN, i]) * gain // trained_spread[i]
            away = min(away, LARGEST_STEP)
            distance += min(away * away >> GAIN_BITS, LARGEST_STEP)
    # In movement the rates differ from window to window. At rest, only as much as the noise within a window explains.
    windows = array[BETWEEN] // rule.window_blocks
    between = (windows - of_means // blocks) // (WINDOWS - 1)
    within = (all_squares - windows) // (blocks - WINDOWS)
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
    array[USUAL], array[BLOCKS], array[BETWEEN] = 0, 0, 0
    for i in range(size):
        if (
            not resting
            and units[PRESENCE, i] in (UNHEARD, PRESENT)
            and _missed_spikes(i, rule, units, MOST_SILENT_WINDOWS) >= ABSENT_SPIKES
        ):
            units[PRESENCE, i] = GONE
            ever_lost[i] = True
        if rate and _is_followed(i, rule, units):
            _update(i, trained_mean[i], trained_spread[i], units, blocks, rate, resting)
        if units[PRESENCE, i] == RETURNED:
            units[PRESENCE, i] = UNHEARD
            stray = RETURN_SHARE * units[SUM, i] << FINER <= rule.window_blocks * units[MEAN, i]
            if stray and units[SILENT_WINDOWS, i]:  # it is alive and nearly silent, which is taken at once
                units[PRESENCE, i] = WEAK
                _update(i, trained_mean[i], trained_spread[i], units, blocks, ONE, False)
        if units[PRESENCE, i] != GONE:
            array[USUAL] += units[MEAN, i]
    units[SUM], units[SQUARES] = 0, 0


@numba.njit(cache=True)
def _settle_loss(units: Ints, array: Ints) -> None:
    """End a loss that has lasted too long, and give up the units that a loss has left behind."""
    presence = units[PRESENCE]
    touched = False
    for i in range(len(presence)):
        touched |= presence[i] == LOST or presence[i] == RETURNED
    array[LOSS_EPOCHS] = min(array[LOSS_EPOCHS] + 1, MOST_LOSS_EPOCHS) if touched else 0
    lasted = array[IN_LOSS] != 0 and array[LOSS_EPOCHS] == MOST_LOSS_EPOCHS
    if lasted:
        array[IN_LOSS], array[LOSS_EPOCHS] = 0, 0
    for i in range(len(presence)):
        if (
            lasted
            and presence[i] in (LOST, RETURNED)
            and RETURN_SHARE * units[SUM, i] << FINER > array[BLOCKS] * units[MEAN, i]
        ):
            presence[i] = WEAK  # it fires on and off, and that is to be followed
        elif presence[i] == LOST and not array[IN_LOSS]:
            presence[i] = GONE


@numba.njit(cache=True, error_model="numpy")
def _update(i: int, trained_mean: int, trained_spread: int, units: Ints, blocks: int, rate: int, resting: bool) -> None:
    """Move a unit's mean and gain toward the epoch's. Variances have 24 bits behind the point."""
    mean, gain = (units[SUM, i] << FINER) // blocks, units[GAIN, i]
    away, spread = mean - units[MEAN, i], (trained_spread << GAIN_BITS) // gain
    seen = (units[SQUARES, i] << 8) // blocks * 256 - (mean * mean >> 8)
    before = spread * spread >> 8
    variance = before + ((seen + ((away * away >> 8) * (ONE - rate) >> GAIN_BITS) - before) * rate >> GAIN_BITS)
    root = max(int(np.sqrt(max(variance, 0))) << 4, LEAST_SPREAD)  # a double's root is exact for these 49 bits
    wanted = min(max((trained_spread << GAIN_BITS) // root, LEAST_GAIN), MOST_GAIN)
    units[GAIN, i] = min(gain, wanted) if resting else wanted  # a rest's noise must not be scaled up to a movement
    units[MEAN, i] += away * rate >> GAIN_BITS
    units[OFFSET, i] = trained_mean - (units[GAIN, i] * units[MEAN, i] >> GAIN_BITS)
