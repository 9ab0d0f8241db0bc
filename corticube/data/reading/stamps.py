"""From a time stamp per sample to the sampling rate and the gaps.

Stamps may be exact, rounded, jittered, or shared by the samples of a packet. What tells lost samples from late ones is
that the delay lasts: every stamp for a while after a gap is further behind its sample's number than any just before.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from corticube.data.reading.signals import Gap
from reference.arrays import Floats, Ints
from reference.errors import InputError, warn

_AGREEMENT = 0.01  # between two rates; clocks drift far less
_HOST_DRIFT = 3e-4  # of a computer's clock against an amplifier's
_BEFORE_S = 1.0
_AFTER_S = 5.0  # the time that a stalled link gets to catch up
_SMOOTHED_S = 5.0
RESET_S = 0.5  # jitter never runs further backward
LONGEST_GAP_S = 86_400  # a longer jump is a break
_FEWEST_LAG = 10  # samples; over fewer, a clock's jitter does not even out
_PACKETS_SAMPLES = 512  # spans many packets


def rate_and_gaps(
    times_s: ArrayLike, name: str, stated_hz: float | None = None, given_hz: float | None = None
) -> tuple[float, list[Gap]]:
    """Return the sampling rate and the gaps of samples with these time stamps.

    The rate is the user's (`given_hz`), or else the file's (`stated_hz`), or else that of the stamps. A rate that the
    stamps contradict gets a warning.

    `times_s` has any origin, and NaN for a missing stamp. Where the stamps run backward there is a break of unknown
    length.
    """
    claimed_hz = given_hz or stated_hz
    stamps_s, resets = _without_resets(np.asarray(times_s, float))
    if len(stamps_s) < 2 or stamps_s[-1] <= stamps_s[0]:
        if not claimed_hz:
            raise InputError(f"The time stamps of {name} do not rise, so they give no rate. Give it with --rate.")
        return claimed_hz, []
    if not stated_hz and _come_at_random(stamps_s):
        _report_spike_like(name, given_hz)
    step_s = _usual_step(stamps_s, claimed_hz)
    for _ in range(2):  # each of the two sharpens the other
        resumed = _resumptions(stamps_s, step_s)
        step_s = _fitted_step(stamps_s, step_s, resumed)
    measured_hz = _plainest_rate(stamps_s, step_s, resumed)
    rate_hz = claimed_hz or measured_hz
    if abs(rate_hz / measured_hz - 1) > _AGREEMENT:
        warn(
            f"{name} is read at {rate_hz:g} Hz, as {'--rate says' if given_hz else 'it states'}, but its time stamps "
            f"give {measured_hz:g} Hz. If they are right, use --rate {measured_hz:g}."
        )
    lost = dict(zip(resumed.tolist(), np.rint(_lost_s(stamps_s, step_s, resumed) * rate_hz).tolist(), strict=True))
    lost = {first: count for first, count in lost.items() if count > 0} | dict.fromkeys(resets.tolist(), 0)
    return rate_hz, [Gap(first / rate_hz, count / rate_hz) for first, count in sorted(lost.items())]


def _come_at_random(stamps_s: Floats) -> bool:
    """Return whether the stamps come as spikes do. A clock's jitter evens out over many samples, and theirs adds up."""
    lag = min(len(stamps_s) // 10, _PACKETS_SAMPLES)
    if lag < _FEWEST_LAG:
        return False
    least_s, low_s, usual_s, high_s = np.percentile(np.diff(stamps_s), [1, 25, 50, 75])
    short_s, long_s = np.percentile(stamps_s[lag:] - stamps_s[:-lag], [25, 75])
    in_packets = low_s < 0.1 * short_s / lag
    if least_s < 0 or in_packets:
        return False
    spread_s = high_s - low_s
    return bool(spread_s > usual_s and long_s - short_s > 0.5 * np.sqrt(lag) * spread_s)


def _report_spike_like(name: str, given_hz: float | None) -> None:
    message = (
        f"The times in {name} come at random, as spikes do and samples do not. Spike times need their units: in a "
        "table, name that column with --column unit=NAME; from another file, save a table of time_s and unit."
    )
    if not given_hz:
        raise InputError(f"{message} If they are samples after all, give --rate.")
    warn(f"{message} They are read as samples, as --rate says.")


def placed_s(moments_s: ArrayLike, times_s: Floats, rate_hz: float, gaps: Sequence[Gap]) -> Floats:
    """Convert moments on the clock of the rising stamps `times_s` to the recording's own time.

    An amplifier's clock drifts against a computer's, so each is placed by the samples around it, with their jitter
    smoothed away.
    """
    firsts = [round(gap.at_s * rate_hz) for gap in gaps]
    own_s = np.arange(len(times_s)) / rate_hz
    own_s += np.repeat(np.cumsum([0, *(gap.duration_s for gap in gaps)]), np.diff([0, *firsts, len(times_s)]))
    smooth_s = np.maximum.accumulate(np.concatenate([_smoothed(part, rate_hz) for part in np.split(times_s, firsts)]))
    moments = np.asarray(moments_s, float)
    within_s = np.clip(moments, smooth_s[0], smooth_s[-1])
    return np.round(np.interp(within_s, smooth_s, own_s) + (moments - within_s), 6) + 0.0


def _smoothed(stretch_s: Floats, rate_hz: float) -> Floats:
    numbers = np.arange(len(stretch_s))
    step_s = (stretch_s[-1] - stretch_s[0]) / max(1, len(stretch_s) - 1)
    parts = np.array_split(numbers, max(1, min(len(numbers), round(len(numbers) / rate_hz / _SMOOTHED_S))))
    delays_s = _delays_s(stretch_s, step_s)
    usual_s = [np.median(delays_s[part]) for part in parts]
    return np.interp(numbers, [part.mean() for part in parts], usual_s) + step_s * numbers


def _without_resets(times_s: Floats) -> tuple[Floats, Ints]:
    """Return stamps from 0 that run on where the clock was set, and the samples at which it was."""
    known = np.flatnonzero(np.isfinite(times_s))
    if len(known) < 2:
        return np.empty(0), np.empty(0, int)
    numbers = np.arange(len(times_s))
    slope_s = np.median(np.diff(times_s[known]) / np.diff(known))
    stamps_s = np.interp(numbers, known, times_s[known] - times_s[known[0]] - slope_s * known) + slope_s * numbers
    steps_s = np.diff(stamps_s)
    if steps_s.min() >= -RESET_S:
        return stamps_s, np.empty(0, int)
    # A clock that is set back may be set forward again, and that is no lost time.
    jumps = (steps_s < -RESET_S) | (steps_s > max(RESET_S, -steps_s.min() / 2))
    return np.append(0, np.cumsum(np.where(jumps, slope_s, steps_s))), np.flatnonzero(jumps) + 1


def _usual_step(stamps_s: Floats, claimed_hz: float | None) -> float:
    steps_s = np.diff(stamps_s)
    lag = max(1, min(_PACKETS_SAMPLES, len(stamps_s) // 4))
    over_packets_s = float(np.median(stamps_s[lag:] - stamps_s[:-lag])) / lag or float(steps_s.mean())
    if claimed_hz and abs(over_packets_s * claimed_hz - 1) < _AGREEMENT:
        return 1 / claimed_hz
    regular = np.abs(steps_s - np.median(steps_s)) < 0.55 * np.median(steps_s)
    return float(steps_s[regular].mean()) if regular.mean() > 0.9 else over_packets_s


def _delays_s(stamps_s: Floats, step_s: float) -> Floats:
    """Return how far each stamp lies behind the time that its sample's number gives."""
    return stamps_s - step_s * np.arange(len(stamps_s))


def _jitter_s(delays_s: Floats, step_s: float) -> float:
    """Return the usual range of the delays within a quarter of a second."""
    length = max(2, min(round(0.25 / step_s), len(delays_s) // 4))
    ranges_s = np.ptp(delays_s[: len(delays_s) // length * length].reshape(-1, length), axis=1)
    return float(np.percentile(ranges_s, 25))


def _resumptions(stamps_s: Floats, step_s: float) -> Ints:
    """Return the first sample after each gap."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    delays_s = _delays_s(stamps_s, step_s)
    before, after = (max(1, min(round(span_s / step_s), len(delays_s))) for span_s in (_BEFORE_S, _AFTER_S))
    latest_s = maximum_filter1d(delays_s, before, mode="nearest", origin=(before - 1) // 2)
    earliest_s = minimum_filter1d(delays_s, after, mode="nearest", origin=-(after // 2))
    least_s = np.full(len(delays_s) - 1, 0.5 * step_s)
    # Near either end, few stamps vouch for the delay.
    least_s[:before] = least_s[-before:] = 0.5 * step_s + 2 * _jitter_s(delays_s, step_s)
    return np.flatnonzero(earliest_s[1:] - latest_s[:-1] > least_s) + 1


def _on_time(delays_s: Floats) -> Ints:
    """Return the samples of an unbroken stretch that no stall has held up."""
    distances_s = np.abs(delays_s - np.median(delays_s))
    return np.flatnonzero(distances_s <= 3 * np.percentile(distances_s, 75))


def _fitted_step(stamps_s: Floats, step_s: float, resumed: Ints) -> float:
    """Fit the time between samples by least squares, with an offset for each unbroken stretch."""
    moment = inertia = 0.0
    for delays_s in np.split(_delays_s(stamps_s, step_s), resumed):
        numbers = _on_time(delays_s)
        centred = numbers - numbers.mean()
        moment += float(centred @ (delays_s[numbers] - delays_s[0]))
        inertia += float(centred @ centred)
    return max(step_s / 2, step_s + moment / inertia) if inertia else step_s


def _lost_s(stamps_s: Floats, step_s: float, resumed: Ints) -> Floats:
    stretches = np.split(_delays_s(stamps_s, step_s), resumed)
    near = max(1, round(_BEFORE_S / step_s))
    pairs = itertools.pairwise(stretches)
    return np.array([np.median(later[:near]) - np.median(earlier[-near:]) for earlier, later in pairs])


def _plainest_rate(stamps_s: Floats, step_s: float, resumed: Ints) -> float:
    """Return the rate with no more digits than the stamps vouch for.

    Two recordings of one amplifier then get one rate.
    """
    longest_s = max(np.split(_delays_s(stamps_s, step_s), resumed), key=len)
    scatter_s = float(np.ptp(longest_s[_on_time(longest_s)]))
    doubt = max(1e-9, min(scatter_s / (len(longest_s) * step_s), _AGREEMENT), _HOST_DRIFT * (scatter_s > step_s))
    rounded = (round(1 / step_s, digits) for digits in range(10))
    return float(next((rate_hz for rate_hz in rounded if abs(rate_hz * step_s - 1) <= doubt), 1 / step_s))
