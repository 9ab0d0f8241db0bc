"""NWB, through pynwb, which is an extra: voltages or the spike times of a `units` table, with behaviour as tracks."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from corticube.data.channels import BRAIN, kind_of_free_type, kind_of_name, kind_of_type
from corticube.data.reading.events import column_hint
from corticube.data.reading.formats.choosing import choose_one
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import FLAGGED, Channel, Gap, Signals, array_signals
from corticube.data.reading.stamps import RESET_S, placed_s, rate_and_gaps
from corticube.data.reading.units import COUNT, volts_per
from corticube.data.recording import Event
from corticube.data.tracks import Track, column_tracks, full_name
from reference.arrays import Floats, Ints
from reference.errors import InputError, import_extra

_UNITS = "units"
# The standard has no column for either, so these are the ones that labs add to the electrodes table.
_TYPE_COLUMNS = ("type", "channel_type", "signal_type")
_YES, _NO = ("true", "1", "1.0", "yes"), ("false", "0", "0.0", "no")
_BAD_MARKS = {"bad": _YES, "is_bad": _YES, "bad_channel": _YES, "good": _NO, "status": ("bad",), "quality": ("bad",)}
Span = tuple[float, float, str]  # start and stop in the session's time, and a label
_UNIT_OF_CONVERSION = {1e-3: "mV", 1e-6: "uV", 1e-9: "nV"}
_LARGEST_STEP_V = 1e-4  # a smaller conversion is an amplifier's gain, such as 0.195 microvolts a step
# A block of any whole number of milliseconds is then a whole number of bins.
BIN_RATE_HZ = 1000.0
# A value is held until the next, but for no more than this many of the series' usual steps.
_HELD_STEPS = 2.5
# Times that rounding put this little before a sample's end belong to the next.
ROUNDING_S = 1e-9


def open_nwb(path: Path, options: ReadOptions) -> Signals:
    """An electrical series, or the units table if it is asked for or there is nothing else."""
    pynwb = import_extra("pynwb", "nwb", "Reading NWB")
    with pynwb.NWBHDF5IO(path.absolute(), "r") as source:
        file = source.read()
        by_name = _electrical_series(pynwb, source, file)
        spikes = file.units is not None and "spike_times" in file.units.colnames
        offered = [*by_name, _UNITS] if spikes and (options.variable or len(by_name) != 1) else list(by_name)
        chosen = choose_one(
            path,
            "electrical series or units table",
            offered,
            options.variable and (full_name(options.variable, offered) or options.variable),
        )
        times_s = None
        if chosen in by_name:
            signals, start_s, times_s = _voltages(path, by_name[chosen], options)
        else:
            signals, start_s = binned_units(path, file.units, options.rate_hz or BIN_RATE_HZ)
        spans, hint = _trials(path, file.trials, options.columns.get("label"), optional=chosen not in by_name)
        spans += [] if file.invalid_times is None else _spans(file.invalid_times, [FLAGGED] * len(file.invalid_times))
        edges_s = np.reshape([span[:2] for span in spans], (-1, 2))
        rate_hz = signals.channels[0].rate_hz
        edges_s = edges_s - start_s if times_s is None else placed_s(edges_s, times_s, rate_hz, signals.gaps)
        events = [
            Event(start, stop - start if stop > start else 0.0, span[2])
            for (start, stop), span in zip(edges_s.tolist(), spans, strict=True)
            if np.isfinite(start)
        ]
        first = signals.channels[0]
        count = first.sample_count + round(sum(gap.duration_s for gap in signals.gaps) * first.rate_hz)
        tracks = behaviour_tracks(pynwb, file, start_s, rate_hz, count)
        return replace(signals, events=events, tracks=tracks, label_hint=hint)


def _electrical_series(pynwb: Any, source: Any, file: Any) -> dict[str, Any]:
    """By name, or by their place in the file where they share one."""
    found = [each for each in file.objects.values() if isinstance(each, pynwb.ecephys.ElectricalSeries)]
    repeats = Counter(each.name for each in found)
    return {
        each.name if repeats[each.name] == 1 else source.manager.get_builder(each).path.removeprefix("root/"): each
        for each in found
    }


def _voltages(path: Path, series: Any, options: ReadOptions) -> tuple[Signals, float, Floats | None]:
    """Also the session's time at the first sample, and at each if the file has it."""
    # The file's own unit is kept, so that --unit speaks of the stored numbers.
    unit = next((unit for volts, unit in _UNIT_OF_CONVERSION.items() if np.isclose(series.conversion / volts, 1)), "")
    unit = unit or ("uV" if abs(series.conversion) < _LARGEST_STEP_V else "V")
    values = series.get_data_in_units().reshape(len(series.data), -1).T / (volts_per(unit) or 1.0)
    start_s, rate_hz, times_s = series.starting_time or 0.0, series.rate, None
    gaps: list[Gap] = []
    if rate_hz is None:
        times_s = series.timestamps[:]
        if not np.all(np.diff(times_s) > -RESET_S):
            raise InputError(
                f"The timestamps of {series.name} in {path} run backward or are missing, so nothing else in the file "
                "can be placed. Choose another series with --variable."
            )
        start_s, (rate_hz, gaps) = times_s[0], rate_and_gaps(times_s, str(path), given_hz=options.rate_hz)
    electrodes, rows = series.electrodes.table, series.electrodes.data[:]

    titles = {title.casefold(): title for title in sorted(electrodes.colnames)}

    def column(name: str) -> Any:
        return np.asarray(electrodes[titles[name]][:])[rows] if name in titles else None

    labels = next(
        (column(name) for name in ("label", "channel_name") if name in electrodes.colnames), electrodes.id[:][rows]
    )
    axes = [column(axis) for axis in "xyz"]
    positions = np.full((len(rows), 3), np.nan) if any(axis is None for axis in axes) else np.transpose(axes)
    signals = array_signals(str(path), values, [_text(label) for label in labels], float(rate_hz))
    types = next((found for found in map(column, _TYPE_COLUMNS) if found is not None), [""] * len(rows))
    groups = column("group_name") if "group_name" in electrodes.colnames else [""] * len(rows)
    bad = np.zeros(len(rows), bool)
    for name, marks in _BAD_MARKS.items():
        if name in titles:
            bad |= [_text(value).casefold() in marks for value in column(name)]
    channels = [
        replace(
            each,
            kind=_kind(each.name, _text(types[n]), _text(groups[n])),
            unit=unit,
            bad=bool(bad[n]),
            position=positions[n],
        )
        for n, each in enumerate(signals.channels)
    ]
    return replace(signals, channels=channels, gaps=gaps, tracks_in_volts=True), start_s, times_s


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _kind(name: str, declared: str, group: str) -> str:
    """Without a type of its own, a channel may be in a group called "EMG", or "sEEG"."""
    telling = kind_of_type(group) == BRAIN or kind_of_name(group, typed_brain=True) != BRAIN
    return kind_of_free_type(declared or (group if telling else None), name)


