"""What every method in a study is given: the same blocks, the same labels and the same score."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from corticube.checking.evaluation import trajectory_vectors
from corticube.data.labels import warn_of_unknown_labels
from corticube.data.recording import Recording, contents_of
from corticube.model import Model
from corticube.support.formatting import finite_or_none
from corticube.training import planning
from corticube.training.positions import Positions, electrode_positions
from reference import metrics
from reference.arrays import Bools, Floats
from reference.errors import InputError, InputWarning
from reference.layout import place_unknown
from reference.session import Session, Truth, stretches
from reference.settings import Settings

TARGETS = ("state", "trajectory")


@dataclass(frozen=True)
class Goal:
    """Says what a study decodes, and how that is scored.

    Labels and outputs are rows of numbers: a trajectory, or one value per state. NaN is no label.
    """

    target: str
    names: tuple[str, ...]
    by_r2: bool = False

    @cached_property
    def vectors(self) -> list[list[int]]:
        """Return the columns of each vector, if the trajectory consists of vectors alone."""
        found = trajectory_vectors(self.names) if self.target == "trajectory" else {}
        return [] if "all" in found or any(len(axes) < 2 for axes in found.values()) else list(found.values())

    @property
    def metric(self) -> str:
        if self.by_r2:
            return "r2"
        return "balanced_accuracy" if self.target == "state" else "cosine_similarity" if self.vectors else "correlation"

    def labels(self, truths: Sequence[Truth]) -> Floats:
        """Return one row of labels per block, which is NaN where the block has none."""
        rows = np.full((len(truths), len(self.names)), np.nan)
        one_hot = np.eye(len(self.names))
        for row, truth in zip(rows, truths, strict=True):
            if self.target == "state" and truth.state is not None:
                row[:] = one_hot[truth.state]
            elif self.target == "trajectory" and truth.trajectory is not None:
                row[:] = truth.trajectory
        return rows

    def score(self, labels: Floats, outputs: Floats) -> float:
        """Score the outputs on the labelled blocks, or return NaN if the labels allow no score.

        A trajectory's score is the mean over its vectors or values.
        """
        known = np.isfinite(labels[:, 0])
        labels, outputs = labels[known], outputs[known]
        if not len(labels):
            return np.nan
        if self.target == "state":
            return metrics.balanced_accuracy(metrics.confusion(labels.argmax(1), outputs.argmax(1), len(self.names)))
        if self.by_r2:
            scores = [metrics.r2(true, predicted) for true, predicted in zip(labels.T, outputs.T, strict=True)]
        elif self.vectors:
            scores = [metrics.cosine_similarity(labels[:, axes], outputs[:, axes]) for axes in self.vectors]
        else:  # an output that never changes explains nothing
            pairs = zip(labels.T, outputs.T, strict=True)
            scores = [np.nan_to_num(metrics.correlation(true, predicted)) for true, predicted in pairs if np.ptp(true)]
        scores = [score for score in scores if np.isfinite(score)]
        return float(np.mean(scores)) if scores else np.nan

    def r2_entry(self, labels: Floats, outputs: Floats) -> dict[str, float | None]:
        """Return the R² that a trajectory's row of results holds beside its score. States have no such entry."""
        if self.target == "state":
            return {}
        return {"r2": finite_or_none(replace(self, by_r2=True).score(labels, outputs))}


@dataclass(frozen=True, eq=False)
class Part:
    """Holds one recording, or a stretch of it."""

    name: str
    session: Session
    features: dict[Any, Any] = field(default_factory=dict)  # kept, since the methods share them

    def __len__(self) -> int:
        return len(self.session.truths)

    @property
    def stretches(self) -> list[slice]:
        return stretches(len(self), self.session.restarts)

    def excerpt(self, start: int, stop: int) -> "Part":
        return Part(self.name, self.session.excerpt(start, stop))

    def training_only(self, chosen: Bools) -> "Part":
        """Return a part with all of the signal, in which only the chosen blocks may be learned from."""
        pairs = zip(self.session.truths, chosen, strict=True)
        truths = [truth if keep else replace(truth, update_actor=False, update_critic=False) for truth, keep in pairs]
        return Part(self.name, replace(self.session, truths=truths), self.features)


