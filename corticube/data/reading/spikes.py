"""Spikes, whatever holds them: how times become counts, how counts change their bins, and which columns are counts."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from corticube.data.channels import BRAIN, some
from corticube.data.reading.behaviour import ROUNDING_S, Span, agree, worded
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import Channel, Gap, Signals
from corticube.data.reading.spike_times import Trains as Trains
from corticube.data.reading.spike_times import require_one_clock, span_of, without_strays
from corticube.data.reading.units import COUNT, SECONDS_PER
from corticube.data.recording import SampleReader
from reference.arrays import Array, Bools, Floats, Ints
from reference.errors import InputError, warn

NOISE, NO_COUNTS = "noise", "no counts"  # kinds of channel
BIN_RATE_HZ = 1000.0  # a block of any whole number of milliseconds is then a whole number of bins
SLOWEST_CLOCK_HZ = 5000.0  # nobody bins so finely, and no spike sorter samples more slowly
_LONGEST_INTERVAL_S = 10.0  # usual between a unit's spikes; with more, the times are hardly seconds
_SHORTEST_PAUSE_S = 0.5
_PAUSE_EDGE_S = 0.1  # spikes may go on for so long after the samples stop
_SAMPLED_BINS = 10_000
_LEAST_SHARE_EMPTY = 0.05
_FEWEST_UNITS = 4
_LEAST_SHARE_UNITS = 0.6
_LEAST_CHANGE = 0.3
_TIMES_USUAL_PEAK = 5
_SMOOTH = 0.3  # the variance of the steps, as a share of that of the values


def trains_of(times: Array, *ids: Array) -> Trains:
    """Group a list of spikes into each unit's times.

    Several ids, such as the electrode's and the unit's own, are joined by dots to name the unit.
    """
    labels, codes = zip(*(np.unique(np.ravel(column), return_inverse=True) for column in ids), strict=True)
    joint = np.ravel_multi_index(codes, [len(distinct) for distinct in labels])
    order = np.argsort(joint, kind="stable")
    units, firsts = np.unique(joint[order], return_index=True)
    parts = zip(*map(np.take, labels, np.unravel_index(units, [len(distinct) for distinct in labels])), strict=True)
    return dict(zip(map(unit_name, parts), np.split(np.ravel(times).astype(float)[order], firsts[1:]), strict=True))


def unit_name(ids: Sequence[object]) -> str:
    """Join a unit's ids with dots."""
    return ".".join(part.strip() if isinstance(part, str) else f"{part:.15g}" for part in ids)


def seconds_per_tick(
    name: str, trains: Trains, options: ReadOptions, clock_hz: float | None = None, behaviour: Span | None = None
) -> float:
    """Return the seconds that one unit of the spike times stands for, in a file that does not say.

    `clock_hz` is a rate that the file states.
    """
    if options.time_unit:
        return SECONDS_PER[options.time_unit]
    span = span_of(trains)
    whole = not any(np.any(times[np.isfinite(times)] % 1) for times in trains.values())
    clock_hz = next(
        (rate_hz for rate_hz in (options.rate_hz, clock_hz) if rate_hz and rate_hz >= SLOWEST_CLOCK_HZ), None
    )
    if whole and clock_hz:
        return 1 / clock_hz
    beside = f", and its behaviour {worded(behaviour)}" if behaviour else ""
    if behaviour and not agree(span, behaviour) and agree((span[0] / 1000, span[1] / 1000), behaviour):
        warn(f"The spike times of {name} run {worded(span)}{beside}. They are taken for milliseconds.")
        return SECONDS_PER["ms"]
    intervals = [np.median(np.diff(np.sort(times))) for times in trains.values() if len(times) > 1]
    if whole or np.median(intervals or [0]) > _LONGEST_INTERVAL_S:
        raise InputError(
            f"{name} holds spike times that would run {worded(span)}{beside}, but they do not look like seconds. Say "
            "--unit ms, us or s. If they are sample numbers, as Kilosort's are, give the clock, as in --rate 30000."
        )
    return 1.0


def bins_of(times_s: Floats, start_s: float, rate_hz: float) -> Ints:
    """Return the bin of each time. A bin holds the spikes from its start until just before its end."""
    return np.floor((times_s - start_s + ROUNDING_S) * rate_hz).astype(np.int64)


