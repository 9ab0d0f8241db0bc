"""Ways to compare two stacks of values (blocks, units, ...), and to judge a stored field, whose units are its rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from reference.arrays import Array, Bools

PASSED, FAILED, NOT_EXERCISED = "passed", "failed", "not exercised"


@dataclass(frozen=True)
class CheckResult:
    """Holds the outcome of one comparison: what was measured, its value, and the bound that it must keep."""

    measure: str
    value: float
    bound: float
    at_least: bool  # the bound is a minimum, not a maximum
    suspects: Bools  # the entries to blame if the bound is broken
    idle: str | None = None  # why the run gave the stage nothing to do

    @property
    def passed(self) -> bool:
        """Return whether the stage was exercised and its value keeps the bound. NaN passes no bound."""
        return not self.idle and bool(self.value >= self.bound if self.at_least else self.value <= self.bound)

    @property
    def status(self) -> str:
        return NOT_EXERCISED if self.idle else PASSED if self.passed else FAILED


def equal(left: Array, right: Array) -> CheckResult:
    """Check that no value differs between two stacks."""
    return CheckResult("values that differ", int(np.sum(left != right)), 0, False, left != right)


def largest_difference(left: Array, right: Array, bound: float, measure: str = "largest difference") -> CheckResult:
    gap = np.abs(left - right)
    return CheckResult(measure, float(gap.max(initial=0)), bound, False, ~(gap <= bound))


def rms_difference(left: Array, right: Array, bound: float) -> CheckResult:
    gap = np.abs(left - right)
    return CheckResult("rms difference", float(np.sqrt(np.mean(gap**2))), bound, False, ~(gap <= bound))


def count_difference(left: Array, right: Array, bound: float) -> CheckResult:
    """Check the rms difference between two stacks of spike counts.

    A count off by one or two is only a spike on the other side of a block's edge, and is not blamed.
    """
    gap = np.abs(left - right)
    return replace(rms_difference(left, right, bound), suspects=gap >= np.clip(gap.max(), 1, 3))


def agreement(left: Array, right: Array, bound: float) -> CheckResult:
    """Check that the share of equal values is at least `bound`."""
    return CheckResult("share equal", float(np.mean(left == right)), bound, True, left != right)


Checks = Iterator[tuple[str, CheckResult]]  # what was checked, and the result
_CHUNK = 1 << 20


def rounded_from(real: ArrayLike, stored: ArrayLike, scale: float) -> CheckResult:
    """Check that `stored`, which counts steps of `scale`, is the nearest such count to `real`."""
    real, stored = np.atleast_1d(real), np.atleast_1d(stored)
    if real.shape != stored.shape:
        return _wrong_shape()
    # In parts, since a large reservoir's matrices leave no memory for a copy.
    rows = max(1, _CHUNK // max(1, real[:1].size))
    errors = np.zeros(len(real), np.float32)
    for start in range(0, len(real), rows):
        part = slice(start, start + rows)
        gaps = np.abs(real[part].astype(float) / scale - stored[part])
        errors[part] = gaps.reshape(len(gaps), -1).max(axis=1, initial=0)
    worst = float(errors.max(initial=0))
    return CheckResult("rounding error in steps", worst, 0.5, False, ~(errors[None] <= 0.5))


def same(expected: ArrayLike, stored: ArrayLike) -> CheckResult:
    """Check that a stored field has exactly the expected shape and values."""
    if np.shape(expected) != np.shape(stored):
        return _wrong_shape()
    return _count("values that differ", np.not_equal(expected, stored))


def near(expected: ArrayLike, stored: ArrayLike, tolerance: float = 1e-9) -> CheckResult:
    """Check that a stored field is within `tolerance` of the expected one, relative to its largest magnitude."""
    if np.shape(expected) != np.shape(stored):
        return _wrong_shape()
    errors = np.abs(np.subtract(stored, expected)) / (np.max(np.abs(expected)) or 1)
    return largest_difference(np.atleast_1d(errors)[None], np.zeros(1), tolerance, "relative error")


def within(stored: ArrayLike, lowest: ArrayLike, highest: ArrayLike) -> CheckResult:
    """Check that every stored value lies between `lowest` and `highest`, both included."""
    return _count("values out of range", ~(np.greater_equal(stored, lowest) & np.less_equal(stored, highest)))


def fit_words(*fields: tuple[ArrayLike, float, float]) -> CheckResult:
    """Check that each field lies between the lowest and the highest value given with it.

    The unit to blame is a field's place in the list.
    """
    broken = [np.size(field) and not low <= np.min(field) <= np.max(field) <= high for field, low, high in fields]
    return _count("fields out of range", np.array(broken, bool))


def activity(resting: bool, limits: Mapping[str, tuple[Array, tuple[int, ...], int]]) -> Checks:
    """Check that stored activity is zero at rest, and otherwise fits its word.

    It has no float value to be compared with. `limits` gives each array with its shape and largest magnitude.
    """
    for name, (stored, shape, largest) in limits.items():
        limit = 0 if resting else largest
        yield name, within(stored, -limit, limit) if stored.shape == shape else _wrong_shape()


def _count(measure: str, wrong: ArrayLike) -> CheckResult:
    return CheckResult(measure, int(np.sum(wrong)), 0, False, np.atleast_1d(wrong)[None])


def _wrong_shape() -> CheckResult:
    return CheckResult("arrays of the wrong shape", 1, 0, False, np.zeros((0, 0), bool))
