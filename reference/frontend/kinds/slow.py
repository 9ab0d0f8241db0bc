"""Movement potentials: the signal between 0.05 and 10 Hz, after a Laplacian."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from reference.arrays import Floats
from reference.errors import InputError
from reference.frontend.filters import BandFilters
from reference.frontend.transform import Transform
from reference.session import Session
from reference.settings import FrontEndSettings

SLOW_BAND_HZ = (0.05, 10.0)


class SlowPotentials(Transform):
    """This transform applies a Laplacian, and keeps the slow band of the signal."""

    @classmethod
    def fit(cls, settings: FrontEndSettings, rate_hz: float, sessions: Sequence[Session], positions: Floats) -> Floats:
        return laplacian(positions)[None]

    @cached_property
    def _band(self) -> BandFilters:
        if self.rate_hz <= 2 * SLOW_BAND_HZ[1]:
            raise InputError(
                f"frontend.kind = slow needs a sampling rate above 20 Hz, not {self.rate_hz:g}. Use shift."
            )
        return BandFilters([SLOW_BAND_HZ], self.rate_hz)

    def start(self, sample: Floats) -> Floats:
        return self._band.start(sample @ self.spatial_filters)

    def __call__(self, block: Floats, state: Floats) -> tuple[Floats, Floats]:
        filtered, state = self._band(block @ self.spatial_filters, state)
        return filtered[0], state


def laplacian(positions: Floats) -> Floats:
    """Return filters (channels, channels) that take from each channel the mean of its four nearest neighbours."""
    count = len(positions)
    distances = np.linalg.norm(positions[:, None] - positions, axis=2) + np.diag(np.full(count, np.inf))
    nearest = np.argsort(distances, axis=0, kind="stable")[: min(4, count - 1)]
    filters = np.eye(count)
    filters[nearest, np.arange(count)] = -1 / max(1, len(nearest))
    return filters
