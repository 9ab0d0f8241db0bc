"""The layer from the front end into a cube that was trained by gradient.

A LIF neuron on the chip takes 16 bits of input, which leaves little room for a sum over hundreds of features. So the
layer is coarse in the float model too: whole levels in, and weights on a grid. The chip then computes it exactly.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numba
import numpy as np

from reference.arrays import Floats, Ints


@dataclass(frozen=True)
class Levels:
    """This turns each feature's current into a whole number, within the range that it had in training."""

    centre_pa: Floats  # its median, so that a quiet feature sends nothing
    step_pa: float
    lowest: Ints
    highest: Ints
    scales: Floats | None = None  # each feature's own step, in `step_pa`

    @property
    def steps_pa(self) -> Floats:
        """Return the size of one level of each feature, in pA."""
        return self.step_pa * (np.ones(len(self.centre_pa)) if self.scales is None else self.scales)

    def as_stored(self) -> dict[str, Any]:
        """Return the fields by name, without those that are None."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    def __call__(self, currents_pa: Floats) -> Ints:
        rows = np.ascontiguousarray(currents_pa, float).reshape(-1, len(self.centre_pa))
        levels = np.empty(rows.shape, np.int64)
        to_levels(rows, self.centre_pa, self.steps_pa, self.lowest, self.highest, levels)
        return levels.reshape(currents_pa.shape)


@numba.njit(cache=True, error_model="numpy")
def to_levels(
    currents_pa: Floats, centre_pa: Floats, steps_pa: Floats, lowest: Ints, highest: Ints, levels: Ints
) -> None:
    """Fill `levels` with the currents, rounded to whole steps from their centres and clipped."""
    for row in range(len(levels)):
        for i in range(len(centre_pa)):
            level = np.rint((currents_pa[row, i] - centre_pa[i]) / steps_pa[i])
            level = level if level > lowest[i] else lowest[i]
            levels[row, i] = level if level < highest[i] else highest[i]


@dataclass(frozen=True)
class Projection:
    """A projection carries the front end's features to the neurons of the cube.

    Each neuron gets the current ``weights @ levels`` through its synapse, and `bias_pa` straight.
    """

    levels: Levels
    weights: Floats  # (neurons, features), in pA per level
    weight_step_pa: float  # every weight is a multiple of this
    bias_pa: Floats
