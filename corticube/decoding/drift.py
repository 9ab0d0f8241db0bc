"""How far spike counts have moved from the training's, in words and figures that need no labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from corticube.data.channels import some
from reference.arrays import Floats
from reference.frontend.rates import RateFollower

# In spreads. Within a day, few units move so far.
MOVED = 0.5


@dataclass(frozen=True)
class Drift:
    """This records how far each unit's rate has moved, and which units were lost."""

    units: Sequence[str]
    distances: Floats  # of each unit's mean and spread from those of the latest calibration, in spreads
    lost: Sequence[str] = ()  # the units that fell silent, at any time so far

    @classmethod
    def of(cls, units: Sequence[str], follower: RateFollower) -> "Drift":
        """Return the drift that the follower has found so far."""
        return cls(units, follower.distances(), lost_units(units, follower))

    @property
    def overall(self) -> float:
        """Return the root mean square of the units' distances, in spreads."""
        return float(np.sqrt(np.mean(self.distances**2)))

    @property
    def moved(self) -> list[str]:
        """Return the names of the units that moved by more than `MOVED`, the furthest first."""
        return [self.units[row] for row in np.argsort(-self.distances, kind="stable") if self.distances[row] > MOVED]

    def as_json(self) -> dict[str, Any]:
        return {"drift": self.overall, "moved_units": self.moved, "lost_units": list(self.lost)}


def lost_units(units: Sequence[str], follower: RateFollower) -> list[str]:
    """Return the names of the units that fell silent together, or alone for long, at any time so far."""
    return [units[row] for row in np.flatnonzero(follower.ever_lost)]


def describe_drift(found: dict[str, Any]) -> str:
    """Put the result of `Drift.as_json` into words for the user."""
    moved = found["moved_units"]
    which = f"{len(moved)} moved by over {MOVED:g}: {some(moved, 5)}" if moved else f"None moved by over {MOVED:g}"
    lost = found["lost_units"]
    loss = f" {len(lost)} fell silent: {some(lost, 5)}." if lost else ""
    return f"The units' rates are {found['drift']:.2f} spreads from the training's. {which}.{loss}"
