"""Causal band-passes, and the frequencies that a sampling rate allows."""

from collections.abc import Sequence

import numpy as np
import scipy  # its subpackages load on first use; scipy.signal takes most of a second

from reference.arrays import Floats
from reference.errors import InputError


def band_pass(band_hz: tuple[float, float], rate_hz: float) -> Floats:
    """Return a Butterworth band-pass of order 2, as second-order sections."""
    return scipy.signal.butter(2, band_hz, "bandpass", fs=rate_hz, output="sos")


def _settled(sections: Floats) -> Floats:
    """Return the state after a constant input of 1.

    For slow bands, scipy's `sosfilt_zi` differs by 1e-11 between versions.
    """
    states = []
    level = 1.0
    for b0, b1, b2, a0, a1, a2 in sections:
        gain = (b0 + b1 + b2) / (a0 + a1 + a2)
        states.append([level * (gain - b0), level * (b2 - a2 * gain)])
        level *= gain
    return np.array(states)


class BandFilters:
    """This runs causal Butterworth band-passes, each on its own copy of the signal (bands, samples, channels)."""

    def __init__(self, bands_hz: Sequence[tuple[float, float]], rate_hz: float) -> None:
        self._sections = [band_pass(band, rate_hz) for band in bands_hz]

    def start(self, samples: Floats) -> Floats:
        """Return the filters' state after `samples` (bands, channels) have stood for ever."""
        return np.array([_settled(sos)[..., None] * row for sos, row in zip(self._sections, samples, strict=True)])

    def __call__(self, signals: Floats, state: Floats) -> tuple[Floats, Floats]:
        results = [
            scipy.signal.sosfilt(sos, band, axis=0, zi=held)
            for sos, band, held in zip(self._sections, signals, state, strict=True)
        ]
        return np.array([filtered for filtered, _ in results]), np.array([held for _, held in results])


def usable_frequencies(frequencies_hz: Sequence[float], rate_hz: float) -> tuple[float, ...]:
    """Return the frequencies below half the sampling rate, sorted. There must be at least one."""
    frequencies = tuple(sorted({hz for hz in frequencies_hz if hz < rate_hz / 2}))
    if not frequencies:
        raise _above_nyquist("frontend.frequencies_hz", rate_hz)
    return frequencies


def usable_bands(bands_hz: Sequence[tuple[float, float]], rate_hz: float) -> list[tuple[float, float]]:
    """Return the bands, cut off at 95% of half the sampling rate. At least one must remain."""
    highest = 0.95 * rate_hz / 2
    bands = [(low, min(high, highest)) for low, high in bands_hz if low < highest]
    if not bands:
        raise _above_nyquist("frontend.bands_hz", rate_hz)
    return bands


def _above_nyquist(setting: str, rate_hz: float) -> InputError:
    return InputError(
        f"No value of {setting} lies below {rate_hz / 2:g} Hz, half the sampling rate. Give lower ones, or use "
        "frontend.kind = shift if the samples are features already."
    )
