"""Causal Morlet wavelets, and the two front ends that are built on them."""

import math
from collections.abc import Sequence
from functools import cached_property

import numba
import numpy as np

from reference.arrays import Array, Floats
from reference.frontend.filters import usable_frequencies
from reference.frontend.transform import Transform
from reference.lanes import aligned_zeros, load, root, store, zeros
from reference.settings import FrontEndSettings

HALF_WIDTH_SIGMAS = 3.0
# The kernel takes this many channels at a time, which fit the first-level cache, and two of their samples at once.
_TILE = 8
_LANES = 2 * _TILE


def morlet_wavelet(frequency_hz: float, cycles: float, rate_hz: float) -> Array:
    """Return zero-mean taps whose magnitude reads 1 for a unit sine at `frequency_hz`."""
    sigma_s = cycles / (2 * np.pi * frequency_hz)
    half = int(np.ceil(HALF_WIDTH_SIGMAS * sigma_s * rate_hz))
    time_s = np.arange(-half, half + 1) / rate_hz
    # The last bit of numpy's exp depends on its version and on the CPU, and here it matters: a recording's first
    # magnitude is pure rounding error, whose logarithm goes into the recentring.
    envelope = np.array([math.exp(exponent) for exponent in -0.5 * (time_s / sigma_s) ** 2])
    carrier = np.exp(2j * np.pi * frequency_hz * time_s)
    carrier -= np.average(carrier.real, weights=envelope)
    return 2 * envelope * carrier / envelope.sum()


class MorletBank:
    """A bank gives a weighted sum of the magnitudes of several wavelets, each delayed by its own half width only."""

    def __init__(self, frequencies_hz: Sequence[float], weights: Floats, cycles: float, rate_hz: float):
        wavelets = [morlet_wavelet(hz, cycles, rate_hz) for hz in frequencies_hz]
        self._halves = np.array([len(taps) // 2 for taps in wavelets])
        self._taps = np.zeros((len(wavelets), self._halves.max() + 1), complex)
        for row, taps, half, weight in zip(self._taps, wavelets, self._halves, weights, strict=True):
            row[: half + 1] = weight * taps[half:]
        self.memory_samples = 2 * int(self._halves.max())
        self._room = np.empty((0, _TILE))

    def __call__(self, window: Floats) -> Floats:
        """Return one row for each row of `window` (samples, channels) after the first `memory_samples`."""
        window, samples = np.ascontiguousarray(window, float), len(window) - self.memory_samples
        if len(self._room) <= len(window) + samples + 1:
            self._room = aligned_zeros((len(window) + samples + 2, _TILE), float)
        return _summed_magnitudes(window, self._taps, self._halves, self.memory_samples, self._room)


@numba.njit(cache=True)
def _summed_magnitudes(window: Floats, taps: Array, halves: Array, memory: int, room: Floats) -> Floats:
    """Return the sum of the wavelets' magnitudes for each row of `window` after the first `memory`.

    `room` holds a tile of the window and then its sums, each with a spare row for an odd number of samples.
    """
    samples, channels = len(window) - memory, window.shape[1]
    result, tile, sums = np.empty((samples, channels)), room[: len(window) + 1], room[len(window) + 1 :]
    for first in range(0, channels, _TILE):
        width = min(_TILE, channels - first)
        _copy_columns(window, first, tile, 0, len(window), width)
        for at in range(0, samples * _TILE, _LANES):
            total = zeros(np.float64, _LANES)
            for wavelet in range(len(halves)):
                centre = at + (memory - halves[wavelet]) * _TILE
                real, imaginary = load(tile, centre, _LANES) * taps[wavelet, 0].real, zeros(np.float64, _LANES)
                # The real part is even and the imaginary part odd, so each tap serves two samples.
                for lag in range(1, halves[wavelet] + 1):
                    later, earlier = load(tile, centre + lag * _TILE, _LANES), load(tile, centre - lag * _TILE, _LANES)
                    real = real + (later + earlier) * taps[wavelet, lag].real
                    imaginary = imaginary + (later - earlier) * taps[wavelet, lag].imag
                total = total + root(real * real + imaginary * imaginary)
            store(sums, at, total)
        _copy_columns(sums, 0, result, first, samples, width)
    return result


@numba.njit(cache=True, inline="always")
def _copy_columns(source: Floats, first: int, target: Floats, at: int, rows: int, width: int) -> None:
    for row in range(rows):
        if width == _TILE:
            store(target, row * target.shape[1] + at, load(source, row * source.shape[1] + first, _TILE))
        else:
            for column in range(width):
                target[row, at + column] = source[row, first + column]


class MorletArea(Transform):
    """This transform gives each channel's area under its wavelet magnitudes, across the frequencies."""

    positive = True

    @classmethod
    def voters(cls, settings: FrontEndSettings, rate_hz: float) -> list[tuple[float, ...]]:
        return [usable_frequencies(settings.frequencies_hz, rate_hz)]

    @cached_property
    def _bank(self) -> MorletBank:
        count = len(self.frequencies_hz)
        trapezoid = np.convolve(np.diff(self.frequencies_hz), [0.5, 0.5]) if count > 1 else np.ones(1)
        return MorletBank(self.frequencies_hz, trapezoid, self.settings.cycles, self.rate_hz)

    def delays_s(self) -> list[float]:
        wavelets = (morlet_wavelet(hz, self.settings.cycles, self.rate_hz) for hz in self.frequencies_hz)
        return [len(taps) // 2 / self.rate_hz for taps in wavelets]

    def start(self, sample: Floats) -> Floats:
        return np.tile(sample, (self._bank.memory_samples, 1))

    def __call__(self, block: Floats, state: Floats) -> tuple[Floats, Floats]:
        window = np.concatenate([state, block])
        return self._bank(window), window[len(block) :]


class MorletPower(MorletArea):
    """This transform gives each channel's wavelet power at one frequency. Each frequency has a model that votes."""

    votes = True

    @classmethod
    def voters(cls, settings: FrontEndSettings, rate_hz: float) -> list[tuple[float, ...]]:
        return [(hz,) for hz in usable_frequencies(settings.frequencies_hz, rate_hz)]

    def __call__(self, block: Floats, state: Floats) -> tuple[Floats, Floats]:
        magnitudes, state = super().__call__(block, state)
        return magnitudes**2, state