def _trials(path: Path, trials: Any, chosen: str | None, optional: bool) -> tuple[list[Span], str]:
    """If `optional`, as where kinematics are the usual target, only a column that is named gives labels."""
    if trials is None or not len(trials):
        return [], ""
    plain = {name: trials[name][:] for name in trials.colnames if np.isscalar(trials[name][0])}
    texts = [name for name, values in plain.items() if isinstance(values[0], str | bytes) and not optional]
    if (chosen not in trials.colnames) if chosen else len(texts) > 1:
        raise InputError(
            f"In {path}, choose the trials' labels with --column label=NAME: {', '.join(trials.colnames)}."
        )
    used = chosen or next(iter(texts), None)
    others = {name: list(values) for name, values in plain.items() if name != used and not name.endswith("_time")}
    labels = ["" if label != label else _text(label) for label in trials[used][:]] if used else []
    return _spans(trials, labels), column_hint("its trials", others)


def _spans(intervals: Any, labels: list[str]) -> list[Span]:
    return list(zip(intervals["start_time"][:], intervals["stop_time"][:], labels, strict=False))


def binned_units(path: Path, units: Any, rate_hz: float) -> tuple[Signals, float]:
    """The counts, and the session's time at which they start: the whole second before the first spike.

    A bin holds the spikes from its start until just before its end. It is NaN where its unit was not observed.
    """
    trains = [np.asarray(units["spike_times"][row], float) for row in range(len(units))]
    trains = [np.sort(train[np.isfinite(train)]) for train in trains]
    if not any(map(len, trains)):
        raise InputError(f"The units table of {path} holds no spike.")
    start_s = float(math.floor(min(train[0] for train in trains if len(train))))
    bins = [np.floor((train - start_s + ROUNDING_S) * rate_hz).astype(int) for train in trains]
    count = 1 + max(int(each[-1]) for each in bins if len(each))
    observed = [_observed(units, row, start_s, rate_hz) for row in range(len(units))]

    def read(rows: Sequence[int], start: int, stop: int) -> Floats:
        counts, wanted = np.empty((len(rows), stop - start)), np.arange(start, stop)
        for values, row in zip(counts, rows, strict=True):
            low, high = np.searchsorted(bins[row], (start, stop))
            values[:] = np.bincount(bins[row][low:high] - start, minlength=stop - start)
            begun, ended = observed[row]
            if len(begun):
                values[np.searchsorted(begun, wanted, "right") == np.searchsorted(ended, wanted, "right")] = np.nan
        return counts

    channels = [Channel(str(name), BRAIN, rate_hz, count, COUNT) for name in units.id[:]]
    return Signals(str(path), channels, read, has_ids=True), start_s