def spike_signals(
    name: str,
    trains: Trains,
    options: ReadOptions,
    tick_s: float = 1.0,
    span: Span | None = None,
    noise: Collection[str] = (),
    observed: Mapping[str, Floats] | None = None,
    pauses: Sequence[Span] = (),
    line_of: Callable[[float], int] | None = None,
    one_clock: bool = False,
) -> Signals:
    """Count the spikes in bins over `span`, or else from the whole second before the first spike until the last.

    A bin is NaN outside the intervals in which its unit was `observed`, if it has any. Each of `pauses` in which no
    unit fires is a gap. `line_of` finds a time in a table, and `one_clock` says that the times may have any order.
    """
    trains, (first_s, last_s) = _sorted_in_seconds(name, trains, tick_s, line_of, one_clock)
    rate_hz = _bin_rate_hz(options.rate_hz, tick_s)
    start_s = span[0] if span else float(math.floor(first_s + ROUNDING_S))
    count = round((span[1] - start_s) * rate_hz) if span else 1 + int(bins_of(np.array(last_s), start_s, rate_hz))
    bins = [bins_of(times_s, start_s, rate_hz) for times_s in trains.values()]
    lost = _silent_bins(pauses, bins, start_s, rate_hz)
    bins = [_stored_bins(unit_bins, lost) for unit_bins in bins]
    count = int(_stored_bins(np.array(count), lost))
    gaps = [Gap(int(_stored_bins(np.array(first), lost)) / rate_hz, (last - first) / rate_hz) for first, last in lost]
    edges = [
        np.sort(np.rint((np.reshape((observed or {}).get(unit, []), (-1, 2)).T - start_s) * rate_hz)) for unit in trains
    ]

    def read(rows: Sequence[int], start: int, stop: int) -> Floats:
        counts = np.empty((len(rows), stop - start))
        wanted = np.arange(start, stop)
        for values, row in zip(counts, rows, strict=True):
            low, high = np.searchsorted(bins[row], (start, stop))
            values[:] = np.bincount(bins[row][low:high] - start, minlength=stop - start)
            begun, ended = edges[row]
            if len(begun):
                values[np.searchsorted(begun, wanted, "right") == np.searchsorted(ended, wanted, "right")] = np.nan
        return counts

    if (marked := [unit for unit in trains if unit in noise]) and not (options.channels or options.needed):
        warn(f"{name} marks {len(marked)} unit(s) as noise, which are left out: {some(marked)}. --channels picks them.")
    channels = [Channel(unit, NOISE if unit in noise else BRAIN, rate_hz, count, COUNT) for unit in trains]
    heeded = frozenset({"rate", "time_unit"})
    return Signals(name, channels, read, gaps=gaps, has_ids=True, counted=True, start_s=start_s, heeded=heeded)


def _sorted_in_seconds(
    name: str, trains: Trains, tick_s: float, line_of: Callable[[float], int] | None, one_clock: bool
) -> tuple[Trains, Span]:
    """Check the spike times. Return them sorted and in seconds, with the times of the first spike and the last."""
    trains = {unit: times[np.isfinite(times)] for unit, times in trains.items()}
    trains = without_strays(name, trains, tick_s, line_of)
    if not any(map(len, trains.values())):
        raise InputError(f"{name} holds no spike.")
    first_s = tick_s * min(times.min() for times in trains.values() if len(times))
    last_s = tick_s * max(times.max() for times in trains.values() if len(times))
    if not one_clock:
        require_one_clock(name, trains.values(), last_s - first_s)
    return {unit: np.sort(times) * tick_s for unit, times in trains.items()}, (first_s, last_s)


def _bin_rate_hz(given_hz: float | None, tick_s: float) -> float:
    """Return the bins per second: the rate that the user gave, unless that is the clock which the times count."""
    if not given_hz:
        return BIN_RATE_HZ
    is_clock = np.isclose(given_hz * tick_s, 1) and given_hz >= SLOWEST_CLOCK_HZ
    return BIN_RATE_HZ if is_clock else given_hz


def _silent_bins(pauses: Sequence[Span], bins: Sequence[Ints], start_s: float, rate_hz: float) -> list[tuple[int, int]]:
    """Return the bins at which each pause starts and ends. Where units go on firing, only the samples had paused."""
    long_pauses = sorted(pause for pause in pauses if pause[1] - pause[0] >= _SHORTEST_PAUSE_S)
    if not long_pauses:
        return []
    filled = np.unique(np.concatenate(bins))
    found: list[tuple[int, int]] = []
    for pause in long_pauses:
        first, last = np.rint((np.array(pause) - start_s) * rate_hz).astype(int).tolist()
        following = int(np.searchsorted(filled, (first + last) / 2))
        if 0 < following < len(filled) and (not found or first >= found[-1][1]):
            silent = max(first, int(filled[following - 1]) + 1), min(last, int(filled[following]))
            if max(silent[0] - first, last - silent[1]) <= math.ceil(_PAUSE_EDGE_S * rate_hz) and silent[0] < silent[1]:
                found.append(silent)
    return found


def _stored_bins(bins: Ints, lost: Sequence[tuple[int, int]]) -> Ints:
    """Number the bins anew, without those that are `lost`."""
    if not lost:
        return bins
    firsts, lasts = np.transpose(lost)
    return bins - np.cumsum([0, *(lasts - firsts)])[np.searchsorted(lasts, bins, "right")]


def warn_of_no_units(where: str, advice: str) -> None:
    """Warn that spike times have nothing beside them that tells their units."""
    warn(f"{where} does not say which unit fired each spike, so all count as one. {advice}")


