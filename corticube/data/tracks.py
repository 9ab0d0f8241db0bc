"""Values that run alongside a recording's samples: trajectories, satisfaction and update flags."""

import itertools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from reference.arrays import Array, Floats, Ints
from reference.errors import InputError

TRAJECTORY_PREFIX = "trajectory_"


@dataclass(frozen=True)
class Track:
    """A track is one series of values beside the samples, loaded on demand. NaN is a missing value.

    Without `ends_s` or `rate_hz`, there is one value per sample or one per block.
    """

    origin: str
    load: Callable[[], Floats]
    ends_s: Floats | None = None  # each value holds from the end of the one before until here
    rate_hz: float | None = None
    array: str | None = None  # the name that takes it together with the other columns of its array
    group: str | None = None  # and the name that takes it together with other arrays
    own_clock: bool = False  # its times may disagree with the signal's, which `load` then says
    skipped: int = 0  # samples cut from the start of the recording, which `ends_s` and `rate_hz` still count

    def at(self, last_samples: Ints, sample_count: int, rate_hz: float) -> Floats:
        """Return the track's value at each block's last sample."""
        values = self.load()
        last_samples = last_samples + self.skipped
        if self.ends_s is not None:
            # The middle of the sample, so that times rounded in a table still fall on the right side.
            return np.append(values, np.nan)[np.searchsorted(self.ends_s, (last_samples + 0.5) / rate_hz)]
        if self.rate_hz:
            return np.append(values, np.nan)[
                np.minimum((last_samples + 0.5) * self.rate_hz // rate_hz, len(values)).astype(int)
            ]
        if len(values) == sample_count:
            return values[last_samples]
        if len(values) - len(last_samples) in (0, 1):  # a last row may stand for the unfinished block
            return values[: len(last_samples)]
        raise InputError(
            f"{self.origin} has {len(values)} values, and the recording {len(last_samples)} blocks and "
            f"{sample_count} samples. Give one per block or per sample."
        )


def column_tracks(name: str, columns: int, load: Callable[[int], Floats], rate_hz: float) -> dict[str, Track]:
    """Make a track of each column of an array.

    Two or three columns are NAME_x, NAME_y and NAME_z, and so a vector. More are numbered from 1.
    """
    if columns == 1:
        endings = [""]
    elif columns <= 3:
        endings = ["_x", "_y", "_z"][:columns]
    else:
        endings = [f"_{n + 1}" for n in range(columns)]
    return {
        name + ending: Track(f"The array {name}", partial(load, column), rate_hz=rate_hz, array=name)
        for column, ending in enumerate(endings)
    }


def full_name(name: str, paths: Collection[str]) -> str | None:
    """Return the one path into structs or groups that is `name`, or else ends in it. A dot and a slash are alike."""
    wanted = name.replace("/", ".")
    dotted = {path: path.replace("/", ".") for path in paths}
    whole = [path for path in paths if dotted[path] == wanted]
    found = whole or [path for path in paths if dotted[path].endswith(f".{wanted}")]
    return found[0] if len(found) == 1 else None


def runs(values: Array) -> list[tuple[int, int, Any]]:
    """Return the start, the end and the value of each stretch of equal values."""
    edges = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]
    return [(start, stop, values[start]) for start, stop in itertools.pairwise(edges) if start < stop]
