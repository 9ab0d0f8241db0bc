"""The spike times in a file that Neo has opened, with its pauses and the analog channels beside them."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from corticube.data.channels import some
from corticube.data.reading.behaviour import Span, TimedSeries, timed_tracks
from corticube.data.reading.formats.neo_events import EventList, filled_lists, lists_named
from corticube.data.reading.formats.neo_files import PLEXON, SPIKE2, limits_s, maker_of, spike2_kind, stamped_segments
from corticube.data.reading.formats.neo_streams import channels_of, stretches_of
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import Gap, Signals
from corticube.data.reading.spikes import Trains, spike_signals
from reference.arrays import Floats
from reference.errors import warn

_NOISE_UNIT = "255"  # Blackrock's and Plexon's
_WAVEFORMS = ("_wf", "_template")  # under these, NeuroExplorer has a unit again
_SPIKE2_REAL_MARK = 7  # markers with measured values, which Neo takes for spikes
_PLEXON_STARTS, _PLEXON_STOPS = ("258", "261"), ("259", "260")  # the channels that log each start and pause
_DISORDER_S = 1.0  # by so much a NEV packet may be stamped before the one ahead of it


def unit_channels(file: Any) -> dict[str, int]:
    """Return each unit's name, and its index among Neo's spike channels."""
    units = {}
    for index, channel in enumerate(file.header["spike_channels"]):
        name = str(channel["name"])
        if coded := next((str(text) for text in (channel["id"], name) if "#" in text), None):
            name = coded.removeprefix("ch").replace("#", ".")
        is_marker = maker_of(file) == SPIKE2 and spike2_kind(file, name.partition(".")[0]) == _SPIKE2_REAL_MARK
        if not is_marker and not name.endswith(_WAVEFORMS):
            units[name] = index
    return units


def open_spikes(
    path: Path, file: Any, lists: Mapping[str, EventList], options: ReadOptions, from_events: bool
) -> tuple[Signals, list[float]]:
    """Count the spikes of the units, or of the lists of events. Also return each segment's shift onto the recording."""
    shifts_s, joins_s = _one_clock(file)
    trains = _trains_of_events(path, lists, shifts_s, options) if from_events else _trains_of_units(file, shifts_s)
    noise = [name for name in trains if name.endswith(f".{_NOISE_UNIT}")]
    pauses = [] if joins_s else _pauses(file, lists)
    signals = spike_signals(str(path), trains, options, noise=noise, pauses=pauses)
    breaks = [Gap(at_s - signals.start_s, 0.0) for at_s in joins_s]
    signals = replace(signals, gaps=signals.gaps + breaks, heeded=frozenset({"rate"}))
    for stream in range(0 if joins_s else file.signal_streams_count()):
        for series in _behaviour(file, stream):
            signals.tracks.update(timed_tracks(series, signals, signals.start_s))
    return signals, [shift_s - signals.start_s for shift_s in shifts_s]


def _one_clock(file: Any) -> tuple[list[float], list[float]]:
    """Return the shift that puts each segment after the one before, and the times at which the clock restarted.

    Neo begins a NEV segment wherever a stamp is earlier than the last, as a comment's can be. That is no restart.
    """
    shifts_s = [0.0]
    joins_s = []
    for before, segment in itertools.pairwise(stamped_segments(file)):
        end_s = file.segment_t_stop(0, before)
        start_s = file.segment_t_start(0, segment)
        if start_s >= max(end_s - _DISORDER_S, end_s / 2):
            shifts_s.append(shifts_s[-1])
        else:
            joins_s.append(math.floor(end_s + shifts_s[-1]) + 1.0)
            shifts_s.append(joins_s[-1] - math.floor(start_s))
    return shifts_s, joins_s


def _trains_of_units(file: Any, shifts_s: Sequence[float]) -> Trains:
    def times_s(index: int, segment: int) -> Floats:
        stamps = file.get_spike_timestamps(0, segment, index, *limits_s(file, segment))
        return file.rescale_spike_timestamp(stamps, "float64") + shifts_s[segment]

    trains = {
        name: np.concatenate([times_s(index, segment) for segment in stamped_segments(file)])
        for name, index in unit_channels(file).items()
    }
    return {name: train for name, train in trains.items() if len(train)}


def _trains_of_events(
    path: Path, lists: Mapping[str, EventList], shifts_s: Sequence[float], options: ReadOptions
) -> Trains:
    """Take every list for a unit, except those that give the labels."""
    cues = lists_named(str(path), lists, options.trigger)
    names = [name for name in filled_lists(lists) if name not in cues]
    if not (options.channels or options.needed):
        warn(f"In {path}, these lists are taken for units: {some(names, 30)}. If some are cues, pick with --channels.")
    return {name: np.array([event.onset_s for event in lists[name].shifted(shifts_s)]) for name in names}


def _pauses(file: Any, lists: Mapping[str, EventList]) -> list[Span]:
    """Return the stretches in which recording may have paused: by Plexon's log, or else by the analog channels."""
    if maker_of(file) == PLEXON:
        starts_s = _times_in(lists, _PLEXON_STARTS)
        stops_s = _times_in(lists, _PLEXON_STOPS)
        logged = [(stop_s, starts_s[starts_s > stop_s][0]) for stop_s in stops_s if np.any(starts_s > stop_s)]
        if logged:
            return logged
    if not file.signal_streams_count():
        return []
    stretches, starts_s = stretches_of(file, 0)
    stops_s = starts_s + np.diff(stretches.edges) / stretches.rate_hz
    return list(zip(stops_s[:-1], starts_s[1:], strict=True))


def _times_in(lists: Mapping[str, EventList], channel_ids: Sequence[str]) -> Floats:
    chosen = [listed for listed in lists.values() if listed.channel_id in channel_ids]
    return np.unique([event.onset_s for listed in chosen for event in listed.shifted([0.0])])


def _behaviour(file: Any, stream: int) -> Iterator[TimedSeries]:
    stretches, starts_s = stretches_of(file, stream)

    def values(row: int) -> Floats:
        return stretches.read([row], 0, stretches.edges[-1]).T

    def times_s() -> Floats:
        lengths = zip(starts_s, np.diff(stretches.edges), strict=True)
        return np.concatenate([start_s + np.arange(length) / stretches.rate_hz for start_s, length in lengths])

    for row, channel in enumerate(channels_of(file, stream)):
        yield TimedSeries(str(channel["name"]), 1, partial(values, row), times_s)
