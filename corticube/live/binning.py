"""From a stream of spikes, or of counts in other bins, to a model's bins. The rules are those for files."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from corticube.data.channels import channel_key, some
from corticube.data.reading.spikes import bins_of, shares, unit_name, whole_bins
from reference.arrays import Floats
from reference.errors import InputWarning
from reference.timing import Timing

Binned = tuple[Floats, Floats]  # the finished bins (any number, units), and the time at which each starts
_LONGEST_SILENCE_S = 2.0  # after more, the stream was interrupted, and the time is lost


class SpikeCounter:
    """Counts a stream of spikes in the model's bins.

    A bin is finished once a later spike has come. So a source that has died gives no bins, and goes stale.
    """

    def __init__(self, title: str, units: Sequence[str], timing: Timing) -> None:
        self._title = title
        self._timing = timing
        self._column_of = {channel_key(name): column for column, name in enumerate(units)}
        self._open = np.zeros(len(units))
        self._unknown = set[str]()
        self._start_s = -math.inf
        self._done = 0

    def add(self, ids: Sequence[Sequence[object]], stamps_s: Floats) -> Binned:
        """Add spikes, and return the bins that they finish.

        A spike that comes after its bin was finished counts in the next.
        """
        columns = np.array(self._columns(ids))
        rate_hz = self._timing.rate_hz
        parts = []
        reached_s = np.maximum.accumulate(np.append(self._start_s + self._done / rate_hz, stamps_s))
        resumed = np.flatnonzero(np.diff(reached_s) > _LONGEST_SILENCE_S)
        for number, part in enumerate(np.split(np.arange(len(stamps_s)), resumed)):
            if number:
                block_s = self._timing.block_s
                self._start_s = int(bins_of(stamps_s[part[0]], 0, 1 / block_s)) * block_s
                self._done = 0
                self._open[:] = 0
            if len(part):
                parts.append(self._count(columns[part], stamps_s[part]))
        counts, starts_s = zip(*parts, strict=True)
        return np.concatenate(counts), np.concatenate(starts_s)

    def _count(self, columns: np.ndarray, stamps_s: Floats) -> Binned:
        bins = np.maximum(bins_of(stamps_s, self._start_s, self._timing.rate_hz) - self._done, 0)
        counts = np.zeros((bins.max() + 1, len(self._open)))
        counts[0] = self._open
        np.add.at(counts, (bins[columns >= 0], columns[columns >= 0]), 1)
        starts_s = self._start_s + (self._done + np.arange(len(counts) - 1)) / self._timing.rate_hz
        self._open = counts[-1]
        self._done = self._done + len(counts) - 1
        return counts[:-1], starts_s

    def _columns(self, ids: Sequence[Sequence[object]]) -> list[int]:
        """Return the model's column for each spike, or -1 for a unit that it lacks. That is warned of once."""
        names = [channel_key(unit_name(spike_ids)) for spike_ids in ids]
        if new := sorted(set(names) - self._column_of.keys() - self._unknown):
            if not self._unknown:
                message = f"{self._title} has units that the model lacks, which are left out: {some(new)}."
                warnings.warn(message, InputWarning, stacklevel=2)
            self._unknown |= set(new)
        return [self._column_of.get(name, -1) for name in names]


class Rebinner:
    """Puts a stream of counts into the model's bins, each of which takes `ratio` of the stream's."""

    def __init__(self, units: int, rate_hz: float, ratio: float) -> None:
        self._rate_hz = rate_hz
        self._ratio = ratio
        self._held, self._stamps_s = np.empty((0, units)), np.empty(0)
        self._dropped = self._done = 0

    def add(self, counts: Floats, stamps_s: Floats) -> Binned:
        """Add the stream's bins, and return those of the model that they finish."""
        held, stamps_s = np.concatenate([self._held, counts]), np.append(self._stamps_s, stamps_s)
        start = self._done
        self._done = whole_bins(self._dropped + len(held), self._ratio)
        places = np.round(np.arange(start, self._done + 1) * self._ratio, 7) - self._dropped
        rows = places.astype(int)
        self._held = held[rows[-1] :]
        self._stamps_s = stamps_s[rows[-1] :]
        self._dropped = self._dropped + rows[-1]
        if start == self._done:
            return held[:0], stamps_s[:0]
        matrix = shares(start, self._done, self._ratio)[1]
        return matrix @ held[: matrix.shape[1]], stamps_s[rows[:-1]] + (places - rows)[:-1] / self._rate_hz
