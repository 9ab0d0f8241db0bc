"""A recording: samples, and the events that label them."""

import copy
import functools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from corticube.data import frames
from corticube.data.markers import Event as Event
from corticube.data.markers import Interruptions, sort_out
from corticube.data.markers import with_durations as with_durations
from corticube.data.names import MISSING_ROW as MISSING_ROW
from corticube.data.tracks import Track, runs
from corticube.support.limits import MAX_CHANNELS, require_at_most
from reference.arrays import Floats
from reference.errors import InputError

_READ_VALUES = 1 << 20
STRETCH_BLOCKS = 512  # at most, so that blocks of spike counts stay in the cache
# A gap of up to so many blocks is a dropout, which the decoder rides out, in a file as in a live stream.
DROPOUT_BLOCKS = 2
_RESAMPLER_SAMPLES = 512  # no resampler spreads a missing sample further
SampleReader = Callable[[Sequence[int], int, int], Floats]


@dataclass
class Contents:
    """The contents are what the package knows of a recording beyond its public attributes."""

    read: SampleReader  # rows, start and stop give (rows, samples)
    tracks: dict[str, Track]
    files: list[Path] = field(default_factory=list)  # all that it was read from, the signal's first
    interruptions: Interruptions = field(default_factory=Interruptions)
    numbers: list[str] = field(default_factory=list)  # of an array's channels, for a model that knows no names
    ids: list[str] = field(default_factory=list)  # of units with names, for a model that knows only their ids
    left_out: dict[str, str] | None = None  # each channel's reason; None where the caller gave the samples
    # Channels that `read` has as further rows, for a model that was trained with them.
    spare_channels: tuple[str, ...] = ()
    volts: dict[str, float] = field(default_factory=dict)  # per stored number, of each channel with a stated unit
    label_hint: str = ""  # a sentence on where else labels could come from
    unnamed_columns: int = 0  # how many channels the file or array has, picked or not, if only their places tell them
    chosen: bool = False  # the user picked the channels
    start_s: float = 0.0  # the file's own time at the first sample, if it is one of spikes that does not start at 0
    unplaced: dict[str, str] = field(default_factory=dict)  # arrays that are no tracks, each with the reason
    unheeded: dict[str, str] = field(default_factory=dict)  # options that had no effect, each with a message
    claimed: set[str] = field(default_factory=set)  # labels like "bad_hand" that turned out to be classes


