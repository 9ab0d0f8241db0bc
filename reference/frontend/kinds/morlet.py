"""The squared magnitude of one Morlet wavelet."""

from reference.arrays import Floats
from reference.frontend.filters import usable_frequencies
from reference.frontend.kinds.morlet_area import MorletArea
from reference.settings import FrontEndSettings


class MorletPower(MorletArea):
    votes = True

    @classmethod
    def voters(cls, settings: FrontEndSettings, rate_hz: float) -> list[tuple[float, ...]]:
        return [(hz,) for hz in usable_frequencies(settings.frequencies_hz, rate_hz)]

    def __call__(self, block: Floats, state: Floats) -> tuple[Floats, Floats]:
        magnitudes, state = super().__call__(block, state)
        return magnitudes**2, state
