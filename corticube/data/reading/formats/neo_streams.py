"""A stream of samples in a file that Neo has opened, as its unbroken stretches.

Neo ignores the pauses of Plexon and NeuroExplorer channels, and misreads Plexon's data blocks where they differ in
length. So for these two its private index of the file is used.
"""

# ruff: noqa: SLF001

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from corticube.data.reading.formats.trials import Trials
from reference.arrays import Array, Floats, Ints

PLEXON_READER, NEUROEXPLORER_READER = "PlexonRawIO", "NeuroExplorerRawIO"
_ANALOG_BLOCKS = 5  # their type in a Plexon file


def segments_of(file: Any) -> range:
    return range(file.segment_count(0))


def channels_of(file: Any, stream: int) -> Any:
    channels = file.header["signal_channels"]
    return channels[channels["stream_id"] == file.header["signal_streams"]["id"][stream]]


def stretches_of(file: Any, stream: int) -> tuple[Trials, Floats]:
    """Also the file's time at the start of each."""
    rate_hz, pieces, starts_s = float(file.get_signal_sampling_rate(stream)), list[Any](), []
    for segment in segments_of(file):
        firsts, times_s = _blocks(file, stream, segment)
        resumed = np.append(True, np.diff(times_s) * rate_hz > np.diff(firsts) + 0.5)
        edges = [*firsts[resumed].tolist(), int(file.get_signal_size(0, segment, stream))]
        pieces += map(partial(_Stretch, _reader(file, stream, segment)), edges, edges[1:])
        starts_s += times_s[resumed].tolist()
    return Trials(pieces, rate_hz), np.array(starts_s)


class _Stretch:
    """Stands for an array (channels, samples) that stays in the file."""

    def __init__(self, read: Callable[[Sequence[int], int, int], Floats], first: int, last: int) -> None:
        self._read, self._first, self.shape = read, first, (0, last - first)

    def __getitem__(self, where: tuple[list[int], slice]) -> Floats:
        rows, part = where
        start, stop = self._first + part.start, self._first + part.stop
        return self._read(rows, start, stop).T if stop > start else np.empty((len(rows), 0))


def _blocks(file: Any, stream: int, segment: int) -> tuple[Ints, Floats]:
    """The first sample of each part that has a time stamp, and that time."""
    channel = channels_of(file, stream)[0]
    if type(file).__name__ == PLEXON_READER:
        blocks, firsts = _plexon_blocks(file, channel["id"])
        return firsts, file.rescale_spike_timestamp(blocks["timestamp"], "float64")
    if type(file).__name__ == NEUROEXPLORER_READER and (header := file._entity_headers[int(channel["id"])])["n"]:
        stamps, firsts = np.frombuffer(file._memmap, "<i4", 2 * int(header["n"]), int(header["offset"])).reshape(2, -1)
        return firsts - firsts[0], file.rescale_spike_timestamp(stamps, "float64")
    return np.zeros(1, int), np.array([file.get_signal_t_start(0, segment, stream)], float)


def _reader(file: Any, stream: int, segment: int) -> Callable[[Sequence[int], int, int], Floats]:
    ids, blocks_of = channels_of(file, stream)["id"], cache(partial(_plexon_blocks, file))

    def read(rows: Sequence[int], start: int, stop: int) -> Floats:
        if type(file).__name__ == PLEXON_READER:
            stored = np.transpose([_plexon_chunk(file, *blocks_of(ids[row]), start, stop) for row in rows])
        else:
            stored = file.get_analogsignal_chunk(0, segment, start, stop, stream, np.array(rows))
        return file.rescale_signal_raw_to_float(stored, "float64", stream, np.array(rows))

    return read


def _plexon_blocks(file: Any, channel_id: str) -> tuple[Any, Ints]:
    """Also the first sample of each."""
    blocks = file._data_blocks[_ANALOG_BLOCKS][int(channel_id)]
    return blocks, (np.cumsum(blocks["size"]) - blocks["size"]) // 2


def _plexon_chunk(file: Any, blocks: Any, firsts: Ints, start: int, stop: int) -> Array:
    low, high = np.searchsorted(firsts, start, "right") - 1, np.searchsorted(firsts, stop)
    parts = [
        np.frombuffer(file._memmap, "<i2", size // 2, at) for at, size in blocks[["pos", "size"]][low:high].tolist()
    ]
    return np.concatenate(parts)[start - firsts[low] : stop - firsts[low]]
