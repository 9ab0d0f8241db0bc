"""The formats that are handed to Neo, which is an extra: spike times, or a stream of samples."""

import itertools
import math
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from corticube.data.channels import some
from corticube.data.reading.behaviour import TimedSeries, timed_tracks
from corticube.data.reading.formats.choosing import choose_one
from corticube.data.reading.formats.mne_files import open_plain_blackrock
from corticube.data.reading.formats.neo_streams import (
    NEUROEXPLORER_READER,
    PLEXON_READER,
    channels_of,
    segments_of,
    stretches_of,
)
from corticube.data.reading.formats.signatures import EXPORT, first_bytes
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import Channel, Gap, Signals, kind_of_name
from corticube.data.reading.spikes import spike_signals
from corticube.data.reading.units import volts_per
from corticube.data.recording import Event
from reference.arrays import Floats
from reference.errors import CorticubeError, InputError, import_extra

_UNITS = "units"
_NOISE_UNIT = "255"  # Blackrock's and Plexon's
_WAVEFORMS = ("_wf", "_template")  # under these, NeuroExplorer has a unit again
_FOREVER_S = 1e9
_NSX_HEADER, _NSX_CLOCK_HZ = struct.Struct("<8xBxI272x2I16xI"), 30_000


@dataclass(frozen=True)
class NeoFormat:
    title: str
    reader: str  # in neo.rawio
    arguments: Mapping[str, Any] = field(default_factory=dict)

    def __call__(self, path: Path, options: ReadOptions) -> Signals:
        rawio = import_extra("neo.rawio", "neo", f"{path} is {self.title}. Reading it")
        try:
            file = getattr(rawio, self.reader)(filename=str(path), **self.arguments)
            file.parse_header()
        except Exception as error:
            raise InputError(f"{path} ends like {self.title}, but Neo cannot read it ({error}). {EXPORT}") from error
        streams = file.header["signal_streams"]["name"].tolist()
        offered = [_UNITS] * bool(file.spike_channels_count()) + streams
        chosen = choose_one(
            path, "spikes or stream of samples", offered, options.variable or (_UNITS if _UNITS in offered else None)
        )
        signals, shifts_s = (
            _spikes(path, file, options) if chosen == _UNITS else _samples(path, file, streams.index(chosen))
        )
        return _with_events(replace(signals, heeded=signals.heeded | {"variable"}), file, shifts_s, options.trigger)


def open_blackrock(path: Path, options: ReadOptions) -> Signals:
    """MNE needs no extra, so Neo gets only what MNE would refuse or misread."""
    variant = _variant_of_nsx(path)
    if not variant:
        try:
            return open_plain_blackrock(path, options)
        except CorticubeError:
            raise
        except Exception:
            variant = "that MNE cannot read"
    arguments = {"nsx_to_load": int(path.suffix[-1]), "load_nev": False, "gap_tolerance_ms": 0.0}
    return NeoFormat(f"a Blackrock file {variant}", "BlackrockRawIO", arguments)(path, options)


def _variant_of_nsx(path: Path) -> str:
    if first_bytes(path).startswith(b"NEURALSG"):
        return "of version 2.1"
    with path.open("rb") as file:
        version, place, period, clock_hz, channels = _NSX_HEADER.unpack(file.read(_NSX_HEADER.size))
        if clock_hz != _NSX_CLOCK_HZ:
            return "with a PTP stamp for each sample"
        packet, last = struct.Struct("<xQI" if version >= 3 else "<xII"), 0
        while file.seek(place) and len(header := file.read(packet.size)) == packet.size:
            stamp, count = packet.unpack(header)
            if stamp < last:
                return "whose clock restarts"
            place, last = place + packet.size + 2 * channels * count, stamp + (count - 1) * period
    return ""


def open_nev(path: Path, options: ReadOptions) -> Signals:
    if first_bytes(path).startswith(b"########"):
        raise InputError(f"{path} is a list of Neuralynx events. Give the folder of the .ncs files beside it.")
    return NeoFormat("a Blackrock file of spikes", "BlackrockRawIO", {"nsx_to_load": []})(path, options)


def _limits_s(file: Any, segment: int) -> tuple[float, ...]:
    """Left to itself, Neo may round away a NEV segment's first or last spike, and stops at Plexon's last data block."""
    if type(file).__name__ == PLEXON_READER:
        return 0.0, _FOREVER_S
    return (0.0, file.segment_t_stop(0, segment) + 1) if len(segments_of(file)) > 1 else ()


