"""Follows each unit's rate without labels, and notices a failed array. docs/new-day.md gives the method.

`rule` has the constants, and `kernel` and `plain` each apply it. `fitting` and `limits` suit it to the training data,
and `older_files` to a model that holds less. `exercise` makes counts that test it. Here are its state and its use.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reference.arrays import Bools, Floats, Ints
from reference.frontend.rates import kernel, plain, rule
from reference.frontend.rates.rule import COUNT_BITS, ONE, Rule, window_blocks
from reference.session import Session

USUAL_QUIET_RATIO = ONE // 8
_FAR_S = 2.0  # longer than any burst
_WATCHED_S = 300.0  # the memory of a model that does not follow, and only reports
_WINDOW_PRODUCTS, _EPOCH_PRODUCTS = 2, 20  # per unit, with each division and root as one


@dataclass(frozen=True)
class UnitRates:
    """This holds the units' rates and the limits of each fault, as training found them.

    Means and spreads are in counts, and all words and limits are as `rule` says.
    """

    count: float  # of the signal's own numbers in one count: 20 for rates in Hz in bins of 50 ms
    whole: bool  # the signal held whole counts only
    mean: Ints  # every day's counts are brought to these two
    spread: Ints
    first_mean: Ints  # those of the latest calibration
    first_gain: Ints
    quiet_blocks: int
    burst_ratio: int
    liveliness: int  # the usual one
    usual_step: int
    kept: Ints | None = None  # means and gains from which a recording starts, in place of the calibration's
    quiet_ratio: int = USUAL_QUIET_RATIO
    lost_share: int = ONE // 5
    stuck_blocks: int = 1


@dataclass(frozen=True)
class RateActivity:
    """This holds all that the follower remembers of a recording, in the words of `rule`."""

    units: Ints  # a row for each of a unit's words
    array: Ints
    ever_lost: Bools | None = None  # the units that were lost or gone, at any time so far

    @property
    def means_and_gains(self) -> Ints:
        return self.units[[rule.MEAN, rule.GAIN]]


def in_words(values: Floats, count: float) -> Ints:
    """Return the signal's numbers as the rule's words."""
    words = np.empty(values.shape, np.int32)
    kernel.to_words(np.ascontiguousarray(values, float).reshape(-1), (1 << COUNT_BITS) / count, words.reshape(-1))
    return words


def _rule_of(rates: UnitRates, block_s: float, memory_s: float) -> Rule:
    window = window_blocks(block_s)
    epoch_s = rule.WINDOWS * window * block_s
    return Rule(
        window_blocks=window,
        memory_epochs=max(1, round(memory_s / epoch_s)),
        far_blocks=max(1, round(_FAR_S / block_s)),
        output_bits=0 if rates.whole else COUNT_BITS,
        quiet_ratio=rates.quiet_ratio,
        quiet_blocks=rates.quiet_blocks,
        burst_ratio=rates.burst_ratio,
        lost_share=rates.lost_share,
        stuck_blocks=rates.stuck_blocks,
        least_liveliness=min(ONE + (rates.liveliness - ONE) // 3, 2 * ONE),
        usual_step=rates.usual_step,
        calibrated_total=int(rates.first_mean.sum()),
    )


class RateFollower:
    """A follower applies the rule to one recording. With a `memory_s` of 0 it only watches.

    Whole counts stay whole, so that a silent unit stays nearly free.
    """

    def __init__(self, rates: UnitRates, activity: RateActivity | None, block_s: float, memory_s: float) -> None:
        self.rates = rates
        self.follows = bool(memory_s)
        self.rule = _rule_of(rates, block_s, memory_s or _WATCHED_S)
        self.ever_lost: Bools = np.zeros(len(rates.mean), bool)
        if activity and activity.ever_lost is not None:
            self.ever_lost |= activity.ever_lost
        self._constants = np.array(self.rule, np.int64)  # numba is slow to take a tuple
        if activity:
            self._units = activity.units.copy()
            self._array = activity.array.copy()
        else:
            mean, gain = (rates.first_mean, rates.first_gain) if rates.kept is None else rates.kept
            epochs = self.rule.memory_epochs
            self._units, self._array = rule.state_at_rest(rates.mean, mean, gain, epochs, rates.liveliness)

    def step(self, counts: Floats, mended: bool = False) -> tuple[Floats, Ints]:
        """Return the counts (blocks, units) as they would have been in training, and each block's fault."""
        followed = np.empty(counts.shape)
        faults = np.empty(len(counts), np.int64)
        trained = self.rates.count, self.rates.mean, self.rates.spread, self._constants
        kernel.follow(counts, mended, *trained, self._units, self._array, followed, faults, self.ever_lost)
        return followed, faults

    @property
    def far_ratio(self) -> float:
        """Return the ratio of the counts to the usual ones, in the latest run of blocks that were far from them.

        It is 0 if there was no such run.
        """
        return float(self._array[rule.FAR_MEAN] / max(self._array[rule.USUAL], 1))

    def distances(self) -> Floats:
        """Return how far each unit's mean and spread are from those of the latest calibration, in spreads."""
        rates = self.rates
        gone = self._units[rule.PRESENCE] == rule.GONE
        mean = np.where(gone, 0, self._units[rule.MEAN])
        spread = np.where(gone, rule.LEAST_SPREAD, rates.spread * ONE / self._units[rule.GAIN])
        first_spread = rates.spread * ONE / rates.first_gain
        return np.hypot(mean - rates.first_mean, spread - first_spread) / np.sqrt((first_spread**2 + spread**2) / 2)

    def snapshot(self) -> RateActivity:
        return RateActivity(self._units.copy(), self._array.copy(), self.ever_lost.copy())


class PlainFollower(RateFollower):
    """This is the reference's follower, which shares no arithmetic with the kernel."""

    def step(self, counts: Floats, mended: bool = False) -> tuple[Floats, Ints]:
        rates = self.rates
        follower = plain.Follower(self.rule, rates.mean, rates.spread, self._units, self._array)
        followed = np.empty(counts.shape)
        faults = np.empty(len(counts), np.int64)
        for block, values in enumerate(counts):
            marked = mended or not np.isfinite(values).all()
            steps, faults[block] = follower.step(plain.in_words(values, rates.count), marked)
            followed[block] = steps * (rates.count / 2**self.rule.output_bits)
        self.ever_lost |= follower.ever_lost
        return followed, faults


def units_fired(sessions: Sequence[Session]) -> float:
    """Return how many units fire in a block, on average."""
    fired = [np.count_nonzero(block.sum(axis=0)) for session in sessions for block in session.blocks()]
    return float(np.mean(fired))


def following_operations(fired: float, units: int, block_s: float) -> tuple[float, float]:
    """Return the products and sums of a block in which so many units `fired`, with its share of a window and an epoch.

    Like a bias, a unit's offset is not counted.
    """
    shared = units * (_WINDOW_PRODUCTS + _EPOCH_PRODUCTS / rule.WINDOWS) / window_blocks(block_s)
    return 2 * fired + shared, fired
