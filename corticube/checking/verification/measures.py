"""Ways to set two stacks of values side by side. Each is shaped (blocks, units, ...)."""

from dataclasses import dataclass, replace

import numpy as np

from reference.arrays import Array, Bools

PASSED, FAILED, NOT_EXERCISED = "passed", "failed", "not exercised"


@dataclass(frozen=True)
class Finding:
    measure: str
    value: float
    bound: float
    at_least: bool  # the bound is a minimum, not a maximum
    suspects: Bools  # the entries to blame if the bound is broken
    idle: str | None = None  # why the run gave the stage nothing to do

    @property
    def passed(self) -> bool:
        """NaN passes no bound."""
        return not self.idle and bool(self.value >= self.bound if self.at_least else self.value <= self.bound)

    @property
    def status(self) -> str:
        return NOT_EXERCISED if self.idle else PASSED if self.passed else FAILED


def equal(left: Array, right: Array) -> Finding:
    return Finding("values that differ", int(np.sum(left != right)), 0, False, left != right)


def largest_difference(left: Array, right: Array, bound: float, measure: str = "largest difference") -> Finding:
    gap = np.abs(left - right)
    return Finding(measure, float(gap.max(initial=0)), bound, False, ~(gap <= bound))


def rms_difference(left: Array, right: Array, bound: float) -> Finding:
    gap = np.abs(left - right)
    return Finding("rms difference", float(np.sqrt(np.mean(gap**2))), bound, False, ~(gap <= bound))


def count_difference(left: Array, right: Array, bound: float) -> Finding:
    """A count off by one or two is only a spike on the other side of a block's edge, and is not blamed."""
    gap = np.abs(left - right)
    return replace(rms_difference(left, right, bound), suspects=gap >= np.clip(gap.max(), 1, 3))


def agreement(left: Array, right: Array, bound: float) -> Finding:
    return Finding("share equal", float(np.mean(left == right)), bound, True, left != right)
