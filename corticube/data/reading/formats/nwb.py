"""NWB, through pynwb, which is an extra: voltages, spike times or counts, with behaviour as tracks."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from corticube.data.channels import BRAIN, kind_of_free_type, kind_of_name, kind_of_type
from corticube.data.names import NAME_MARK, channel_key, distinct
from corticube.data.reading.events import column_hint
from corticube.data.reading.formats.choosing import choose_one
from corticube.data.reading.formats.nwb_series import behaviour_tracks, other_series, series_in, table_of
from corticube.data.reading.formats.spike_signs import marked_noise
from corticube.data.reading.formats.variables import key_of, text_of
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import FLAGGED, Gap, Signals, array_signals
from corticube.data.reading.spikes import as_counts, spike_signals
from corticube.data.reading.stamps import RESET_S, placed_s, rate_and_gaps
from corticube.data.reading.units import COUNT, SECONDS_PER, volts_per
from corticube.data.recording import Event
from corticube.data.tracks import full_name
from reference.arrays import Floats
from reference.errors import InputError, import_extra, warn

# The standard has no column for either, so these are the ones that labs add to the electrodes table.
_TYPE_COLUMNS = ("type", "channel_type", "signal_type")
_NAME_COLUMNS = ("unitname", "name")  # of the units table; the first is NeuroConv's
_YES, _NO = ("true", "1", "1.0", "yes"), ("false", "0", "0.0", "no")
_BAD_MARKS = {"bad": _YES, "is_bad": _YES, "bad_channel": _YES, "good": _NO, "status": ("bad",), "quality": ("bad",)}
Span = tuple[float, float, str]  # start and stop in the session's time, and a label
_UNIT_OF_CONVERSION = {1e-3: "mV", 1e-6: "uV", 1e-9: "nV"}
_LARGEST_STEP_V = 1e-4  # a smaller conversion is an amplifier's gain, such as 0.195 microvolts a step
_OF_COUNTS = re.compile(r"spike|count|crossing|binned", re.I)
_MASK = "eval_mask"  # FALCON's


def open_nwb(path: Path, options: ReadOptions) -> Signals:
    """Open the voltages, spike times or counts of an NWB file, with its trials as events and behaviour as tracks."""
    pynwb = import_extra("pynwb", "nwb", "Reading NWB")
    with pynwb.NWBHDF5IO(path.absolute(), "r") as source:
        file = source.read()
        held = _choose(path, pynwb, source, file, options.variable)
        in_volts = isinstance(held, pynwb.ecephys.ElectricalSeries)
        times_s = None
        if isinstance(held, pynwb.misc.Units):
            signals = _spike_times(path, held, options)
            start_s = signals.start_s
        else:
            signals, start_s, times_s = (_voltages if in_volts else _counts)(path, held, options)
        chosen = options.columns.get("label")
        trials = next(
            (
                table
                for table in (file.trials, *file.intervals.values())
                if table is not None and chosen in table.colnames
            ),
            file.trials,
        )
        spans, hint = _trials(path, trials, chosen, optional=not in_volts)
        heeded = signals.heeded | ({"label"} if spans else set())
        spans += [] if file.invalid_times is None else _spans(file.invalid_times, [FLAGGED] * len(file.invalid_times))
        edges_s = np.reshape([span[:2] for span in spans], (-1, 2))
        rate_hz = signals.channels[0].rate_hz
        edges_s = edges_s - start_s if times_s is None else placed_s(edges_s, times_s, rate_hz, signals.gaps)
        events = [
            Event(start, stop - start if stop > start else 0.0, span[2])
            for (start, stop), span in zip(edges_s.tolist(), spans, strict=True)
            if np.isfinite(start)
        ]
        tracks = behaviour_tracks(pynwb, file, held, signals, start_s)
        unplaced = other_series(pynwb, file, path)
    if _MASK in tracks and _MASK not in options.columns.values():
        warn(f"{path} has an {_MASK}, which is not used. --column label_mask={_MASK} learns and scores only there.")
    return replace(signals, events=events, tracks=tracks, unplaced=unplaced, label_hint=hint, heeded=heeded)


def _choose(path: Path, pynwb: Any, source: Any, file: Any, chosen: str | None) -> Any:
    """Return the object to read: the chosen one, or a lone electrical series, a units table or a series of counts."""
    held = _candidates(pynwb, source, file)
    if held.timed and not (held.volts or held.units or held.counts or (chosen and held.matrices)):
        choose = " If one of those holds counts, choose it with --variable." if held.matrices else ""
        raise InputError(
            f"{path} holds no electrical series of voltages, and no units table. "
            f"It has: {', '.join(held.timed)}.{choose} "
            "Spike times that are stored as a series of events are not read, so put them in the units table."
        )
    if chosen:
        offered = held.matrices | held.units | held.volts
        if not (name := full_name(chosen, offered)) and full_name(chosen, held.waveforms):
            raise InputError(
                f"{chosen} in {path} holds spikes' waveforms. Choose from: {', '.join(offered) or 'none'}."
            )
        chosen = name or chosen
    elif len(held.volts) == 1:
        offered = held.volts
        if held.units:
            first_units = next(iter(held.units))
            warn(f"{next(iter(offered))} is read from {path}. For its spike times, give --variable {first_units}.")
    else:
        offered = (held.volts | held.units) or held.counts
    return offered[choose_one(path, "electrical series or units table", offered, chosen)]


class _Candidates(NamedTuple):
    """The candidates are the objects of a file that could be its signal, by kind and then by name."""

    volts: dict[str, Any]
    units: dict[str, Any]  # tables of spike times
    matrices: dict[str, Any]  # other series with two axes
    counts: dict[str, Any]  # the matrices whose name or unit speaks of counts
    waveforms: dict[str, Any]
    timed: dict[str, Any]  # the other series of any shape, and the waveforms


def _candidates(pynwb: Any, source: Any, file: Any) -> _Candidates:
    """Sort the file's objects by the kind of signal that they could hold."""

    def named(found: Iterable[Any]) -> dict[str, Any]:
        """Key the objects by name, or by their place in the file where they share one."""
        places = {source.manager.get_builder(item).path.removeprefix("root/"): item for item in found}
        repeats = Counter(item.name for item in places.values())
        return {item.name if repeats[item.name] == 1 else place: item for place, item in sorted(places.items())}

    held = file.objects.values()
    waveforms = named(item for item in held if isinstance(item, pynwb.ecephys.SpikeEventSeries))
    volts = named(
        item for item in held if isinstance(item, pynwb.ecephys.ElectricalSeries) and item not in waveforms.values()
    )
    units = named(item for item in held if isinstance(item, pynwb.misc.Units) and "spike_times" in item.colnames)
    matrices = named(series for series in series_in(pynwb, file) if series.data.ndim == 2)
    counts = {name: series for name, series in matrices.items() if _OF_COUNTS.search(f"{name} {series.unit}")}
    return _Candidates(volts, units, matrices, counts, waveforms, timed=named(series_in(pynwb, file)) | waveforms)


