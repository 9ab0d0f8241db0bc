"""Common spatial patterns: learned spatial filters per band, and their power."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy

from reference.arrays import Floats
from reference.errors import InputError
from reference.frontend.faults import clean
from reference.frontend.filters import BandFilters, band_pass, usable_bands
from reference.frontend.transform import Transform
from reference.session import Session
from reference.settings import FrontEndSettings


class SpatialBandPower(Transform):
    """This transform gives the block's mean power for each band and spatial filter."""

    positive = held = True
    at_electrodes = False
    fitting_passes = 1
    searched: ClassVar[dict[str, list[Any]]] = {"frontend.filters": [2, 4, 8]}

    @classmethod
    def fit(cls, settings: FrontEndSettings, rate_hz: float, sessions: Sequence[Session], positions: Floats) -> Floats:
        bands_hz = usable_bands(settings.bands_hz, rate_hz)
        bands = BandFilters(bands_hz, rate_hz)
        sums: dict[int, Floats] = {}
        for session in (stretch for whole in sessions for stretch in whole.unbroken()):
            last_good = None
            state = None
            for raw, truth in zip(session.blocks(), session.truths, strict=True):
                block, last_good, suspect = clean(raw, last_good, settings.reference)
                copies = np.broadcast_to(block, (len(bands_hz), *block.shape))
                filtered, state = bands(copies, bands.start(copies[:, 0]) if state is None else state)
                if truth.state is not None and truth.update_actor is not False and not suspect:
                    # Each block counts alike, so that a burst of artefact cannot own a filter.
                    power = np.maximum(np.sum(filtered**2, axis=(1, 2), keepdims=True), np.finfo(float).tiny)
                    sums[truth.state] = sums.get(truth.state, 0.0) + filtered.transpose(0, 2, 1) @ filtered / power
        if len(sums) < 2:
            raise InputError("frontend.kind = csp needs clean blocks of at least two states. Choose another front end.")
        covariances = np.array([sums[state] for state in sorted(sums)]).swapaxes(0, 1)
        return np.array([common_spatial_patterns(band, settings.filters, settings.shrinkage) for band in covariances])

    @cached_property
    def _bands(self) -> BandFilters:
        return BandFilters(usable_bands(self.settings.bands_hz, self.rate_hz), self.rate_hz)

    def delays_s(self) -> list[float]:
        """Return the group delay of each band at its centre."""
        delays = []
        for band in usable_bands(self.settings.bands_hz, self.rate_hz):
            around = np.sqrt(band[0] * band[1]) * np.array([0.999, 1.001])
            response = scipy.signal.sosfreqz(band_pass(band, self.rate_hz), around, fs=self.rate_hz)[1]
            delays.append(float(np.angle(response[0] / response[1]) / (2 * np.pi * np.ptp(around))))
        return delays

    def start(self, sample: Floats) -> Floats:
        return self._bands.start(sample @ self.spatial_filters)

    def __call__(self, block: Floats, state: Floats) -> tuple[Floats, Floats]:
        filtered, state = self._bands(block @ self.spatial_filters, state)
        return np.tile(np.mean(filtered**2, axis=1).ravel(), (len(block), 1)), state


def common_spatial_patterns(covariances: Floats, count: int, shrinkage: float) -> Floats:
    """Return the filters (channels, count) whose power differs most between one state and the rest.

    The states take turns in giving a filter.
    """
    states, channels, _ = covariances.shape
    unit_power = covariances * channels / np.trace(covariances, axis1=1, axis2=2)[:, None, None]
    shrunk = (1 - shrinkage) * unit_power + shrinkage * np.eye(channels)
    ranked = []
    for state in range(states if states > 2 else 1):
        rest = np.delete(shrunk, state, axis=0).mean(axis=0)
        shares, filters = scipy.linalg.eigh(shrunk[state], shrunk[state] + rest)
        ranked.append(filters[:, np.argsort(-np.abs(shares - 0.5), kind="stable")])
    return np.stack(ranked, axis=2).reshape(channels, -1)[:, :count]
