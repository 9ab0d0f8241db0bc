"""Causal resampling, in which no output draws on a later input. Spike counts are told from voltages, and binned."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from corticube.data.recording import SampleReader
from reference.arrays import Array, Floats
from reference.errors import InputError

_LONGEST_CYCLE = 100_000
# The filter's half length, and so its delay, in samples of the lower rate.
DELAY_SAMPLES = 10
_SAMPLED_BINS, _LEAST_SHARE_EMPTY = 10_000, 0.05


def resampled(read: SampleReader, count: int, rate_hz: float, target_hz: float) -> tuple[SampleReader, int, float]:
    from scipy import signal

    ratio = Fraction(target_hz / rate_hz).limit_denominator(_LONGEST_CYCLE)
    up, down = ratio.numerator, ratio.denominator
    if up == down:
        return read, count, rate_hz
    if not 0.001 <= ratio <= 20:
        raise InputError(f"{rate_hz:g} Hz is too far from {target_hz:g} Hz to resample. Check both rates.")
    taps = signal.firwin(2 * DELAY_SAMPLES * max(up, down) + 1, 1 / max(up, down), window=("kaiser", 5.0))
    # Each phase passes a constant unchanged, or an amplifier's offset would turn into a tone.
    taps /= np.bincount(np.arange(len(taps)) % up, taps)[np.arange(len(taps)) % up]

    def read_resampled(rows: Sequence[int], start: int, stop: int) -> Floats:
        # A stretch must begin on a whole cycle, and early enough to fill the filter.
        cycle = (start * down - len(taps)) // (up * down)
        first, last = cycle * down, (stop - 1) * down // up + 1
        samples = np.pad(read(rows, max(first, 0), last), ((0, 0), (max(-first, 0), 0)), mode="edge")
        return signal.upfirdn(taps, samples, up, down)[:, start - cycle * up : stop - cycle * up]

    return read_resampled, count * up // down, target_hz


def look_like_counts(samples: Array) -> bool:
    """Whole numbers from 0 up, with empty bins in most channels. An amplifier's raw numbers seldom touch 0."""
    values = np.asarray(samples[:, :: max(1, samples.shape[1] // _SAMPLED_BINS)], float)
    finite = values[np.isfinite(values)]
    if not finite.any() or finite.min() < 0 or np.any(finite % 1):
        return False
    return bool(np.median(np.mean(values == 0, axis=1)) >= _LEAST_SHARE_EMPTY)


def rebinned(read: SampleReader, count: int, rate_hz: float, target_hz: float) -> tuple[SampleReader, int, float]:
    """Keeps the number of spikes: exactly where whole bins can be joined, and otherwise on average."""
    joined = round(rate_hz / target_hz)
    if np.isclose(joined, rate_hz / target_hz):

        def read_joined(rows: Sequence[int], start: int, stop: int) -> Floats:
            return read(rows, start * joined, stop * joined).reshape(len(rows), stop - start, joined).sum(axis=2)

        return read_joined, count // joined, target_hz
    read_filtered, count, new_hz = resampled(read, count, rate_hz, target_hz)
    return lambda rows, start, stop: read_filtered(rows, start, stop) * (rate_hz / new_hz), count, new_hz
