"""The area under the magnitudes of Morlet wavelets at several frequencies."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from reference.arrays import Floats
from reference.frontend.filters import usable_frequencies
from reference.frontend.transform import Transform
from reference.frontend.wavelets import MorletBank, morlet_wavelet

if TYPE_CHECKING:
    from reference.settings import FrontEndSettings


class MorletArea(Transform):
    positive = True

    @classmethod
    def voters(cls, settings: "FrontEndSettings", rate_hz: float) -> list[tuple[float, ...]]:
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
