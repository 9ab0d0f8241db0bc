"""How far spike counts have moved from the training's, in words and figures that need no labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from corticube.data.channels import some
from reference.arrays import Floats

# In spreads. Within a day, few units move so far.
MOVED = 0.5


@dataclass(frozen=True)
class Drift:
    units: Sequence[str]
    distances: Floats  # of each unit's mean and spread from those of the latest calibration, in spreads

    @property
    def overall(self) -> float:
        return float(np.sqrt(np.mean(self.distances**2)))

    @property
    def moved(self) -> list[str]:
        """The furthest first."""
        return [self.units[row] for row in np.argsort(-self.distances, kind="stable") if self.distances[row] > MOVED]

    def as_json(self) -> dict[str, Any]:
        return {"drift": self.overall, "moved_units": self.moved}


def describe_drift(found: dict[str, Any]) -> str:
    moved = found["moved_units"]
    which = f"{len(moved)} moved by over {MOVED:g}: {some(moved, 5)}" if moved else f"None moved by over {MOVED:g}"
    return f"The units' rates are {found['drift']:.2f} spreads from the training's. {which}."
