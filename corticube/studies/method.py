"""What a decoder must offer to take part in a study."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from corticube.studies.task import TARGETS, Part, Task
from profiling.neurobench import Workload
from reference.arrays import Floats

Choice = dict[str, Any]
Factors = dict[str, tuple[Any, Any]]
# Each method tunes three factors of two levels. The first four rows try every pair of levels of any two factors.
_DESIGN = ((0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0), (0, 0, 1), (0, 1, 0), (1, 0, 0), (1, 1, 1))
MAX_BUDGET = len(_DESIGN)


class Trained(Protocol):
    @property
    def size_bytes(self) -> int:
        """What it needs in order to decide, without what it needs only to learn."""

    def run(self, part: Part) -> Floats:
        """One causal output per block, from rest."""

    def stepper(self) -> Callable[[Floats], Floats]:
        """The same outputs, from one raw block at a time."""

    def workload(self, parts: Sequence[Part]) -> Workload:
        """NeuroBench's figures on these parts, without the front end."""


@dataclass(frozen=True)
class Method:
    train: Callable[[Task, Sequence[Part], Choice], Trained]
    factors: Callable[[Task], Factors]
    extras: tuple[tuple[str, str], ...] = ()  # each module that it needs, and the extra that brings it
    targets: tuple[str, ...] = TARGETS
    tuned_as: str | None = None  # another method, whose choice it takes
    least_recordings: int = 1
    needs_raw_signal: bool = True
    adopt: Callable[[Any], Trained] | None = (
        None  # in place of training, from a trained method that is tuned as one with it
    )
    operations: int | None = None  # its own `training.operations`, in place of that of the settings

    def choices(self, task: Task, budget: int) -> list[Choice]:
        factors = self.factors(task)
        rows = dict.fromkeys(row[: len(factors)] for row in _DESIGN[:budget])
        return [{name: levels[row[n]] for n, (name, levels) in enumerate(factors.items())} for row in rows]
