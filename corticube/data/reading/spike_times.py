"""Checks that spike times lie on one clock: none starts anew with each trial, and none lies far from the rest."""

import math
from collections.abc import Callable, Collection

import numpy as np

from corticube.data.channels import some
from corticube.data.reading.behaviour import Span, worded
from corticube.data.reading.stamps import LONGEST_GAP_S
from reference.arrays import Array, Floats
from reference.errors import InputError, warn

Trains = dict[str, Floats]  # each unit's spike times
_ON_ONE_CLOCK = "Add each trial's start to its times, or save counts."
_UNEVEN = 0.5  # the spread of the steps between spikes, as a share of the usual one; a clock's is near 0
_LEAST_SHARE_OVERLAID = 0.2  # of the spikes
_LEAST_STRAY_DISTANCE_S = 300.0
_MOST_STRAYS = 10
_SPIKES_PER_STRAY = 20
_LONGEST_TRIAL_S = 30


def require_one_clock(where: str, trains: Collection[Array], span_s: float = 0.0) -> None:
    """Refuse units whose times, in the order in which they are stored, start anew again and again.

    Where they span more than a trial would, each may also be several units' lists joined, so that only gets a warning.
    """
    filled = [times for times in trains if len(times) > 1]
    if 2 * sum(map(_restarts, filled)) <= len(filled):
        return
    message = (
        f"The spike times of {where} rise and then restart, as if each trial had its own clock, so the trials "
        f"would lie on top of each other. {_ON_ONE_CLOCK} If they are on one clock already, sort them by time."
    )
    if span_s <= _LONGEST_TRIAL_S:
        raise InputError(message)
    warn(message)


def _restarts(times: Array) -> bool:
    """Tell times that rise and fall far back from those that are shuffled, reversed or only a little out of order."""
    times = np.asarray(times, float)
    times = times[np.isfinite(times)]
    steps = np.diff(times)
    rises = steps[steps > 0]
    falls = -steps[steps < 0]
    # In a shuffled list, or in counts, as many steps fall as rise, give or take far less than this.
    if not len(falls) or len(rises) - len(falls) < 2 * math.sqrt(len(steps)):
        return False
    fall_far = np.median(falls) > _spread(times) / 2
    uneven = _spread(rises) > _UNEVEN * np.median(rises)
    runs = np.append(0, np.cumsum(steps < 0))
    return bool(fall_far and uneven and _take_turns(times, runs))


def _spread(values: Floats) -> float:
    return float(np.ptp(np.percentile(values, [25, 75])))


def _take_turns(times: Array, trials: Array) -> bool:
    """Return whether the spikes of different trials mingle in time, which on one clock they cannot do."""
    in_time = trials[np.argsort(times, kind="stable")]
    turns = np.count_nonzero(in_time[1:] != in_time[:-1])
    return bool(turns > max(2 * len(np.unique(trials)), _LEAST_SHARE_OVERLAID * len(trials)))


def require_trials_apart(where: str, times: Array, trials: Array) -> None:
    """Refuse spikes whose trials lie on top of each other."""
    in_trial = np.ravel(trials == trials)  # a spike between trials may have NaN
    trials = np.ravel(trials)[in_trial]
    if _take_turns(np.ravel(times)[in_trial], trials):
        raise InputError(
            f"The spike times of {where} restart in each of its {len(np.unique(trials))} trials, which would lie on "
            f"top of each other. {_ON_ONE_CLOCK}"
        )


def warn_if_one_trial(where: str, units: int, span_s: Span) -> None:
    """Warn of many units within a few seconds, as a list for each unit in each trial gives."""
    if span_s[1] - span_s[0] < min(_LONGEST_TRIAL_S, units / 2):
        warn(
            f"{where} is read as {units} units, whose spikes all lie {worded(span_s)}. If each is one "
            "trial of a unit, save the times of all trials on one clock, or save counts."
        )


def span_of(trains: Trains, tick_s: float = 1.0) -> Span:
    """Return the first and the last time, apart from a few strays that lie further off than all the rest last."""
    times = np.concatenate([np.empty(0), *trains.values()])
    times = times[np.isfinite(times)]
    if not len(times):
        return 0.0, 0.0
    # A placeholder may stand in every unit. More spikes than that are a part of the recording.
    most = min(max(_MOST_STRAYS, 2 * len(trains)), len(times) // _SPIKES_PER_STRAY)
    times.partition([most, len(times) - 1 - most])
    first = np.sort(times[: most + 1])[::-1]
    last = np.sort(times[-1 - most :])
    far = max(last[0] - first[0], _LEAST_STRAY_DISTANCE_S / tick_s)
    return _last_within_reach(first, far), _last_within_reach(last, far)


def _last_within_reach(outward: Floats, far: float) -> float:
    leaps = np.flatnonzero(np.abs(np.diff(outward)) > far)
    return float(outward[leaps[0] if len(leaps) else -1])


def without_strays(where: str, trains: Trains, tick_s: float, line_of: Callable[[float], int] | None = None) -> Trains:
    """Leave out the few times that lie far from all others, with a warning. `line_of` finds a time in a table."""
    first, last = span_of(trains, tick_s)
    kept = {}
    strays = []
    for unit, times in trains.items():
        is_stray = (times < first) | (times > last)
        kept[unit] = times[~is_stray]
        for time in times[is_stray].tolist():
            place = f"line {line_of(time)}" if line_of else f"unit {unit}"
            distance_s = tick_s * max(time - last, first - time)
            strays.append(f"{tick_s * time:,.3f} s in {place} ({distance_s:,.0f} s away)")
    if strays:
        warn(
            f"The spikes of {where} run {worded((tick_s * first, tick_s * last))}. Left out as far from the rest: "
            f"{some(strays, 5)}."
        )
    if tick_s * (last - first) > LONGEST_GAP_S:
        _require_no_leap(where, tick_s * np.sort(np.concatenate(list(kept.values()))))
    return kept


def _require_no_leap(where: str, times_s: Floats) -> None:
    before = int(np.argmax(np.diff(times_s)))
    if times_s[before + 1] - times_s[before] > LONGEST_GAP_S:
        raise InputError(
            f"The spike times of {where} leap by more than a day, from {times_s[before]:,.3f} to "
            f"{times_s[before + 1]:,.3f} s, and {len(times_s) - before - 1:,} of {len(times_s):,} lie after that. "
            "Correct those that are wrong, or save each session in a file of its own."
        )
