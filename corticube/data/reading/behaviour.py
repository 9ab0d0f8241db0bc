"""Behaviour on a clock of its own, as tracks of a recording."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from corticube.data.reading.signals import Signals
from corticube.data.tracks import Track, column_tracks
from reference.arrays import Floats
from reference.errors import InputError, warn

Span = tuple[float, float]
# Times that rounding put this little before a sample's end belong to the next.
ROUNDING_S = 1e-9
# A value is held until the next, but for no more than this many of the series' usual steps.
_HELD_STEPS = 2.5
_PACKET_SAMPLES = 64
_BUNCHED = 0.25
_SLOWEST_STEP_S = 0.25  # of anything that is decoded


@dataclass(frozen=True)
class TimedSeries:
    """Describes a series with times of its own. Its values and times are read only if it is used."""

    name: str
    columns: int
    values: Callable[[], Floats]  # shaped (times, columns)
    times_s: Callable[[], Floats]
    stated_hz: float | None = None  # if the times follow from it
    group: str | None = None  # what holds it together with others


def worded(span: Span) -> str:
    """Return a span in words, for a message."""
    return f"from {span[0]:,.6g} to {span[1]:,.6g} s"


def _overlap_s(one: Span, other: Span) -> float:
    return min(one[1], other[1]) - max(one[0], other[0])


def agree(one: Span, other: Span) -> bool:
    """Return whether two spans overlap for at least half of the longer one."""
    return _overlap_s(one, other) >= 0.5 * max(one[1] - one[0], other[1] - other[0])


def own_span(signals: Signals, start_s: float) -> Span:
    """Return the times at which the signal starts and ends, given the first."""
    return start_s, start_s + signals.duration_s(signals.channels[0])


def timed_tracks(
    series: TimedSeries, signals: Signals, start_s: float, starts_s: Floats | None = None
) -> dict[str, Track]:
    """Make a track of each column, in which each sample gets the newest value from before its end.

    The samples follow one another from `start_s` on the series' clock, unless `starts_s` has the time of each.
    """
    rate_hz = signals.channels[0].rate_hz
    span = own_span(signals, start_s)
    count = round((span[1] - span[0]) * rate_hz)
    span = span if starts_s is None else (start_s, float(starts_s[-1]) + 1 / rate_hz)

    def sample(column: int) -> Floats:
        values = series.values()[:, column]
        times_s = checked_times(
            f"{series.name} in {signals.name}", series.times_s()[: len(values)], span, series.stated_hz
        )
        order = np.argsort(times_s, kind="stable")
        ends_s = start_s + np.arange(1, count + 1) / rate_hz if starts_s is None else starts_s + 1 / rate_hz
        times_s = times_s[order]
        wanted_s = ends_s - ROUNDING_S
        newest = np.searchsorted(times_s, wanted_s) - 1
        fresh = (newest >= 0) & (wanted_s - times_s[newest] <= _HELD_STEPS * _usual_step_s(times_s))
        return np.where(fresh, values[order][newest], np.nan)

    tracks = column_tracks(series.name, series.columns, sample, rate_hz)
    return {name: replace(track, group=series.group, own_clock=True) for name, track in tracks.items()}


def _usual_step_s(times_s: Floats) -> float:
    """Return the usual step between times. Where samples are stamped in packets, it is that between packets."""
    times_s = times_s[np.isfinite(times_s)]
    steps_s = np.diff(times_s)
    lag = max(1, min(_PACKET_SAMPLES, len(times_s) // 4))
    mean_s = np.median(times_s[lag:] - times_s[:-lag]) / lag
    return float(np.median(steps_s[steps_s > mean_s] if np.median(steps_s) < _BUNCHED * mean_s else steps_s))


def checked_times(where: str, times_s: Floats, signal: Span, stated_hz: float | None = None) -> Floats:
    """Return a series' times after checking them against the signal's span. A message gives both spans.

    Two common slips are mended, with a warning: times in milliseconds, and a period that is stated as a rate.
    """
    if np.count_nonzero(np.isfinite(times_s)) < 2:
        raise InputError(f"{where} has no two time stamps, so it cannot be placed.")
    span = (float(np.nanmin(times_s)), float(np.nanmax(times_s)))
    lasts_s = signal[1] - signal[0]
    own_s = span[1] - span[0]
    overlap_s = _overlap_s(span, signal)
    both = f"{where} runs {worded(span)}, and the signal {worded(signal)}."
    stretched = own_s > 10 * lasts_s and own_s > _SLOWEST_STEP_S * len(times_s)
    if stretched or overlap_s <= 0:
        slips = {"Its times are taken for milliseconds.": times_s / 1000}
        if stated_hz:
            period = f"Its rate of {stated_hz:g} is taken for its period, which makes {1 / stated_hz:g} Hz."
            slips = {period: times_s[0] + np.arange(len(times_s)) * stated_hz} | slips
        for slip, mended_s in slips.items():
            if agree((float(np.nanmin(mended_s)), float(np.nanmax(mended_s))), signal):
                warn(f"{both} {slip}")
                return mended_s
    if 900 * own_s < lasts_s < 1100 * own_s:
        raise InputError(f"{both} If the spike times are in milliseconds, say --unit ms.")
    advice = "Both must be in seconds on one clock. --labels takes a table with a column time_s in its place."
    if overlap_s <= 0 or (stretched and np.count_nonzero((times_s >= signal[0]) & (times_s <= signal[1])) < 3):
        raise InputError(f"{both} {advice}")
    if stretched or overlap_s < max(0.5 * min(own_s, lasts_s), 0.1 * lasts_s):
        warn(f"{both} Only where they overlap is it used. {advice}")
    return times_s