class Recording:
    """A recording holds samples with their rate, channel names and labels.

    Parameters
    ----------
    samples
        Shaped (channels, samples), as in MNE. Use volts to match recordings read from files.
        A pandas table has a column for each channel instead, and is read by their names.
    rate_hz
        The sampling rate.
    channels
        Channel names; "1", "2", ... by default. Of a table they pick the columns, which are all taken by default.
    events
        Triples of onset in seconds, duration in seconds and label. An event without duration, or one sample long,
        lasts until the next; one labelled None only ends it. "BAD_..." flags a stretch, and "boundary" is a break.
        A pandas table needs the columns onset, duration and label, trial_type or description.
    labels
        One label per sample, in place of `events`. None or NaN marks a sample without one.
    tracks
        Named arrays with one value per sample or per block: trajectories, and the reserved names
        "satisfaction", "update_actor", "update_critic", "update_reinforcement" and "label_mask".
        NaN is a missing value.
    positions
        Electrode positions, shaped (channels, 3), in any one unit. A pandas table may name its rows' channels.

    Examples
    --------
    >>> Recording(np.zeros((64, 5856)), 585.6, events=[(0, 4, "idle"), (4, 6, "walk")])
    """

    def __init__(
        self,
        samples: ArrayLike,
        rate_hz: float,
        *,
        channels: Sequence[str] | None = None,
        events: Iterable[tuple[float, float, Any]] = (),
        labels: Sequence[Any] | None = None,
        tracks: Mapping[str, ArrayLike] | None = None,
        positions: ArrayLike | None = None,
    ) -> None:
        if frames.is_table(samples):
            if channels is None and tracks is not None:
                frames.warn_of_tracks_among(samples, list(tracks))
            samples, channels = frames.table_samples(samples, None if channels is None else list(channels))
        array = as_samples(samples)
        if not 0 < rate_hz < np.inf:
            raise InputError(f"The sampling rate must be above zero, not {rate_hz}.")
        self.name = "the recording"
        self.simulated = False
        self.rate_hz = float(rate_hz)
        self.channels = tuple(str(n + 1) for n in range(len(array))) if channels is None else tuple(channels)
        if len(self.channels) != len(array):
            raise InputError(
                f"There are {len(self.channels)} channel names and {len(array)} rows of samples. "
                "Samples are shaped (channels, samples)."
            )
        require_at_most(len(array), MAX_CHANNELS, "channels", "Samples are shaped (channels, samples); or pick fewer.")
        self.sample_count = array.shape[1]
        if frames.is_table(events):
            events = frames.table_events(events)
        if frames.is_table(labels):
            labels = frames.table_labels(labels)
        if frames.is_table(positions):
            positions = frames.table_positions(positions, self.channels)
        given = _as_events(events)
        if labels is not None:
            given += self._events_from(labels)
        written = "the events given" if labels is None else ""
        self.events, interruptions = sort_out(given, self.rate_hz, self.duration_s, written=written)
        named = {} if tracks is None else _as_tracks(tracks)
        self.positions = None if positions is None else _as_positions(positions, len(array))
        claimed: set[str] = set()
        self._contents = Contents(
            masked(functools.partial(_read_array, array), interruptions, self.rate_hz, claimed),
            named,
            [],
            interruptions,
            unnamed_columns=len(array) * (channels is None),
            claimed=claimed,
        )

    @property
    def duration_s(self) -> float:
        """Return the length of the recording, in seconds."""
        return self.sample_count / self.rate_hz

    def _events_from(self, labels: Sequence[Any]) -> list[Event]:
        """Turn one label per sample into an event for each stretch of equal labels."""
        if len(labels) != self.sample_count:
            raise InputError(f"There are {len(labels)} labels and {self.sample_count} samples. Give one per sample.")
        texts = np.array(["" if label is None or label != label else str(label) for label in labels])
        return [Event(a / self.rate_hz, (b - a) / self.rate_hz, str(text)) for a, b, text in runs(texts) if text]


def _as_events(triples: Iterable[tuple[float, float, Any]]) -> list[Event]:
    """Turn the user's triples into events, and refuse times that make no sense."""
    events = [Event(float(at), float(length), "" if label is None else str(label)) for at, length, label in triples]
    if not all(np.isfinite(event[:2]).all() and event.duration_s >= 0 for event in events):
        raise InputError("An event's onset must be finite, and its duration zero or more.")
    return events


def _as_tracks(arrays: Mapping[str, ArrayLike]) -> dict[str, Track]:
    """Turn the user's arrays into tracks that hold copies of them."""
    return {name: Track(f"The track {name}", np.array(values, float).ravel().copy) for name, values in arrays.items()}


def _as_positions(positions: ArrayLike, channel_count: int) -> Floats:
    """Return the positions as floats, and refuse any shape but (channels, 3)."""
    array = np.asarray(positions, float)
    if array.shape != (channel_count, 3):
        raise InputError(f"positions must be shaped ({channel_count}, 3), not {array.shape}.")
    return array


def _read_array(array: Floats, rows: Sequence[int], start: int, stop: int) -> Floats:
    """Return a part of an array. All rows in order come as a read-only view, and other choices as a copy."""
    if list(rows) != list(range(len(array))):
        return array[rows, start:stop]
    view = array[:, start:stop]
    view.flags.writeable = False  # they are the caller's own samples
    return view


def masked(read: SampleReader, interruptions: Interruptions, rate_hz: float, claimed: Collection[str]) -> SampleReader:
    """Return a reader that gives NaN in the gaps and flagged stretches.

    NaN keeps an artefact out of the decoder's state, and flags its blocks wherever they go. The reader spares the
    stretches whose labels are `claimed` by the time that they are read.
    """
    ranges = np.array(interruptions.sample_ranges(rate_hz))
    labels = np.array([event.label for event in interruptions.gaps + interruptions.flagged])

    def read_masked(rows: Sequence[int], start: int, stop: int) -> Floats:
        values = np.array(read(rows, start, stop), float)
        within = (ranges[:, 0] < stop) & (ranges[:, 1] > start) & ~np.isin(labels, list(claimed))
        for low, high in np.clip(ranges[within] - start, 0, None).tolist():
            values[:, low:high] = np.nan
        return values

    return read_masked if len(ranges) else read