@dataclass(frozen=True)
class Task:
    """Holds the data and the goal that all methods of a study share."""

    plan: Model
    goal: Goal
    electrodes: Floats | None
    training: list[Part]
    testing: list[Part]
    simulated: bool

    def labels(self, parts: Sequence[Part]) -> Floats:
        return self.goal.labels([truth for part in parts for truth in part.session.truths])

    def training_labels(self, parts: Sequence[Part]) -> Floats:
        """Return the labels that may be learned from, with NaN in place of the others."""
        withheld = np.array([truth.update_actor is False for part in parts for truth in part.session.truths])
        return np.where(withheld[:, None], np.nan, self.labels(parts))

    def can_train(self, parts: Sequence[Part]) -> bool:
        """Return whether each state, or the trajectory, has blocks enough for every method to train on."""
        updates = self.training_labels(parts)
        counts = np.nansum(updates, axis=0) if self.goal.target == "state" else np.isfinite(updates).sum(axis=0)
        return bool(counts.min() >= 5)

    def minutes(self, blocks: float) -> float:
        return blocks * self.plan.timing.block_s / 60

    def describe(self) -> dict[str, Any]:
        """Return the entries that every study's JSON starts with."""
        return {
            "metric": self.goal.metric,
            "data": "simulated" if self.simulated else "recorded",
            "training": [part.name for part in self.training],
            "testing": [part.name for part in self.testing],
        }


def make_task(
    training: Sequence[Recording],
    testing: Sequence[Recording],
    settings: Settings,
    states: Mapping[str, Any] | None = None,
    trajectory: str | Sequence[str] | None = None,
    target: str | None = None,
    electrodes: Positions = None,
    metric: str | None = None,
    test_share: float | None = None,
) -> Task:
    """Check the recordings of a study, and open them as its training and testing parts.

    With a `test_share`, the end of the one training recording is what tests.
    """
    if target not in (None, *TARGETS):
        raise InputError(f"There is no target {target}. Choose from: {', '.join(TARGETS)}.")
    if test_share is not None and (len(training) != 1 or testing):
        raise InputError("A test share splits a single recording. Give one, or test on whole recordings instead.")
    _require_apart(training, testing)
    plan = planning.plan_model(training, settings, states, trajectory)
    target = target or _default_target(plan, trajectory, metric)
    goal = _choose_goal(plan, target, metric)
    sources = [*training, *testing]
    sessions = planning.open_sessions(plan, sources, lambda: None)
    parts = [Part(source.name, session) for source, session in zip(sources, sessions, strict=True)]
    if target == "state":
        for source in sources:
            warn_of_unknown_labels(source, plan.states)
    if test_share is not None:
        parts = _split(parts[0], test_share)
    for part in parts:
        if np.isnan(goal.labels(part.session.truths)).all():
            raise InputError(f"No block of {part.name} has a {target} ({', '.join(goal.names)}). Leave it out.")
    known = electrode_positions(plan, training[0], electrodes)
    positions = None if known is None else place_unknown(known)
    simulated = any(recording.simulated for recording in sources)
    task = Task(plan, goal, positions, parts[: len(training)], parts[len(training) :], simulated)
    if not task.can_train(task.training):
        raise InputError(f"Each of {', '.join(goal.names)} needs at least 5 training blocks. Add recordings.")
    if target == "state" and task.testing and len(np.flatnonzero(np.nansum(task.labels(task.testing), axis=0))) < 2:
        warnings.warn("The test recordings hold one state only, so the score says little.", InputWarning, stacklevel=3)
    return task


def _default_target(plan: Model, trajectory: str | Sequence[str] | None, metric: str | None) -> str:
    """Choose the states, unless the options ask for a trajectory or the recordings have no states."""
    if trajectory or (metric == "r2" and plan.trajectory) or not plan.states:
        return "trajectory"
    return "state"


def _choose_goal(plan: Model, target: str, metric: str | None) -> Goal:
    """Return the goal for `target`. Raise if the recordings lack that target, or `metric` cannot score it."""
    goal = Goal(target, tuple(plan.states) if target == "state" else plan.trajectory)
    if not goal.names:
        raise InputError(f"The recordings have no {target} to decode. Name it with --{target}.")
    if metric == "r2" and target == "trajectory":
        goal = replace(goal, by_r2=True)
    elif metric not in (None, goal.metric):
        offered = goal.metric + " or r2" * (target == "trajectory")
        raise InputError(f"This {target} is scored by {offered}, not by {metric}.")
    return goal


def _split(whole: Part, test_share: float) -> list[Part]:
    cut = round((1 - test_share) * len(whole)) if 0 < test_share < 1 else 0
    if not 0 < cut < len(whole):
        raise InputError(f"A test share of {test_share:g} leaves nothing to train or to test on. Try 0.2.")
    return [
        replace(whole.excerpt(0, cut), name=f"{whole.name} (first {100 * (1 - test_share):g}%)"),
        replace(whole.excerpt(cut, len(whole)), name=f"{whole.name} (last {100 * test_share:g}%)"),
    ]


def _require_apart(training: Sequence[Recording], testing: Sequence[Recording]) -> None:
    """Refuse a recording that is given twice, since it would be scored on what was learned from it."""
    for first, second in itertools.combinations([*training, *testing], 2):
        if first is second or (
            contents_of(first).files
            and contents_of(second).files
            and contents_of(first).files[0].samefile(contents_of(second).files[0])
        ):
            raise InputError(
                f"{second.name} is given twice, and would be tested on after training. Give it once; "
                "compare's --test-share splits a single recording."
            )