def _clock(path: Path, series: Any, options: ReadOptions) -> tuple[float, float, list[Gap], Floats | None]:
    """Return the session's time at the first sample, the rate, the gaps, and each sample's time if the file has it."""
    if series.rate is not None:
        return series.starting_time or 0.0, float(series.rate), [], None
    times_s = series.timestamps[:]
    if not np.all(np.diff(times_s) > -RESET_S):
        raise InputError(
            f"The timestamps of {series.name} in {path} run backward or are missing, so nothing else in the file "
            "can be placed. Choose another series with --variable."
        )
    return float(times_s[0]), *rate_and_gaps(times_s, str(path), given_hz=options.rate_hz), times_s


def _counts(path: Path, series: Any, options: ReadOptions) -> tuple[Signals, float, Floats | None]:
    """Read a series of counts. Also return the session's time at the first sample, and at each if the file has it."""
    start_s, rate_hz, gaps, times_s = _clock(path, series, options)
    values = table_of(series)().T
    if times_s is None and (options.rate_hz or rate_hz < 1):
        stated_hz = rate_hz
        rate_hz = options.rate_hz or 1 / rate_hz
        if not options.rate_hz:
            warn(f"{series.name} in {path} states a rate of {stated_hz:g}. That is taken for its period.")
    signals = array_signals(str(path), values, [str(row + 1) for row in range(len(values))], rate_hz)
    stated = series.unit.casefold() in (COUNT, "counts", "spikes")
    channels = as_counts(f"{series.name} in {path}", signals.channels, values, options, stated)
    return replace(signals, channels=channels, gaps=gaps, numbered=True, start_s=start_s), start_s, times_s


