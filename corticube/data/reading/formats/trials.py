"""Trials or runs, laid end to end with a break between each two."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from corticube.data.reading.signals import Gap
from corticube.data.recording import Event, with_durations
from reference.arrays import Array, Floats
from reference.errors import warn

_LARGEST_STEP = 10  # standard deviations within a trial
_SAMPLED_TRIALS = 50
_SAMPLED = 10_000


class Trials:
    """Reads pieces as one signal. Each is shaped (channels, samples); a continuous recording is a single piece."""

    def __init__(self, pieces: Iterable[Array], rate_hz: float) -> None:
        self.pieces = list(pieces)
        self.rate_hz = rate_hz

    @cached_property
    def edges(self) -> list[int]:
        """Return the sample at which each piece starts, and then the total length."""
        return np.cumsum([0, *(piece.shape[1] for piece in self.pieces)]).tolist()

    @property
    def breaks(self) -> list[Gap]:
        return [Gap(edge / self.rate_hz, 0.0) for edge in sorted(set(self.edges))[1:-1]]

    def read(self, rows: Sequence[int], start: int, stop: int) -> Floats:
        values = np.empty((len(rows), stop - start))
        for number in range(np.searchsorted(self.edges, start, side="right") - 1, np.searchsorted(self.edges, stop)):
            first = self.edges[number]
            low, high = max(start, first), min(stop, self.edges[number + 1])
            values[:, low - start : high - start] = self.pieces[number][list(rows), low - first : high - first]
        return values

    def levelled(self, name: str, brain: Sequence[bool]) -> "Trials":
        """Subtract each trial's first sample in those `brain` channels whose offset jumps between trials.

        Where offsets far above the signal change from trial to trial, filters would ring through much of each.
        """
        pieces = [piece for piece in self.pieces if piece.shape[1] > 1][:_SAMPLED_TRIALS]
        if len(pieces) < 3:
            return self
        steps = np.median(np.abs([b[:, 0].astype(float) - a[:, -1] for a, b in itertools.pairwise(pieces)]), axis=0)
        spreads = np.median([piece[:, :_SAMPLED].std(axis=1) for piece in pieces], axis=0)
        stepping = (steps > _LARGEST_STEP * spreads) & (spreads > 0) & brain
        if not stepping.any():
            return self
        warn(
            f"In {name}, the offsets of {stepping.sum()} channels jump between trials by far more than their signal, "
            "so each trial's first sample is subtracted from it there."
        )
        shifted = (piece - np.nan_to_num(piece[:, :1].astype(float)) * stepping[:, None] for piece in self.pieces)
        return Trials(shifted, self.rate_hz)

    def events(self, within: Callable[[int], Sequence[Event]]) -> list[Event]:
        """Join the pieces' events, which `within` gives timed from each piece's start. None outlasts its piece."""
        if len(self.pieces) == 1:
            return sorted(within(0))
        joined = []
        for number, piece in enumerate(self.pieces):
            end_s = piece.shape[1] / self.rate_hz
            for onset_s, duration_s, label in with_durations(within(number), end_s):
                start_s, stop_s = max(onset_s, 0), min(onset_s + duration_s, end_s)
                if (stop_s - start_s) * self.rate_hz >= 0.5:
                    joined.append(Event(self.edges[number] / self.rate_hz + start_s, stop_s - start_s, label))
        return joined

    def from_cue(self, number: int, label: str | None, times: Array | None = None) -> list[Event]:
        """Return a trial's label as an event from its time 0 on. The baseline before the cue shows nothing of it."""
        count = self.pieces[number].shape[1]
        first = 0
        if times is not None and times.shape == (count,) and times.dtype.kind in "if" and times[0] < 0 < times[-1]:
            first = int(np.argmin(np.abs(times)))
        return [Event(first / self.rate_hz, (count - first) / self.rate_hz, label)] if label else []


def ending_at_breaks(events: Sequence[Event], breaks: Sequence[Gap], count: int, rate_hz: float) -> list[Event]:
    """Keep each event within its own trial, for trials that are stored end to end already.

    A marker lasts until the next of its own trial at most.
    """
    edges = [0, *(round(gap.at_s * rate_hz) for gap in breaks), count]
    by_trial: list[list[Event]] = [[] for _ in edges[1:]]
    for onset_s, duration_s, label in events:
        number = min(int(np.searchsorted(edges, round(onset_s * rate_hz), side="right")), len(by_trial)) - 1
        lasting_s = duration_s if round(duration_s * rate_hz) > 1 else 0.0
        by_trial[number].append(Event(onset_s - edges[number] / rate_hz, lasting_s, label))
    return Trials((np.empty((0, length)) for length in np.diff(edges)), rate_hz).events(by_trial.__getitem__)
