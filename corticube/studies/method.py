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
    """Says what a trained decoder must offer to be scored, timed and counted."""

    @property
    def size_bytes(self) -> int:
        """Return the size of what it needs in order to decide, without what it needs only to learn."""

    def run(self, part: Part) -> Floats:
        """Return one causal output per block, starting from rest."""

    def stepper(self) -> Callable[[Floats], Floats]:
        """Return a function that gives the same outputs as `run`, from one raw block at a time."""

    def workload(self, parts: Sequence[Part]) -> Workload:
        """Return NeuroBench's figures on these parts, without the front end."""


@dataclass(frozen=True)
class Method:
    """Describes one kind of decoder: how it is trained, which settings are tuned, and what it needs."""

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
        """Return up to `budget` different choices of settings to try."""
        factors = self.factors(task)
        rows = dict.fromkeys(row[: len(factors)] for row in _DESIGN[:budget])
        return [{name: levels[row[n]] for n, (name, levels) in enumerate(factors.items())} for row in rows]