def shares(start: int, stop: int, ratio: float) -> tuple[int, sparse.csr_array]:
    """Return the first old bin that new bins of `ratio` old ones draw on, and the (new, old) shares from there."""
    edges = np.round(np.arange(start, stop + 1) * ratio, 7)
    first, last = math.floor(edges[0]), math.ceil(edges[-1])
    cuts = np.union1d(edges, np.arange(first + 1, last))
    places = np.searchsorted(edges, cuts[:-1], "right") - 1, cuts[:-1].astype(int) - first
    return first, sparse.csr_array((np.diff(cuts), places), (stop - start, last - first))


def bin_ratio(name: str, rate_hz: float, target_hz: float) -> float:
    """Return how many old bins make a new one. Warn if bins are split, since that is not causal."""
    ratio = rate_hz / target_hz
    ratio = round(ratio) if np.isclose(round(ratio), ratio) else ratio
    if ratio < 1:
        warn(
            f"{name} has bins of {1000 / rate_hz:g} ms, which are split into {1000 / target_hz:g} ms. So a decision "
            "draws on spikes from after its block. A model with longer blocks would not."
        )
    return ratio


def whole_bins(count: int, ratio: float) -> int:
    """Return how many whole new bins `count` old ones fill."""
    return math.floor(round(count / ratio, 7))


def rebinned(read: SampleReader, count: int, ratio: float) -> tuple[SampleReader, int]:
    """Return a reader of the counts in bins of `ratio` old ones, and their number.

    A bin that lies across an edge is shared between both sides. So no spike is lost or delayed.
    """

    def read_rebinned(rows: Sequence[int], start: int, stop: int) -> Floats:
        first, matrix = shares(start, stop, ratio)
        return (matrix @ read(rows, first, first + matrix.shape[1]).T).T

    return read_rebinned, whole_bins(count, ratio)


def _sampled(samples: Array) -> Floats:
    """Return some bins from all over the array.

    If those fall in step with a coarser clock of the spikes, and miss them all, the first bins are returned.
    """
    spread = samples[:, :: max(1, samples.shape[1] // _SAMPLED_BINS)]
    return np.asarray(spread if spread.any() else samples[:, :_SAMPLED_BINS], float)


def look_like_counts(samples: Array) -> bool:
    """Return whether the samples are whole numbers from 0 up, with empty bins in most channels.

    An amplifier's raw numbers seldom touch 0.
    """
    values = _sampled(samples)
    finite = values[np.isfinite(values)]
    if not finite.any() or finite.min() < 0 or np.any(finite % 1):
        return False
    return bool(np.median(np.mean(values == 0, axis=1)) >= _LEAST_SHARE_EMPTY)


def others_among_counts(samples: Array, said: bool) -> Bools:
    """Mark the rows that cannot be units, where most rows are units or are `said` to be.

    Taken for units, kinematics would decode themselves.
    """
    values = np.nan_to_num(np.asarray(samples[:, :_SAMPLED_BINS], float), posinf=0, neginf=0)
    positive = (values >= 0).all(axis=1)
    whole = positive & ~(values % 1).any(axis=1)
    if whole.sum() >= _FEWEST_UNITS and values[whole].any():
        # Pixels are whole numbers too. Smoothness alone does not tell, as a real unit can be nearly as smooth.
        peaks = values[whole].max(axis=1)
        far_above = values.mean(axis=1) > _TIMES_USUAL_PEAK * np.median(peaks[peaks > 0])
        whole &= ~(far_above & (np.diff(values).var(axis=1) < _SMOOTH * values.var(axis=1)))
    for units in (whole, positive) if said else (whole,):
        if units.sum() >= max(1 if said else _FEWEST_UNITS, _LEAST_SHARE_UNITS * len(units)) and not units.all():
            # Lines of a trigger port are whole numbers too, but hold their level.
            lively = np.count_nonzero(np.diff(values[units])) >= _LEAST_CHANGE * np.count_nonzero(values[units])
            if said or (lively and look_like_counts(values[units])):
                return ~units
    return np.zeros(len(values), bool)


def as_counts(
    where: str, channels: Sequence[Channel], samples: Array, options: ReadOptions, stated: bool = False
) -> list[Channel]:
    """Return an array's channels, as units if its `samples` look like counts or the file has `stated` so."""
    others = others_among_counts(samples, stated or options.has_counts)
    unit = COUNT if stated or look_like_counts(samples[~others] if others.any() else samples) else None
    odd = [channel for channel, other in zip(channels, others, strict=True) if other and channel.kind == BRAIN]
    if odd and not (options.channels or options.needed):
        listed = some([channel.name for channel in odd])
        warn(f"In {where}, channel {listed} holds no counts, as the others do, and is left out. --channels picks it.")
    return [
        replace(channel, unit=unit, kind=NO_COUNTS if other and channel.kind == BRAIN else channel.kind)
        for channel, other in zip(channels, others, strict=True)
    ]
