"""What a kind of front end has to offer. The defaults are those of one without filters or memory."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from reference.arrays import Bools, Floats
from reference.frontend.faults import faulty_channels
from reference.session import Session
from reference.settings import FrontEndSettings

_QUARTILE_RANGE_SIGMAS = 1.349


@dataclass
class Transform(ABC):
    """A transform maps a block (samples, channels) and a filter state to features (samples, inputs) and a new state.

    Features that stand still for the block may be given as one row.
    """

    settings: FrontEndSettings
    rate_hz: float
    frequencies_hz: Sequence[float]  # one entry of `voters`
    spatial_filters: Floats  # as `fit` gave them

    positive: ClassVar[bool] = False  # its features are magnitudes or powers, and have a logarithm
    at_electrodes: ClassVar[bool] = True  # there is one feature per channel, so the cube can take their layout
    held: ClassVar[bool] = False  # its features stand still for a whole block
    referenced: ClassVar[bool] = True  # `frontend.reference` applies to its samples
    in_volts: ClassVar[bool] = True  # its samples are voltages, not counts
    votes: ClassVar[bool] = False  # given several frequencies, it has a whole model for each
    fitting_passes: ClassVar[int] = 0  # how often `fit` reads the sessions
    searched: ClassVar[dict[str, list[Any]]] = {"frontend.reference": ["average", "none"]}  # by `tune`

    @classmethod
    def voters(cls, settings: FrontEndSettings, rate_hz: float) -> list[tuple[float, ...]]:
        """Return the frequencies of each model that votes."""
        return [()]

    @classmethod
    def fit(cls, settings: FrontEndSettings, rate_hz: float, sessions: Sequence[Session], positions: Floats) -> Floats:
        """Return the spatial filters (bands, channels, filters), which the model file keeps."""
        return np.empty((0, 0, 0))

    @staticmethod
    def faulty(block: Floats) -> Bools:
        """Return which channels of a block cannot be trusted."""
        return faulty_channels(block)

    @staticmethod
    def scaling(features: Floats) -> tuple[Floats, Floats]:
        """Return each feature's centre and spread.

        They come from the median and the quartiles, which artefacts and dropouts hardly move.
        """
        lower, centre, upper = np.percentile(features, [25, 50, 75], axis=0)
        spread = (upper - lower) / _QUARTILE_RANGE_SIGMAS
        return centre, np.where(spread > 1e-6 * np.abs(centre), spread, 1.0)

    def delays_s(self) -> list[float]:
        """Return by how much each of the filters delays the signal, in seconds."""
        return [0.0]

    def start(self, sample: Floats) -> Floats:
        """Return the state after `sample` has stood for ever."""
        return np.empty(0)

    @abstractmethod
    def __call__(self, block: Floats, state: Floats) -> tuple[Floats, Floats]: ...
