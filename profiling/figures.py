"""A figure, which says whether it is measured or modelled, and the comparison of two profiles' figures."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from reference.arrays import Floats

Figure = dict[str, Any]


def measured(value: float | None, unit: str, basis: str) -> Figure:
    """Return a measured figure. A value of None could not be measured, and `basis` says why."""
    return {"kind": "measured", "value": value, "unit": unit, "basis": basis}


def modelled(low: float, high: float, unit: str, basis: str) -> Figure:
    """Return a modelled figure, which is a range."""
    return {"kind": "modelled", "low": float(low), "high": float(high), "unit": unit, "basis": basis}


def ends(figure: Figure) -> tuple[float, float]:
    """Return a figure's low and high ends. Both are the value of a measured figure."""
    return (figure["value"],) * 2 if figure["kind"] == "measured" else (figure["low"], figure["high"])


def latency_figures(times_s: Floats, deadline_s: float, basis: str) -> dict[str, Figure]:
    """Return the median, 99th percentile and maximum of the times in ms, and how many missed the deadline."""
    median, slow, slowest = np.percentile(1000 * times_s, [50, 99, 100]).tolist()
    return {
        "median": measured(median, "ms", basis),
        "p99": measured(slow, "ms", basis),
        "max": measured(slowest, "ms", basis),
        "missed_deadlines": measured(int(np.sum(times_s > deadline_s)), "blocks", basis),
    }


# One slow block, or one slow start, says more about the machine than about the change.
_NOT_JUDGED = ("max", "startup")
# Its figures are made of the others, and in some of them more is better. The microcontroller's are its own.
_COMPARISON, _MICROCONTROLLER = "system.", "system.microcontroller."
# Timer noise: a stage of microseconds can double and mean nothing.
_SLACK = {"ms": 0.05}


@dataclass(frozen=True)
class Change:
    """This records one figure in two profiles, and whether it got worse by more than is allowed."""

    figure: str
    unit: str
    before: float
    after: float
    regressed: bool


def figures(profile: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Yield each figure in a nested profile, with its dotted name."""
    for name, value in profile.items():
        if isinstance(value, Mapping):
            yield from [(prefix + name, value)] if "kind" in value else figures(value, f"{prefix}{name}.")


def compare_profiles(before: Mapping[str, Any], after: Mapping[str, Any], tolerance: float) -> list[Change]:
    """Return the change in each figure that both profiles have, and of the same kind.

    A modelled range is judged by its high end.
    """
    changes = []
    old = dict(figures(before))
    for name, figure in figures(after):
        key = "value" if figure["kind"] == "measured" else "high"
        left = old.get(name, {}).get(key)
        right = figure[key]
        derived = name.startswith(_COMPARISON) and not name.startswith(_MICROCONTROLLER)
        judged = name.rpartition(".")[2] not in _NOT_JUDGED and not derived
        if left is not None and right is not None and judged:
            allowed = left * (1 + tolerance) + _SLACK.get(figure["unit"], 0)
            changes.append(Change(name, figure["unit"], left, right, right > allowed))
    return changes