def _spikes(path: Path, file: Any, options: ReadOptions) -> tuple[Signals, list[float]]:
    """Also what takes each segment's times to the recording's. Where the clock restarts, there is a break."""
    shifts_s, joins_s = [0.0], []
    for before, segment in itertools.pairwise(segments_of(file)):
        end_s, start_s = file.segment_t_stop(0, before) + shifts_s[-1], file.segment_t_start(0, segment)
        joins_s.append(math.floor(end_s) + 1.0)
        shifts_s.append(joins_s[-1] - math.floor(start_s))
    trains = {}
    for index, unit in enumerate(file.header["spike_channels"]):
        name = next((each for each in (unit["id"], unit["name"]) if "#" in each), unit["name"])
        stamps = (file.get_spike_timestamps(0, each, index, *_limits_s(file, each)) for each in segments_of(file))
        parts = [file.rescale_spike_timestamp(each, "float64") + s for each, s in zip(stamps, shifts_s, strict=True)]
        trains[str(name).removeprefix("ch").replace("#", ".") if "#" in name else str(name)] = np.concatenate(parts)
    noise = [name for name in trains if name.endswith(f".{_NOISE_UNIT}")]
    units = {name: each for name, each in trains.items() if len(each) and not name.endswith(_WAVEFORMS)}
    signals = spike_signals(str(path), units, options, noise=noise)
    signals = replace(signals, gaps=[Gap(at_s - signals.start_s, 0.0) for at_s in joins_s], heeded=frozenset({"rate"}))
    for stream in range(0 if joins_s else file.signal_streams_count()):
        for series in _behaviour(file, stream):
            signals.tracks.update(timed_tracks(series, signals, signals.start_s))
    return signals, [each - signals.start_s for each in shifts_s]


def _behaviour(file: Any, stream: int) -> Iterator[TimedSeries]:
    stretches, starts_s = stretches_of(file, stream)

    def values(row: int) -> Floats:
        return stretches.read([row], 0, stretches.edges[-1]).T

    def times_s() -> Floats:
        lengths = zip(starts_s, np.diff(stretches.edges), strict=True)
        return np.concatenate([start_s + np.arange(length) / stretches.rate_hz for start_s, length in lengths])

    for row, channel in enumerate(channels_of(file, stream)):
        yield TimedSeries(str(channel["name"]), 1, partial(values, row), times_s)


def _samples(path: Path, file: Any, stream: int) -> tuple[Signals, list[float]]:
    """A pause keeps its time, and a clock that restarts makes a break."""
    trials, starts_s = stretches_of(file, stream)
    rate_hz = trials.rate_hz
    stored_s = np.array(trials.edges[:-1]) / rate_hz
    lost_s = np.maximum(np.rint(np.diff(starts_s - stored_s) * rate_hz), 0) / rate_hz
    gaps = [Gap(at_s, duration_s) for at_s, duration_s in zip(stored_s[1:].tolist(), lost_s.tolist(), strict=True)]
    channels = [
        Channel(name, kind_of_name(name) if volts_per(unit) else unit or "no unit", rate_hz, trials.edges[-1], unit)
        for name, unit in channels_of(file, stream)[["name", "units"]].tolist()
    ]
    # The stretches of one segment share its clock.
    shifts_s = (stored_s + np.append(0, np.cumsum(lost_s)) - starts_s)[: len(segments_of(file))]
    return Signals(str(path), channels, trials.read, gaps=gaps, tracks_in_volts=True), shifts_s.tolist()


def _with_events(signals: Signals, file: Any, shifts_s: Sequence[float], trigger: str | None) -> Signals:
    """Such files log every line and key, so only a list that is named gives labels."""
    names = file.header["event_channels"]["name"].tolist()
    filled = [name for n, name in enumerate(names) if any(file.event_count(0, each, n) for each in segments_of(file))]
    if trigger not in filled:
        return replace(
            signals, label_hint=f"--trigger takes the labels from its events: {some(filled)}." * bool(filled)
        )
    events, index = [], names.index(trigger)
    for segment, shift_s in enumerate(shifts_s):
        stamps, _, labels = file.get_event_timestamps(0, segment, index, *_limits_s(file, segment))
        times_s = file.rescale_event_timestamp(stamps, "float64", index) + shift_s
        events += [Event(at_s, 0.0, str(label)) for at_s, label in zip(times_s.tolist(), labels, strict=True)]
    return replace(signals, events=events, trigger_read=True)


AXON = NeoFormat("an Axon recording", "AxonRawIO")
INTAN = NeoFormat("an Intan recording", "IntanRawIO")
MICROMED = NeoFormat("a Micromed recording", "MicromedRawIO")
NEUROEXPLORER = NeoFormat("a NeuroExplorer file", NEUROEXPLORER_READER)
PLEXON = NeoFormat("a Plexon recording", PLEXON_READER, {"progress_bar": False})
SPIKE2 = NeoFormat("a Spike2 recording", "Spike2RawIO")
