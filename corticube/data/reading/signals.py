"""What a file holds, in the same shape whatever its format.

A reader hands over what the file says, and `assembly` gives it meaning, once for all formats:

- Every annotation is a plain `Event`, with the duration that the file gives it. One-sample markers, `boundary`, `EDGE`,
  `New Segment` and `BAD_...` need no care. An event with an empty label only ends the marker before it.
- A stretch that the format calls invalid is an event labelled `FLAGGED`.
- Lost time, a pause and the join of two trials are each a `Gap`. For a column of time stamps, `stamps.rate_and_gaps`
  finds the rate and the gaps, and warns if a stated rate contradicts them.
- Spike times go to `spikes.spike_signals`, and behaviour with times of its own to `behaviour.timed_tracks`.
- A channel's kind is `kind_of_type` where the format states types, and otherwise `kind_of_name`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from corticube.data.channels import BRAIN as BRAIN
from corticube.data.channels import TRIGGER as TRIGGER
from corticube.data.channels import kind_of_name as kind_of_name
from corticube.data.channels import kind_of_type as kind_of_type
from corticube.data.markers import Event
from corticube.data.tracks import Track
from reference.arrays import Floats

FLAGGED = "BAD_"


@dataclass(frozen=True)
class Channel:
    name: str
    kind: str
    rate_hz: float
    sample_count: int  # as stored, without gaps
    unit: str | None  # None where the format states none
    bad: bool = False
    position: tuple[float, ...] | Floats = (np.nan,) * 3
    vouched: bool = False  # a channels table gives its kind, so its name has no say


@dataclass(frozen=True)
class Gap:
    """A gap is lost time, which keeps its place and reads as NaN.

    A duration of 0 is a break of unknown length. It takes no time, and the block in which it ends is flagged.
    """

    at_s: float  # in the stored signal
    duration_s: float


@dataclass(frozen=True)
class Signals:
    """Holds all that a reader found in a file.

    Events count from the first sample, and the time lost in gaps counts too, unless `clock_pauses`.
    """

    name: str
    channels: list[Channel]
    # Channels of one rate, and a range of stored samples. The values are in each channel's own unit.
    read: Callable[[Sequence[int], int, int], Floats]
    events: list[Event] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    tracks: dict[str, Track] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    mains_hz: float | None = None
    simulated: bool = False
    # The format's clock stands still in a gap, as BrainVision's sample numbers do. Its events, and those of any table
    # beside it, are then times in the stored signal, and are moved past the gaps for it.
    clock_pauses: bool = False
    events_table: str = ""  # the name of the table that gave the labels, if one did
    label_hint: str = ""  # a sentence on where else labels could come from, for when too few are found
    trigger_read: bool = False  # --trigger named a variable and no channel, and the events are its labels
    numbered: bool = False  # the channels of an array, which answer to their numbers from 1 as well as to their names
    has_ids: bool = False  # the file states each channel's name, even if they read 1, 2, 3
    ids: list[str] = field(default_factory=list)  # of units that have names besides, and answer to both
    counted: bool = False  # the samples are counts of spike times, so the file has no numbers that --unit could scale
    unnamed_cells: int = 0  # of spike times, empty ones too, if only their places tell the units
    # A channel that is not picked is a track in its own unit, or if this is set in volts, as it would be if picked.
    tracks_in_volts: bool = False
    start_s: float = 0.0  # of spikes: the file's own time at the first sample, on which tables beside it count
    unplaced: dict[str, str] = field(default_factory=dict)  # arrays that are no tracks, each with the reason
    heeded: frozenset[str] = frozenset()  # of the options that only some files have a use for, as `unheeded` names them

    def duration_s(self, channel: Channel) -> float:
        """Return how long a channel lasts, with the time that was lost."""
        return channel.sample_count / channel.rate_hz + sum(gap.duration_s for gap in self.gaps)


def as_asked(signals: Signals, asked: Sequence[str]) -> Signals:
    """Rename an array's channels to their numbers, if a user or a model asks for them so."""
    names = {channel.name for channel in signals.channels}
    if not (signals.numbered and asked and all(name.isdigit() for name in asked)) or names >= set(asked):
        return signals
    if signals.has_ids and all(name.isdigit() for name in names) and names & set(asked):  # some of them are missing
        return signals
    channels = [
        channel if channel.kind == TRIGGER else replace(channel, name=str(row + 1))
        for row, channel in enumerate(signals.channels)
    ]
    return replace(signals, channels=channels, has_ids=False)


def array_signals(name: str, samples: Floats, names: Sequence[str], rate_hz: float) -> Signals:
    """Wrap an array shaped (channels, samples) as signals without a unit."""
    channels = [Channel(title, kind_of_name(title), rate_hz, samples.shape[1], None) for title in names]
    return Signals(name, channels, lambda rows, start, stop: np.asarray(samples[list(rows), start:stop], float))


def gaps_in(times_s: Floats, spacing_s: float, tolerance_s: float) -> list[Gap]:
    """Return a gap wherever stretches that should start `spacing_s` apart start over `tolerance_s` later."""
    extra_s = np.diff(times_s) - spacing_s
    return [
        Gap((index + 1) * spacing_s, float(extra_s[index])) for index in np.flatnonzero(extra_s > tolerance_s).tolist()
    ]