def _voltages(path: Path, series: Any, options: ReadOptions) -> tuple[Signals, float, Floats | None]:
    """Read an electrical series. Also return the session's time at the first sample, and at each if the file has it."""
    # The file's own unit is kept, so that --unit speaks of the stored numbers.
    unit = next((unit for volts, unit in _UNIT_OF_CONVERSION.items() if np.isclose(series.conversion / volts, 1)), "")
    unit = unit or ("uV" if abs(series.conversion) < _LARGEST_STEP_V else "V")
    values = series.get_data_in_units().reshape(len(series.data), -1).T / (volts_per(unit) or 1.0)
    start_s, rate_hz, gaps, times_s = _clock(path, series, options)
    electrodes = series.electrodes.table
    rows = series.electrodes.data[:]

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
            channel,
            kind=_kind(channel.name, _text(types[n]), _text(groups[n])),
            unit=unit,
            bad=bool(bad[n]),
            position=positions[n],
        )
        for n, channel in enumerate(signals.channels)
    ]
    return replace(signals, channels=channels, gaps=gaps, tracks_in_volts=True), start_s, times_s


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _kind(name: str, declared: str, group: str) -> str:
    """Return a channel's kind. Without a type of its own, it may be in a group called "EMG", or "sEEG"."""
    telling = kind_of_type(group) == BRAIN or kind_of_name(group, typed_brain=True) != BRAIN
    return kind_of_free_type(declared or (group if telling else None), name)


def _trials(path: Path, trials: Any, chosen: str | None, optional: bool) -> tuple[list[Span], str]:
    """Return the labelled trials, and a hint at other columns of labels.

    If labels are `optional`, as where kinematics are the usual target, only a column that is named gives them.
    """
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


def _spike_times(path: Path, units: Any, options: ReadOptions) -> Signals:
    ids = distinct(list(map(str, units.id[:])))  # tables of several arrays may be joined
    names = _unit_names(units, ids)

    def by_unit(column: str) -> dict[str, Any]:
        return {name: units[column][row] for row, name in enumerate(names)} if column in units.colnames else {}

    noise = marked_noise(names, units.colnames, lambda title: units[title][:])
    trains = {name: np.asarray(times, float) for name, times in by_unit("spike_times").items()}
    tick_s = SECONDS_PER[options.time_unit or "s"]
    observed = {name: tick_s * np.asarray(spans) for name, spans in by_unit("obs_intervals").items()}
    signals = spike_signals(str(path), trains, options, tick_s, noise=noise, observed=observed)
    return signals if names == ids else replace(signals, ids=ids)


def _unit_names(units: Any, ids: list[str]) -> list[str]:
    """Return the names in the table's own column, if it has one. Its ids are then often only the rows' numbers."""
    titles = {key_of(title): title for title in units.colnames}
    for key in _NAME_COLUMNS:
        names = [text_of(value) for value in units[titles[key]][:]] if key in titles else []
        if names and all(names) and len(set(map(channel_key, names))) == len(names):
            if names == ids or set(names).isdisjoint(ids):
                return names
            return [NAME_MARK + name if name.isdigit() else name for name in names]
    return ids
