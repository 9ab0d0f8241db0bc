"""The formats that are handed to Neo, which is an extra: spike times, or a stream of samples."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from corticube.data.channels import some
from corticube.data.reading.formats import neo_files
from corticube.data.reading.formats.choosing import choose_one
from corticube.data.reading.formats.mne_files import open_plain_blackrock
from corticube.data.reading.formats.neo_events import event_lists, filled_lists, with_events
from corticube.data.reading.formats.neo_spikes import open_spikes, unit_channels
from corticube.data.reading.formats.neo_streams import open_stream
from corticube.data.reading.formats.signatures import EXPORT, first_bytes
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import Signals
from reference.errors import CorticubeError, InputError, import_extra

# What --variable takes beside the names of streams.
_UNITS = "units"
_EVENTS = "events"
_NSX_HEADER = struct.Struct("<8xBxI272x2I16xI")
_NSX_CLOCK_HZ = 30_000


@dataclass(frozen=True)
class NeoFormat:
    title: str
    maker: str
    arguments: Mapping[str, Any] = field(default_factory=dict)

    def __call__(self, path: Path, options: ReadOptions) -> Signals:
        file = self._parse(path)
        lists = event_lists(file)
        streams = file.header["signal_streams"]["name"].tolist()
        chosen = _choose(path, bool(unit_channels(file)), streams, filled_lists(lists), options.variable)
        if chosen in streams:
            signals, shifts_s = open_stream(path, file, streams.index(chosen))
        else:
            signals, shifts_s = open_spikes(path, file, lists, options, from_events=chosen == _EVENTS)
        if chosen == options.variable:
            signals = replace(signals, heeded=signals.heeded | {"variable"})
        return with_events(signals, lists, shifts_s, options.trigger)

    def _parse(self, path: Path) -> Any:
        rawio = import_extra("neo.rawio", "neo", f"{path} is {self.title}. Reading it")
        try:
            file = neo_files.reader_of(rawio, self.maker)(filename=str(path), **self.arguments)
            file.parse_header()
        except Exception as error:
            raise InputError(f"{path} ends like {self.title}, but Neo cannot read it ({error}). {EXPORT}") from error
        return file


def _choose(path: Path, has_units: bool, streams: Sequence[str], lists: Sequence[str], asked: str | None) -> str:
    """Choose what to read: what was asked for, or else the units, or else the only stream."""
    offered = [_UNITS, *streams] if has_units else list(streams)
    if lists and asked == _EVENTS:
        return _EVENTS
    if lists and not offered:
        raise InputError(
            f"{path} holds no units and no samples, only lists of events: {some(lists)}. "
            f"If spike times are stored as those, give --variable {_EVENTS}."
        )
    if len(offered) == 1:
        return offered[0]
    return choose_one(path, "spikes or stream of samples", offered, asked or (_UNITS if has_units else None))


def open_blackrock(path: Path, options: ReadOptions) -> Signals:
    """Open an NSx file. MNE needs no extra, so Neo gets only what MNE would refuse or misread."""
    variant = _variant_of_nsx(path)
    if not variant:
        try:
            return open_plain_blackrock(path, options)
        except CorticubeError:
            raise
        except Exception:
            variant = "that MNE cannot read"
    arguments = {"nsx_to_load": int(path.suffix[-1]), "load_nev": False, "gap_tolerance_ms": 0.0}
    return NeoFormat(f"a Blackrock file {variant}", neo_files.BLACKROCK, arguments)(path, options)


def _variant_of_nsx(path: Path) -> str:
    """Return words for the variant of an NSx file that MNE would refuse or misread, or "" for a plain one."""
    if first_bytes(path).startswith(b"NEURALSG"):
        return "of version 2.1"
    with path.open("rb") as file:
        version, place, period, clock_hz, channels = _NSX_HEADER.unpack(file.read(_NSX_HEADER.size))
        if clock_hz != _NSX_CLOCK_HZ:
            return "with a PTP stamp for each sample"
        packet = struct.Struct("<xQI" if version >= 3 else "<xII")
        last = 0
        while file.seek(place) and len(header := file.read(packet.size)) == packet.size:
            stamp, count = packet.unpack(header)
            if stamp < last:
                return "whose clock restarts"
            place = place + packet.size + 2 * channels * count
            last = stamp + (count - 1) * period
    return ""


def open_nev(path: Path, options: ReadOptions) -> Signals:
    if first_bytes(path).startswith(b"########"):
        raise InputError(f"{path} is a list of Neuralynx events. Give the folder of the .ncs files beside it.")
    return NeoFormat("a Blackrock file of spikes", neo_files.BLACKROCK, {"nsx_to_load": []})(path, options)


AXON = NeoFormat("an Axon recording", neo_files.AXON)
INTAN = NeoFormat("an Intan recording", neo_files.INTAN)
MICROMED = NeoFormat("a Micromed recording", neo_files.MICROMED)
NEUROEXPLORER = NeoFormat("a NeuroExplorer file", neo_files.NEUROEXPLORER)
PLEXON = NeoFormat("a Plexon recording", neo_files.PLEXON, {"progress_bar": False})
SPIKE2 = NeoFormat("a Spike2 recording", neo_files.SPIKE2)
