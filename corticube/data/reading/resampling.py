"""Causal resampling, in which no output draws on a later input."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from corticube.data.recording import SampleReader
from reference.arrays import Floats
from reference.errors import InputError

_LONGEST_CYCLE = 100_000
# The filter's half length, and so its delay, in samples of the lower rate.
DELAY_SAMPLES = 10


def resampled(read: SampleReader, count: int, rate_hz: float, target_hz: float) -> tuple[SampleReader, int, float]:
    """Return a reader of the signal at `target_hz`, with its number of samples and its rate."""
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
