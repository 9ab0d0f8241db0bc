"""What a worker does: trains on all recordings but one, and scores the compiled model on that one."""

import contextlib
import functools
import hashlib
import itertools
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from compile.placement.limits import Board
from corticube.checking.profile.chip import model_chip
from corticube.decoding.backends import FIXED
from corticube.decoding.runtime import Pipeline, Runtime
from corticube.model import Model
from corticube.model.compiling import compile_model, require_board_fit
from corticube.studies.spiking import as_outputs, train_model
from corticube.studies.task import Part, Task
from corticube.training import members
from profiling.coefficients import replace_coefficients
from reference.arrays import Ints
from reference.errors import InputError
from reference.session import Session
from reference.settings import Settings

_CACHED = 256
_ENERGY_BLOCKS = 20
Kept = TypeVar("Kept")


@dataclass(frozen=True)
class FoldResult:
    """Holds the score of one choice of settings on one fold, or the reason why it was refused."""

    score: float = np.nan
    energy_mj: float | None = None
    refusal: str | None = None
    cached: bool = False
    r2: float | None = None  # of a trajectory


def portable(task: Task) -> tuple[Task, str]:
    """Return the task with its training recordings in memory, and a digest of them.

    They are held in memory since a worker may not see our files.

    The test recordings are left out, so that no worker could look at them.
    """
    digest = hashlib.sha256(repr((task.goal.names, task.plan.timing.rate_hz)).encode())
    parts = []
    for part in task.training:
        blocks = np.array(list(part.session.blocks()))
        truths = part.session.truths
        for array in (blocks, task.training_labels([part]), np.array([truth.satisfied for truth in truths], float)):
            digest.update(array.data)
        parts.append(Part(part.name, replace(part.session, blocks=blocks.view)))
    digest.update(b"" if task.electrodes is None else task.electrodes.tobytes())
    return replace(task, training=parts, testing=[]), digest.hexdigest()


class Scorer:
    """Scores settings on the folds of a task.

    It caches the front end's and the cube's output, which most settings do not change.
    """

    def __init__(self, task: Task, board: Board | None, with_energy: bool) -> None:
        self._task = task
        self._board = board
        self._with_energy = with_energy
        self._cache: OrderedDict[Any, Any] = OrderedDict()
        self._misses = 0

    def score(self, settings: Settings, fold: int) -> FoldResult:
        """Train without the recording number `fold`, and score on it. An input error becomes a refusal."""
        try:
            return self._score(settings, fold)
        except InputError as error:
            return FoldResult(refusal=str(error))

    def _score(self, settings: Settings, fold: int) -> FoldResult:
        task = self._task
        misses = self._misses
        held = task.training[fold]
        key = (fold, settings.model_dump_json(include=members.encoder_settings(settings)))

        def encoder(
            model: Model, hz: tuple[float, ...], layout: members.CubeLayout, sessions: Sequence[Session]
        ) -> Any:
            return self._kept((key, hz), lambda: members.fit_encoder(model, hz, layout, sessions))

        model = compile_model(
            train_model(task, [part for part in task.training if part is not held], settings, encoder)
        )
        if self._board:
            require_board_fit(model, self._board)
        inputs = {
            name: self._kept((key, name), functools.partial(_counts, model, name, held)) for name in model.members
        }
        decisions = []
        for own in held.stretches:
            with contextlib.closing(Runtime(model, FIXED, quiet=True)) as runtime:
                decisions += runtime.decode_counts({name: rows[own] for name, rows in inputs.items()})
        labels = task.labels([held])
        outputs = as_outputs(task.goal, decisions)
        score = task.goal.score(labels, outputs)
        r2 = task.goal.r2_entry(labels, outputs).get("r2")
        if np.isnan(score):
            raise InputError(f"The labels of {held.name} never change, so it cannot be scored. Leave it out.")
        energy_mj = _energy_mj(model, held) if self._with_energy else None
        return FoldResult(score, energy_mj, None, misses == self._misses, r2)

    def _kept(self, key: Any, make: Callable[[], Kept]) -> Kept:
        if key not in self._cache:
            self._cache[key] = make()
            self._misses = self._misses + 1
            if len(self._cache) > _CACHED:
                self._cache.popitem(last=False)
        self._cache.move_to_end(key)
        return self._cache[key]


def _counts(model: Model, member: str, part: Part) -> Ints:
    counts = []
    with contextlib.closing(Pipeline(model, model.members[member], FIXED)) as pipeline:
        for stretch in part.session.unbroken():
            pipeline.restart()
            counts += [pipeline.engine.run_cube(pipeline.frontend.step(block)[0]) for block in stretch.blocks()]
    return np.array(counts)


def _energy_mj(model: Model, part: Part) -> float:
    """Return the middle of the modelled range of the chip's energy per block."""
    blocks = list(itertools.islice(part.session.blocks(), _ENERGY_BLOCKS))
    total = model_chip(model, blocks, replace_coefficients({}))["energy"]["chip_total"]
    return (total["low"] + total["high"]) / 2
