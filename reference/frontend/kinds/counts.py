"""Spike counts: each unit's total over the block."""

from typing import Any, ClassVar

import numpy as np

from reference.arrays import Bools, Floats
from reference.frontend.faults import missing_channels
from reference.frontend.transform import Transform

# No unit's spread is taken for less than this share of the median one, or its rare spikes would outweigh the rest.
_LEAST_SPREAD = 0.25


class Counts(Transform):
    """This transform sums each unit's spikes over the block."""

    held = True
    referenced = False
    in_volts = False
    searched: ClassVar[dict[str, list[Any]]] = {}

    @staticmethod
    def faulty(block: Floats) -> Bools:
        """Return which units hold NaN or infinity. A silent or steady unit is normal."""
        return missing_channels(block)

    @staticmethod
    def scaling(features: Floats) -> tuple[Floats, Floats]:
        """Return each unit's mean and standard deviation, since all quartiles of a sparse unit are zero.

        A unit that never changed gets the largest spread: nothing was learnt of it, so it should count for little.
        """
        spread = features.std(axis=0)
        varies = np.ptp(features, axis=0) > 0
        if not varies.any():
            return features.mean(axis=0), np.ones_like(spread)
        least = _LEAST_SPREAD * np.median(spread[varies])
        return features.mean(axis=0), np.where(varies, np.maximum(spread, least), spread.max())

    def __call__(self, block: Floats, state: Floats) -> tuple[Floats, Floats]:
        return block.sum(axis=0, keepdims=True), state
