"""Stands in for what older model files do not hold: the units' rates before format 3, and three limits before format 4.

Training is over, so only the units' means and spreads are left to tell what behaviour could do to the array.
"""

import math
from dataclasses import replace

import numpy as np

from reference.arrays import Floats
from reference.frontend.rates import RateActivity, UnitRates, rule
from reference.frontend.rates.limits import LEAST_BURST, LEAST_LOST_SHARE, LEAST_STEP
from reference.frontend.rates.rule import COUNT_BITS, LEAST_SPREAD, MEAN_BITS, ONE

# The swing of a recorded array is under 0.3 on one day, and under 0.5 over several. Above this, behaviour moves the
# whole array, which may then burst in a movement or nearly stop in a rest.
_WIDE_SWING = 0.5
_DEEP_REST_RATIO = ONE // 256
_DEEP_REST_BLOCKS = 20  # of a rest, that may be empty by chance
_RAREST_MOVEMENT = 1 / 500  # of the training's time
_LEAST_FANO_FACTOR = 0.7


def assumed_rates(mean: Floats, spread: Floats, rate_hz: float) -> UnitRates | None:
    """Return rates for a model that holds only each unit's mean and spread, or None if those are not of counts."""
    if mean.min() < 0 or not mean.any():
        return None
    # A Poisson count's variance is its mean, so their ratio is about the size of one count.
    fano_factor = float(np.median(spread[mean > 0] ** 2 / mean[mean > 0]))
    count = max(fano_factor, float(mean.max() + 8 * spread.max()) * (1 << COUNT_BITS) / rule.LARGEST_COUNT)
    centre, width = (np.rint(values / count * (1 << MEAN_BITS)).astype(np.int64) for values in (mean, spread))
    spike = rate_hz if fano_factor >= _LEAST_FANO_FACTOR * rate_hz else 1.0  # rates in Hz, or counts
    swing = _swing(mean / spike, spread / spike)
    burst_ratio = 1 + swing / math.sqrt(_RAREST_MOVEMENT) if swing > _WIDE_SWING else LEAST_BURST
    rates = UnitRates(
        count=count,
        whole=False,
        mean=centre,
        spread=np.maximum(width, LEAST_SPREAD),
        first_mean=centre,
        first_gain=np.full(len(mean), ONE),
        quiet_blocks=_DEEP_REST_BLOCKS if swing > _WIDE_SWING else 1,
        burst_ratio=round(burst_ratio * ONE),
        liveliness=ONE,
        usual_step=round(4 * LEAST_STEP * ONE),
    )
    return _with_limits(rates, swing)


def with_assumed_limits(rates: UnitRates) -> UnitRates:
    """Return the rates of a file of format 3, with the limits that its training did not look for."""
    swing = _swing(rates.mean / 2**MEAN_BITS, rates.spread / 2**MEAN_BITS)
    return _with_limits(rates, swing)


def with_all_words(activity: RateActivity) -> RateActivity:
    """Return the activity of a file of format 3, with zeros for the words that watch for losses and repeats."""
    units = np.pad(activity.units, [(0, rule.UNIT_WORDS - len(activity.units)), (0, 0)])
    return RateActivity(units, np.pad(activity.array, (0, rule.ARRAY_WORDS - len(activity.array))))


def _with_limits(rates: UnitRates, swing: float) -> UnitRates:
    if swing > _WIDE_SWING:
        rates = replace(rates, quiet_ratio=_DEEP_REST_RATIO)
    longest_silence = swing**2 / (1 + swing**2)  # the largest share of its time in which such a unit can be silent
    # The training data may have held each value for two blocks.
    return replace(rates, lost_share=round(max(longest_silence, LEAST_LOST_SHARE) * ONE), stuck_blocks=2)


def _swing(mean: Floats, spread: Floats) -> float:
    """Return the least by which the units that give three quarters of the spikes vary in their rates.

    A unit's figure is the spread that Poisson noise does not explain, over its mean. Artefacts raise it for the slow
    units alone, and behaviour that moves the whole array for all.
    """
    firing = mean > 0
    swings = np.sqrt(np.maximum(spread[firing] ** 2 - mean[firing], 0)) / mean[firing]
    order = np.argsort(swings)
    shares = np.cumsum(mean[firing][order]) / mean.sum()
    return float(swings[order][np.searchsorted(shares, 0.25)])
