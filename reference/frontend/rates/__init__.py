"""Follows each unit's rate without labels, and notices a failed array. docs/new-day.md gives the method.

`kernel` is the rule, in integers, and `fitting` finds its constants. Here are its state and its use on real numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reference.arrays import Floats, Ints
from reference.frontend.rates import kernel
from reference.frontend.rates.kernel import COUNT_BITS, Rule
from reference.session import Session

WINDOW_S = 0.5
_FAR_S = 2.0  # longer than any burst
_WATCHED_S = 300.0  # the memory of a model that does not follow, and only reports


@dataclass(frozen=True)
class UnitRates:
    """What training found. Means and spreads are in counts, and all words are as `kernel` says."""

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


@dataclass(frozen=True)
class RateActivity:
    units: Ints  # a row for each of the kernel's words per unit
    array: Ints

    @property
    def means_and_gains(self) -> Ints:
        return self.units[[kernel.MEAN, kernel.GAIN]]


def window_blocks(block_s: float) -> int:
    return max(2, round(WINDOW_S / block_s))


def in_words(values: Floats, count: float) -> Ints:
    words = np.empty(values.shape, np.int32)
    kernel.to_words(np.ascontiguousarray(values, float).reshape(-1), (1 << COUNT_BITS) / count, words.reshape(-1))
    return words


class RateFollower:
    """With a `memory_s` of 0 it only watches. Whole counts stay whole, so that a silent unit stays nearly free."""

    def __init__(self, rates: UnitRates, activity: RateActivity | None, block_s: float, memory_s: float) -> None:
        self.rates, self.follows = rates, bool(memory_s)
        window = window_blocks(block_s)
        epoch_s = kernel.WINDOWS * window * block_s
        memory = max(1, round((memory_s or _WATCHED_S) / epoch_s))
        self.rule = Rule(
            window_blocks=window,
            memory_epochs=memory,
            far_blocks=max(1, round(_FAR_S / block_s)),
            output_bits=0 if rates.whole else COUNT_BITS,
            quiet_blocks=rates.quiet_blocks,
            burst_ratio=rates.burst_ratio,
            least_liveliness=min(kernel.ONE + (rates.liveliness - kernel.ONE) // 3, 2 * kernel.ONE),
            usual_step=rates.usual_step,
            calibrated_total=int(rates.first_mean.sum()),
        )
        self._constants = np.array(self.rule, np.int64)  # numba is slow to take a tuple
        if activity:
            self._units, self._array = activity.units.copy(), activity.array.copy()
        else:
            mean, gain = (rates.first_mean, rates.first_gain) if rates.kept is None else rates.kept
            self._units, self._array = kernel.at_rest(rates.mean, mean, gain, memory, rates.liveliness)

    def step(self, counts: Floats, mended: bool = False) -> tuple[Floats, Ints]:
        """Counts (blocks, units) as they would have been in training, and each block's fault."""
        rates, followed, faults = self.rates, np.empty(counts.shape), np.empty(len(counts), np.int64)
        state = self._units, self._array
        kernel.follow(counts, mended, rates.count, rates.mean, rates.spread, self._constants, *state, followed, faults)
        return followed, faults

    @property
    def far_ratio(self) -> float:
        """Of the counts to the usual ones, in the latest run of blocks that were far from them; 0 if there was none."""
        return float(self._array[kernel.FAR_MEAN] / max(self._array[kernel.USUAL], 1))

    def distances(self) -> Floats:
        """How far each unit's mean and spread are from those of the latest calibration, in spreads."""
        rates = self.rates
        before, now = (rates.spread * kernel.ONE / gain for gain in (rates.first_gain, self._units[kernel.GAIN]))
        return np.hypot(self._units[kernel.MEAN] - rates.first_mean, now - before) / np.sqrt((before**2 + now**2) / 2)

    def snapshot(self) -> RateActivity:
        return RateActivity(self._units.copy(), self._array.copy())


def units_fired(sessions: Sequence[Session]) -> float:
    """In a block, on average."""
    return float(np.mean([np.count_nonzero(block.sum(axis=0)) for each in sessions for block in each.blocks()]))


def following_operations(fired: float, units: int, block_s: float) -> tuple[float, float]:
    """The products and sums of a block in which so many units `fired`, with its share of a window's and an epoch's.

    Like a bias, a unit's offset is not counted.
    """
    shared = units * (kernel.WINDOW_PRODUCTS + kernel.EPOCH_PRODUCTS / kernel.WINDOWS) / window_blocks(block_s)
    return 2 * fired + shared, fired
