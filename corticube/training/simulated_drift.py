"""The changes that a network meets in training, so that it can bear them in use."""

from dataclasses import dataclass

import numpy as np

from reference.arrays import Floats

_SEVERAL_DAYS = 3  # recordings
_GAIN_SPREAD = 0.2  # of its logarithm


@dataclass(frozen=True)
class SimulatedDrift:
    """Each window's features get an offset, and up to a share of `changed_units` are blended with another.

    That is what happens when an electrode picks up another neuron. With several days, each window also gets a gain,
    since a day's units may be tuned more or less deeply. On a single day that would cost accuracy.
    """

    changed_units: float
    recordings: int
    offset_spreads: float = 0.3

    @property
    def spans_days(self) -> bool:
        return bool(self.changed_units) and self.recordings >= _SEVERAL_DAYS

    def steps(self, usual: int) -> int:
        """Finding what several days share takes longer."""
        return usual * (2 if self.spans_days else 1)

    def __call__(self, windows: Floats, rng: np.random.Generator) -> Floats:
        """They are shaped (blocks, windows, features), and standardised."""
        shape = count, features = windows.shape[1:]
        if self.changed_units:
            other = rng.random(shape, np.float32) * (rng.random(shape) < self.changed_units * rng.random((count, 1)))
            gain = np.exp(_GAIN_SPREAD * self.spans_days * rng.standard_normal((count, 1), np.float32))
            gain = gain / np.hypot(other, 1 - other)
            blended = windows.take(rng.permutation(features), axis=2)
            blended *= gain * other
            blended += windows * (gain * (1 - other))
            windows = blended
        return windows + self.offset_spreads * rng.standard_normal(shape, np.float32)
