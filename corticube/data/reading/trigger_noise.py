"""Tells noise on an input that is named like a trigger from the codes of a trigger."""

import numpy as np

from reference.arrays import Floats, Ints

_FEWEST_CHANGES = 20  # fewer tell nothing
_FASTEST_CUES_HZ = 20.0  # of changes; beyond it only a steady train of pulses is sound
_FASTEST_SWING_HZ = 50.0
_FLICKER_HZ = 4.0
_FLICKER_SHARE = 0.2  # of the samples
_FLICKER_SAMPLES = 2
_MANY_CODES = 20


def is_noise(values: Floats, rate_hz: float) -> bool:
    """Return whether a channel changes as an analog input does, and no list of cues would."""
    values = values[np.isfinite(values)]
    codes = np.rint(values)
    changes = np.flatnonzero(codes[1:] != codes[:-1])
    if len(changes) < _FEWEST_CHANGES:
        return False
    # A trigger jumps to its next code, where a drifting voltage only creeps past a rounding edge.
    if np.median(np.abs(values[changes + 1] - values[changes])) < 0.5:
        return True
    changes_hz = rate_hz * len(changes) / len(values)
    if changes_hz > _FASTEST_CUES_HZ and _are_erratic(changes):
        return True
    if not _leaves_both_ways(codes):
        return False
    return changes_hz > _FASTEST_SWING_HZ or _flickers(codes, changes, changes_hz) or _wanders(codes, changes)


def _are_erratic(changes: Ints) -> bool:
    """Return whether the changes come without a steady period.

    A pulse makes two changes, so the time from each change to the next but one is a train's period.
    """
    low, usual, high = np.percentile(changes[2:] - changes[:-2], [25, 50, 75])
    return bool(high - low > usual / 2)


def _leaves_both_ways(codes: Floats) -> bool:
    """Return whether the codes lie on both sides of their middle, as noise does and pulses mostly do not."""
    middle = np.median(codes)
    rarer, commoner = sorted([np.count_nonzero(codes < middle), np.count_nonzero(codes > middle)])
    return rarer > commoner / 10


def _flickers(codes: Floats, changes: Ints, changes_hz: float) -> bool:
    """Return whether it leaves its middle often, and for only a sample or two."""
    away = codes[changes[:-1] + 1] != np.median(codes)
    often = changes_hz > _FLICKER_HZ or len(changes) > _FLICKER_SHARE * len(codes)
    return bool(often and np.median(np.diff(changes)[away]) <= _FLICKER_SAMPLES)


def _wanders(codes: Floats, changes: Ints) -> bool:
    """Return whether it moves up and down through many values, in small steps."""
    steps = codes[changes + 1] - codes[changes]
    small = np.median(np.abs(steps)) <= np.ptp(codes) / _MANY_CODES
    return bool(small and 0.25 < np.mean(steps > 0) < 0.75 and len(np.unique(codes[changes])) > _MANY_CODES)
