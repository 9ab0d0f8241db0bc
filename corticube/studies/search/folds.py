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

_CACHED, _ENERGY_BLOCKS = 256, 20
Kept = TypeVar("Kept")


@dataclass(frozen=True)
class FoldResult:
    score: float = np.nan
    energy_mj: float | None = None
    refusal: str | None = None
    cached: bool = False
    r2: float | None = None  # of a trajectory


def portable(task: Task) -> tuple[Task, str]:
    """The training recordings in memory, since a worker may not see our files; and a digest of them.

    The test recordings are left out, so that no worker could look at them.
    """
    digest, parts = hashlib.sha256(repr((task.goal.names, task.plan.timing.rate_hz)).encode()), []
    for part in task.training:
        blocks, truths = np.array(list(part.session.blocks())), part.session.truths
        for array in (blocks, task.training_labels([part]), np.array([each.satisfied for each in truths], float)):
            digest.update(array.data)
        parts.append(Part(part.name, replace(part.session, blocks=blocks.view)))
    digest.update(b"" if task.electrodes is None else task.electrodes.tobytes())
    return replace(task, training=parts, testing=[]), digest.hexdigest()


class Scorer:
    """Keeps the front end's and the cube's output, which most settings do not change."""

    def __init__(self, task: Task, board: Board | None, with_energy: bool) -> None:
        self._task, self._board, self._with_energy = task, board, with_energy
        self._cache: OrderedDict[Any, Any] = OrderedDict()
        self._misses = 0

    def score(self, settings: Settings, fold: int) -> FoldResult:
        try:
            return self._score(settings, fold)
        except InputError as error:
            return FoldResult(refusal=str(error))

    def _score(self, settings: Settings, fold: int) -> FoldResult:
        task, misses = self._task, self._misses
        held, key = task.training[fold], (fold, settings.model_dump_json(include=members.encoder_settings(settings)))

        def encoder(
            model: Model, hz: tuple[float, ...], layout: members.CubeLayout, sessions: Sequence[Session]
        ) -> Any:
            return self._kept((key, hz), lambda: members.fit_encoder(model, hz, layout, sessions))

        model = compile_model(
            train_model(task, [each for each in task.training if each is not held], settings, encoder)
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
        labels, outputs = task.labels([held]), as_outputs(task.goal, decisions)
        score, r2 = task.goal.score(labels, outputs), task.goal.r2_entry(labels, outputs).get("r2")
        if np.isnan(score):
            raise InputError(f"The labels of {held.name} never change, so it cannot be scored. Leave it out.")
        energy_mj = _energy_mj(model, held) if self._with_energy else None
        return FoldResult(score, energy_mj, None, misses == self._misses, r2)

    def _kept(self, key: Any, make: Callable[[], Kept]) -> Kept:
        if key not in self._cache:
            self._cache[key], self._misses = make(), self._misses + 1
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
    """The middle of the modelled range for the chip, per block."""
    blocks = list(itertools.islice(part.session.blocks(), _ENERGY_BLOCKS))
    total = model_chip(model, blocks, replace_coefficients({}))["energy"]["chip_total"]
    return (total["low"] + total["high"]) / 2