def _observed(units: Any, row: int, start_s: float, rate_hz: float) -> Ints:
    """The bins at which a unit's intervals of observation begin, and those at which they end."""
    intervals_s = units["obs_intervals"][row] if "obs_intervals" in units.colnames else []
    return np.sort(np.rint((np.reshape(intervals_s, (-1, 2)).T - start_s) * rate_hz))


def behaviour_tracks(pynwb: Any, file: Any, start_s: float, rate_hz: float, sample_count: int) -> dict[str, Track]:
    """Each sample gets the newest value before its end. Only a track that is used gets read."""
    modules = [module for name, module in file.processing.items() if name.casefold() in ("behavior", "behaviour")]
    found = [each for holder in (*modules, *file.acquisition.values()) for each in _series_in(pynwb, holder)]
    repeats = Counter(series.name for series in found)
    tracks: dict[str, Track] = {}

    def ends_s() -> Floats:
        return start_s + np.arange(1, sample_count + 1) / rate_hz - ROUNDING_S

    for series in found:
        name = series.name if repeats[series.name] == 1 else f"{series.parent.name}.{series.name}"
        columns = series.data.shape[1] if series.data.ndim == 2 else 1
        tracks |= column_tracks(name, columns, _sampler(series, ends_s), rate_hz)
    return tracks


def _series_in(pynwb: Any, holder: Any) -> Iterator[Any]:
    if not isinstance(holder, pynwb.TimeSeries):
        for child in holder.children:
            yield from _series_in(pynwb, child)
    elif not isinstance(holder, pynwb.ecephys.ElectricalSeries):
        data = holder.data
        if isinstance(data, h5py.Dataset) and data.dtype.kind in "iufb" and data.ndim in (1, 2) and len(data) > 1:
            yield holder


def _sampler(series: Any, ends_s: Callable[[], Floats]) -> Callable[[int], Floats]:
    read_data, count = _reopening(series.data), len(series.data)
    read_times = None if series.timestamps is None else _reopening(series.timestamps)
    first_s, rate_hz, conversion, offset = series.starting_time, series.rate, series.conversion, series.offset

    def sample(column: int) -> Floats:
        values = read_data().reshape(count, -1)[:, column] * conversion + offset
        times_s = read_times()[:count] if read_times else first_s + np.arange(count) / rate_hz
        order = np.argsort(times_s, kind="stable")
        times_s, wanted_s = times_s[order], ends_s()
        newest = np.searchsorted(times_s, wanted_s) - 1
        fresh = (newest >= 0) & (wanted_s - times_s[newest] <= _HELD_STEPS * np.nanmedian(np.diff(times_s)))
        return np.where(fresh, values[order][newest], np.nan)

    return sample


def _reopening(dataset: Any) -> Callable[[], Floats]:
    return partial(_read, dataset.file.filename, dataset.name)


def _read(path: str, name: str) -> Floats:
    with h5py.File(path, "r") as file:
        return np.asarray(file[name], float)
