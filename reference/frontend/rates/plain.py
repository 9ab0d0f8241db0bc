"""The rule that follows the units' rates and finds faults, in plain numpy. `verify` holds the kernel against it."""

import math

import numpy as np

from reference.arrays import Bools, Floats, Ints
from reference.frontend.rates import rule
from reference.frontend.rates.rule import GONE, LOST, ONE, PRESENT, RETURNED, UNHEARD, WEAK, WINDOWS, Rule

_WORD = 2**rule.COUNT_BITS  # one count
_TO_MEAN = 2**rule.FINER  # from a count's word to a mean's


def in_words(values: Floats, count: float) -> Ints:
    """Return a block's values as words, where one count is `count` of them. NaN gives 0."""
    words = np.floor(np.nan_to_num(values * (_WORD / count)) + 0.5)
    return np.clip(words, 0, rule.LARGEST_COUNT).astype(np.int64)


class Follower:
    """This follower applies the rule in place, on the words of the `units` and of the `array`."""

    def __init__(self, limits: Rule, trained_mean: Ints, trained_spread: Ints, units: Ints, array: Ints) -> None:
        self.limits = limits
        self.trained_mean = trained_mean
        self.trained_spread = trained_spread
        self.array = array
        self.mean = units[rule.MEAN]
        self.gain = units[rule.GAIN]
        self.offset = units[rule.OFFSET]
        self.carry = units[rule.CARRY]
        self.window_sum = units[rule.WINDOW_SUM]
        self.epoch_sum = units[rule.SUM]
        self.epoch_squares = units[rule.SQUARES]
        self.silent_windows = units[rule.SILENT_WINDOWS]
        self.presence = units[rule.PRESENCE]
        self.ever_lost: Bools = np.zeros(len(trained_mean), bool)

    def step(self, counts: Ints, marked: bool) -> tuple[Ints, int]:
        """Return the steps that each unit sends in this block, and the block's fault."""
        fault = rule.MISSING if marked else self._find_fault(counts)
        if fault in (rule.SOUND, rule.MISSING):
            stands_in = np.isin(self.presence, (LOST, GONE)) & (counts == 0)
            wanted = np.where(stands_in, self.trained_mean, self.gain * counts + self.offset)
        else:
            wanted = self.trained_mean
        steps = self._send(wanted, fired=counts > 0)
        if fault != rule.SOUND:
            return steps, fault
        self._learn(counts)
        return steps, rule.PARTLY_SILENT if self.array[rule.IN_LOSS] else rule.SOUND

    def _send(self, wanted: Ints, fired: Bools) -> Ints:
        """Send whole steps, and carry the rest on. A unit that fired rounds to the nearest, and any other down."""
        step = 2 ** (rule.MEAN_BITS - self.limits.output_bits)
        owed = self.carry + wanted
        steps = np.maximum(owed + fired * (step // 2), 0) // step
        self.carry[:] = np.maximum(owed - steps * step, -rule.DEEPEST_DEBT)
        return steps

    def _find_fault(self, counts: Ints) -> int:
        array = self.array
        calibrated = self.limits.calibrated_total
        total = int(counts.sum())
        usual = int(np.clip(array[rule.USUAL], calibrated // 2, 4 * calibrated))
        stuck = self._is_stuck(counts)
        if self._is_silent(total * _TO_MEAN, usual):
            fault = rule.SILENT
        elif self._is_burst(counts, usual):
            fault = rule.BURST
        else:
            if total:
                array[rule.FAR_RUN] = array[rule.FAR_TOTAL] = 0
            return rule.STUCK if stuck else rule.SOUND
        if not total:
            return fault
        array[rule.FAR_RUN] += 1
        array[rule.FAR_TOTAL] += total
        if array[rule.FAR_RUN] < self.limits.far_blocks:
            return fault
        array[rule.FAR_MEAN] = array[rule.FAR_TOTAL] * _TO_MEAN // array[rule.FAR_RUN]
        return rule.FAR

    def _is_stuck(self, counts: Ints) -> bool:
        fingerprint = 0
        for count in counts.tolist():
            fingerprint = (fingerprint * rule.FINGERPRINT_FACTOR + count) % 2**32
        repeats = int(self.array[rule.REPEATS]) + 1 if fingerprint == self.array[rule.FINGERPRINT] else 0
        self.array[rule.FINGERPRINT] = fingerprint
        self.array[rule.REPEATS] = repeats
        return repeats >= self.limits.stuck_blocks and repeats * int(np.sum(counts > 0)) >= rule.REPEATED_COUNTS

    def _is_silent(self, spikes: int, usual: int) -> bool:
        quiet = spikes * ONE < usual * self.limits.quiet_ratio
        run = int(self.array[rule.QUIET_RUN]) + 1 if quiet else 0
        self.array[rule.QUIET_RUN] = run
        return run >= self.limits.quiet_blocks and run * usual >= rule.MISSED_SPIKES

    def _is_burst(self, counts: Ints, usual: int) -> bool:
        spikes = int(counts.sum()) * _TO_MEAN
        many = usual * self.limits.burst_ratio // ONE
        if spikes <= many:
            return False
        coarse = counts[counts > 0].min() >= rule.COARSE
        beyond_chance = spikes - rule.MISSED_SPIKES // 2
        high = (counts * _TO_MEAN - self.mean) * self.gain > 2 * self.trained_spread * ONE
        widespread = 3 * high.sum() >= 2 * len(counts)
        return bool(coarse or beyond_chance > 2 * many or (beyond_chance > many and widespread))

    def _learn(self, counts: Ints) -> None:
        self.window_sum += counts
        self.epoch_squares += counts**2
        self.array[rule.BLOCKS] += 1
        windows, rest = divmod(int(self.array[rule.BLOCKS]), self.limits.window_blocks)
        if rest:
            return
        self._judge_presence(windows)
        self._watch_for_loss()
        self.array[rule.BETWEEN] += np.sum((self.window_sum * self.gain // ONE) ** 2)
        self.epoch_sum += self.window_sum
        self.window_sum[:] = 0
        if windows == WINDOWS:
            self._settle_loss()
            self._end_epoch()

    def _judge_presence(self, windows: int) -> None:
        """Note which units fired in the epoch's latest window, and which of them fire as their running means say."""
        expected = self.mean * self.limits.window_blocks
        silent_windows = np.minimum(self.silent_windows + 1, rule.MOST_SILENT_WINDOWS)
        self.silent_windows[:] = np.where(self.window_sum > 0, 0, silent_windows)
        back = rule.RETURN_SHARE * self.window_sum * _TO_MEAN > expected
        self.presence[back & (self.presence == LOST)] = RETURNED
        self.presence[(self.window_sum > 0) & (self.presence == GONE)] = RETURNED
        if windows % rule.TELLING_WINDOWS == 0:
            heard_windows = windows - self.silent_windows  # up to the unit's last spike
            as_usual = 2 * (self.epoch_sum + self.window_sum) * _TO_MEAN >= heard_windows * expected
            judged = np.isin(self.presence, (UNHEARD, WEAK, PRESENT)) & (heard_windows > 0)
            self.presence[judged] = np.where(as_usual, PRESENT, WEAK)[judged]

    def _overdue(self, least_windows: int, least_spikes: int = rule.OVERDUE_SPIKES) -> Bools:
        """Return the units that have been silent for so many windows, and have left out so many spikes."""
        missed_spikes = self.silent_windows * self.limits.window_blocks * self.mean
        return (self.silent_windows >= least_windows) & (missed_spikes >= least_spikes)

    def _watch_for_loss(self) -> None:
        """Find out whether many units are overdue at once, while the others go on."""
        blocks = self.limits.window_blocks
        usual = int(self.array[rule.USUAL])
        doubted = ~np.isin(self.presence, (PRESENT, LOST))
        overdue = np.where(doubted, self._overdue(rule.TELLING_WINDOWS), self._overdue(1))
        missing = (overdue & (self.presence != GONE)) | (self.presence == LOST)
        # The busiest is left out, since one noisy channel can hold any share of the spikes.
        weights = np.sort(np.where(doubted, self.mean // 2, self.mean)[missing])[:-1]
        many = missing.sum() >= rule.FEWEST_LOST_UNITS and weights.sum() * ONE >= self.limits.lost_share * usual
        others_go_on = 2 * self.window_sum.sum() * _TO_MEAN >= (usual - self.mean[missing].sum()) * blocks
        if self.array[rule.IN_LOSS]:
            missing &= self.silent_windows >= rule.TELLING_WINDOWS  # a sound unit's brief pause is no part of the loss
        self.array[rule.IN_LOSS] = many and (others_go_on or self.array[rule.IN_LOSS])
        if self.array[rule.IN_LOSS]:
            self.presence[missing] = LOST
            self.ever_lost |= missing

    def _settle_loss(self) -> None:
        array = self.array
        touched = np.isin(self.presence, (LOST, RETURNED))
        if touched.any():
            array[rule.LOSS_EPOCHS] = min(array[rule.LOSS_EPOCHS] + 1, rule.MOST_LOSS_EPOCHS)
        else:
            array[rule.LOSS_EPOCHS] = 0
        if array[rule.IN_LOSS] and array[rule.LOSS_EPOCHS] == rule.MOST_LOSS_EPOCHS:
            array[rule.IN_LOSS] = array[rule.LOSS_EPOCHS] = 0
            fires = rule.RETURN_SHARE * self.epoch_sum * _TO_MEAN > self.mean * array[rule.BLOCKS]
            self.presence[fires & touched] = WEAK
        if not array[rule.IN_LOSS]:
            self.presence[self.presence == LOST] = GONE

    def _end_epoch(self) -> None:
        array = self.array
        present = np.isin(self.presence, (UNHEARD, PRESENT))
        followed = (self.presence == WEAK) | (present & ~self._overdue(WINDOWS, rule.ABSENT_SPIKES))
        liveliness = min(self._liveliness(), 2 * int(array[rule.LIVELINESS]))
        resting = liveliness < self.limits.least_liveliness or liveliness < (ONE + array[rule.LIVELINESS]) // 2
        rate = self._rate_of_a_jump(followed)
        if not resting:
            gone = present & self._overdue(rule.MOST_SILENT_WINDOWS, rule.ABSENT_SPIKES)
            self.presence[gone] = GONE
            self.ever_lost |= gone
            array[rule.EPOCHS] = min(array[rule.EPOCHS] + 1, self.limits.memory_epochs)
            rate = max(rate, ONE // int(array[rule.EPOCHS]))
        if rate:
            array[rule.EPOCHS] = min(array[rule.EPOCHS], ONE // rate)
            array[rule.LIVELINESS] += (max(liveliness, ONE) - array[rule.LIVELINESS]) * rate // ONE
            self._update(followed, rate, resting)
        self._settle_returns()
        self.epoch_sum[:] = self.epoch_squares[:] = 0
        array[rule.USUAL] = self.mean[self.presence != GONE].sum()
        array[rule.BLOCKS] = array[rule.BETWEEN] = 0

    def _settle_returns(self) -> None:
        """Watch the returned units anew. One that gave only stray spikes is nearly silent, which is taken at once."""
        returned = self.presence == RETURNED
        stray = rule.RETURN_SHARE * self.epoch_sum * _TO_MEAN <= self.mean * self.limits.window_blocks
        nearly_silent = returned & stray & (self.silent_windows > 0)
        self.presence[returned] = UNHEARD
        self.presence[nearly_silent] = WEAK
        self._update(nearly_silent, ONE, resting=False)

    def _epoch_mean(self) -> Ints:
        return self.epoch_sum * _TO_MEAN // self.array[rule.BLOCKS]

    def _liveliness(self) -> int:
        """Return the variance between the epoch's windows over that within them, as an analysis of variance does."""
        blocks = int(self.array[rule.BLOCKS])
        of_blocks = int(np.sum(self.epoch_squares * self.gain // ONE * self.gain // ONE))
        of_windows = int(self.array[rule.BETWEEN]) // self.limits.window_blocks
        of_epoch = int(np.sum((self.epoch_sum * self.gain // ONE) ** 2)) // blocks
        between = (of_windows - of_epoch) // (WINDOWS - 1)
        within = (of_blocks - of_windows) // (blocks - WINDOWS)
        return between * ONE // max(within, 1)

    def _rate_of_a_jump(self, followed: Bools) -> int:
        """Return the share of the epoch's distance from the running means that no epoch of training would explain."""
        spreads_away = np.abs(self._epoch_mean() - self.mean) * self.gain // self.trained_spread
        squares = np.minimum(np.minimum(spreads_away, rule.LARGEST_STEP) ** 2 // ONE, rule.LARGEST_STEP)
        distance = max(int(squares[followed].sum()) // len(squares), 1)
        return max(ONE - self.limits.usual_step * ONE // distance, 0)

    def _update(self, followed: Bools, rate: int, resting: bool) -> None:
        """Mix the running mean and variance with the epoch's. Variances have 24 bits behind the point."""
        epoch_mean = self._epoch_mean()
        away = epoch_mean - self.mean
        old_variance = (self.trained_spread * ONE // self.gain) ** 2 // 256
        epoch_variance = self.epoch_squares * 256 // self.array[rule.BLOCKS] * 256 - epoch_mean**2 // 256
        from_the_move = away**2 // 256 * (ONE - rate) // ONE
        variance = old_variance + (epoch_variance + from_the_move - old_variance) * rate // ONE
        roots = np.array([math.isqrt(max(value, 0)) for value in variance.tolist()])
        spread = np.maximum(16 * roots, rule.LEAST_SPREAD)
        gain = np.clip(self.trained_spread * ONE // spread, rule.LEAST_GAIN, rule.MOST_GAIN)
        if resting:
            gain = np.minimum(gain, self.gain)
        self.gain[followed] = gain[followed]
        self.mean[followed] += (away * rate // ONE)[followed]
        self.offset[:] = self.trained_mean - self.gain * self.mean // ONE
