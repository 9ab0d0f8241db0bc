"""A stream of samples in a file that Neo has opened, as its unbroken stretches.

Neo ignores the pauses of Plexon and NeuroExplorer channels, and misreads Plexon's data blocks where they differ in
length. It misses a pause that only some of Spike2's channels have. So for these its private index of the file is used.
"""

import struct
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from corticube.data.reading.formats.neo_files import AXON, NEUROEXPLORER, PLEXON, SPIKE2, maker_of, segments_of
from corticube.data.reading.formats.private_names import private
from corticube.data.reading.formats.signatures import first_bytes
from corticube.data.reading.formats.trials import Trials
from corticube.data.reading.signals import Channel, Gap, Signals, kind_of_name
from corticube.data.reading.units import volts_per
from reference.arrays import Array, Floats, Ints

_ANALOG_BLOCKS = 5  # their type in a Plexon file
_PLEXON_HEADER = struct.Struct("<4xi194x2B")  # the version, and the bits of a spike's sample and of an analog one
_PLEXON_STATES_BITS = 103  # from this version on


def open_stream(path: Path, file: Any, stream: int) -> tuple[Signals, list[float]]:
    """Open a stream of samples, and return the shift that takes the times of events onto it.

    A pause keeps its time, and a clock that restarts makes a break.
    """
    stretches, starts_s = stretches_of(file, stream)
    rate_hz = stretches.rate_hz
    stored_s = np.array(stretches.edges[:-1]) / rate_hz
    lost_s = np.maximum(np.rint(np.diff(starts_s - stored_s) * rate_hz), 0) / rate_hz
    gaps = [Gap(at_s, duration_s) for at_s, duration_s in zip(stored_s[1:].tolist(), lost_s.tolist(), strict=True)]
    channels = []
    for name, stated in channels_of(file, stream)[["name", "units"]].tolist():
        unit = "mV" if maker_of(file) == PLEXON else stated  # Neo states none for Plexon
        kind = kind_of_name(name) if volts_per(unit) else unit or "no unit"
        channels.append(Channel(name, kind, rate_hz, stretches.edges[-1], unit))
    # Plexon's tracks stay in mV, as they are beside its spikes, and as stored models know them.
    signals = Signals(str(path), channels, stretches.read, gaps=gaps, tracks_in_volts=maker_of(file) != PLEXON)
    return signals, [-float(starts_s[0])]


def channels_of(file: Any, stream: int) -> Any:
    channels = file.header["signal_channels"]
    return channels[channels["stream_id"] == file.header["signal_streams"]["id"][stream]]


def stretches_of(file: Any, stream: int) -> tuple[Trials, Floats]:
    """Return a stream's unbroken stretches, and the file's time at the start of each."""
    rate_hz = float(file.get_signal_sampling_rate(stream))
    pieces = list[Any]()
    starts_s = []
    for segment in segments_of(file):
        firsts, times_s = _blocks(file, stream, segment)
        resumed = np.append(True, np.diff(times_s) * rate_hz > np.diff(firsts) + 0.5)
        edges = [*firsts[resumed].tolist(), int(file.get_signal_size(0, segment, stream))]
        pieces += map(partial(_Stretch, _reader(file, stream, segment)), edges, edges[1:])
        starts_s += times_s[resumed].tolist()
    return Trials(pieces, rate_hz), np.array(starts_s)


class _Stretch:
    """A stretch stands for an array (channels, samples) that stays in the file."""

    def __init__(self, read: Callable[[Sequence[int], int, int], Floats], first: int, last: int) -> None:
        self._read = read
        self._first = first
        self.shape = (0, last - first)

    def __getitem__(self, where: tuple[list[int], slice]) -> Floats:
        rows, part = where
        start, stop = self._first + part.start, self._first + part.stop
        return self._read(rows, start, stop).T if stop > start else np.empty((len(rows), 0))


def _blocks(file: Any, stream: int, segment: int) -> tuple[Ints, Floats]:
    """Return the first sample of each part that has a time stamp, and that time."""
    channel = channels_of(file, stream)[0]
    maker = maker_of(file)
    if maker == PLEXON:
        blocks, firsts = _plexon_blocks(file, channel["id"])
        return firsts, file.rescale_spike_timestamp(blocks["timestamp"], "float64")
    if maker == SPIKE2:
        column = partial(private, "neo", file, "_by_seg_data_blocks", int(channel["id"]), segment)
        return column("cumsum"), file.rescale_spike_timestamp(column("start_time"), "float64")
    if maker == NEUROEXPLORER:
        field = partial(private, "neo", file, "_entity_headers", int(channel["id"]))
        if count := int(field("n")):
            index = np.frombuffer(private("neo", file, "_memmap"), "<i4", 2 * count, int(field("offset")))
            stamps, firsts = index.reshape(2, -1)
            return firsts - firsts[0], file.rescale_spike_timestamp(stamps, "float64")
    start_s = file.get_signal_t_start(0, segment, stream)
    if maker == AXON and not _axon_tick_us(file):
        start_s /= len(channels_of(file, stream))  # the clock counts the samples of all channels, and Neo those of one
    return np.zeros(1, int), np.array([start_s], float)


def _axon_tick_us(file: Any) -> float:
    """Return the step of the clock by which sweeps start, or 0 if it counts samples."""
    header = partial(private, "neo", file, "_axon_info")
    return header("fSynchTimeUnit") if header("fFileVersionNumber") < 2 else header("protocol", "fSynchTimeUnit")


def _reader(file: Any, stream: int, segment: int) -> Callable[[Sequence[int], int, int], Floats]:
    ids = channels_of(file, stream)["id"]
    blocks_of = cache(partial(_plexon_blocks, file))
    correction = _plexon_correction(file) if maker_of(file) == PLEXON else 1.0

    def read(rows: Sequence[int], start: int, stop: int) -> Floats:
        if maker_of(file) == PLEXON:
            stored = np.transpose([_plexon_chunk(file, *blocks_of(ids[row]), start, stop) for row in rows])
        else:
            stored = file.get_analogsignal_chunk(0, segment, start, stop, stream, np.array(rows))
        return correction * file.rescale_signal_raw_to_float(stored, "float64", stream, np.array(rows))

    return read


def _plexon_correction(file: Any) -> float:
    """Return the factor that mends Neo's gain, which takes the bits of the spikes' converter for the analog one's."""
    version, spike_bits, analog_bits = _PLEXON_HEADER.unpack_from(first_bytes(Path(file.filename)))
    return 2.0 ** (spike_bits - analog_bits) if version >= _PLEXON_STATES_BITS and analog_bits else 1.0


def _plexon_blocks(file: Any, channel_id: str) -> tuple[Any, Ints]:
    """Return a Plexon channel's data blocks, and the first sample of each."""
    blocks = private("neo", file, "_data_blocks", _ANALOG_BLOCKS, int(channel_id))
    return blocks, (np.cumsum(blocks["size"]) - blocks["size"]) // 2


def _plexon_chunk(file: Any, blocks: Any, firsts: Ints, start: int, stop: int) -> Array:
    low, high = np.searchsorted(firsts, start, "right") - 1, np.searchsorted(firsts, stop)
    content = private("neo", file, "_memmap")
    parts = [np.frombuffer(content, "<i2", size // 2, at) for at, size in blocks[["pos", "size"]][low:high].tolist()]
    return np.concatenate(parts)[start - firsts[low] : stop - firsts[low]]