def contents_of(recording: Recording) -> Contents:
    """Return a recording's inner contents.

    This is a function, since every attribute of `Recording` is public for good.
    """
    return recording._contents  # noqa: SLF001


def with_contents(recording: Recording, **changes: Any) -> Recording:
    """Return a shallow copy of a recording, with these fields of its contents changed."""
    changed = copy.copy(recording)
    changed._contents = replace(contents_of(recording), **changes)  # noqa: SLF001
    return changed


def streamed(read: SampleReader, sample_count: int, name: str, **description: Any) -> Recording:
    """Make a recording whose samples stay in its file until they are asked for."""
    recording = Recording(np.empty((len(description["channels"]), 0)), **description)
    contents_of(recording).read = read
    recording.sample_count = sample_count
    recording.name = name
    return recording


class Blocks(Iterator[Floats]):
    """This iterator gives one block (samples, channels) at a time, or many as one array."""

    def __init__(self, stretches: Iterator[Floats]) -> None:
        self._stretches = stretches
        self._left = np.empty(0)

    def __next__(self) -> Floats:
        return self.take(1)[0]

    def take(self, count: int) -> Floats:
        """Return the next `count` blocks, shaped (blocks, samples, channels)."""
        while len(self._left) < count:
            more = next(self._stretches)
            self._left = np.concatenate([self._left, more]) if len(self._left) else more
        taken, self._left = self._left[:count], self._left[count:]
        return taken


def read_blocks(recording: Recording, rows: Sequence[int], block_samples: int) -> Blocks:
    """Return an iterator over the whole blocks of the given rows, which reads a stretch at a time."""
    return Blocks(_read_stretches(recording, rows, block_samples))


def _read_stretches(recording: Recording, rows: Sequence[int], block_samples: int) -> Iterator[Floats]:
    """Yield arrays shaped (blocks, samples, rows). A row that is `MISSING_ROW` reads as zeros."""
    stretch = block_samples * min(max(1, _READ_VALUES // (block_samples * len(rows))), STRETCH_BLOCKS)
    end = recording.sample_count - recording.sample_count % block_samples
    joins = [first for first, _ in _breaks(recording, block_samples)]
    # A missing unit is read as another and then silenced, so that it has the same gaps.
    missing = np.flatnonzero(np.equal(rows, MISSING_ROW))
    stand_in = max(rows)
    rows = [stand_in if row == MISSING_ROW else row for row in rows]
    for start in range(0, end, stretch):
        samples = contents_of(recording).read(rows, start, min(start + stretch, end))
        blocks = np.array(samples.T, float, order="C").reshape(-1, block_samples, len(rows))
        blocks[..., missing] *= 0
        for block, before in (divmod(first - start, block_samples) for first in joins):
            if 0 <= block < len(blocks):  # a trial's first block must not hold the end of the one before
                blocks[block, :before] = np.nan
        yield blocks


def restart_blocks(recording: Recording, block_samples: int) -> list[int]:
    """Return the blocks at which decoding starts from rest again: as the signal breaks off, and as it resumes."""
    count = recording.sample_count
    samples = []
    for first, after in _breaks(recording, block_samples):
        ahead = (
            contents_of(recording).read([0], after, min(after + _RESAMPLER_SAMPLES, count)) if after < count else [0]
        )
        samples += [first, after + int(np.isfinite(ahead).argmax())]
    return sorted({block for sample in samples if 0 < (block := sample // block_samples) < count // block_samples})


def _breaks(recording: Recording, block_samples: int) -> list[tuple[int, int]]:
    """Return the samples at which each break, or gap too long for a dropout, starts and ends."""
    dropout_s = (DROPOUT_BLOCKS * block_samples + 0.5) / recording.rate_hz
    gaps = [gap for gap in contents_of(recording).interruptions.lost if not 0 < gap.duration_s < dropout_s]
    return Interruptions(gaps).sample_ranges(recording.rate_hz)


def as_samples(samples: ArrayLike) -> Floats:
    """Return the samples as floats, and refuse anything that is not numbers shaped (channels, samples)."""
    try:
        array = np.asarray(samples, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"Samples must be numbers: {error}.") from None
    if array.ndim != 2 or not len(array):
        raise InputError(f"Samples must be shaped (channels, samples), not {array.shape}.")
    return array
