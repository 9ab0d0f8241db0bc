"""Runs a search's trials, a fold at a time, and prunes those that fall behind. Only this writes to the study's file."""

import contextlib
import json
import os
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from corticube.studies.search.folds import FoldResult
from corticube.studies.search.space import Space, draw
from corticube.studies.search.workers import Workers
from reference.errors import BackendError, InputError, import_extra
from reference.settings import Settings, make_settings

DRIFT = "settings for drift"  # a key of the identity that searches of older releases lack
FILE_NAME = "tune.db"
_STUDY = "corticube"
_STARTUP_TRIALS = 8
_MOST_LOSSES = 3
_POLL_S = 2.0


@contextlib.contextmanager
def open_study(folder: Path, identity: Mapping[str, Any], seed: int) -> Iterator[Any]:
    """Create or reopen the Optuna study in `folder`.

    `identity` holds all that must stay the same for old and new trials to compare.
    """
    optuna = import_extra("optuna", "tune", "tune")
    path = folder / FILE_NAME
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with _alone_in(folder):
        _require_readable(path)
        storage = optuna.storages.RDBStorage("sqlite://", engine_kwargs={"creator": lambda: sqlite3.connect(path)})
        try:
            pruner = optuna.pruners.MedianPruner(n_startup_trials=_STARTUP_TRIALS)
            study = optuna.create_study(
                storage=storage, study_name=_STUDY, direction="maximize", pruner=pruner, load_if_exists=True
            )
            _require_same(study, json.loads(json.dumps(identity)), path)
            # Another seed on each start, or a resumed search would draw its first trials again.
            study.sampler = optuna.samplers.TPESampler(
                n_startup_trials=_STARTUP_TRIALS, seed=seed + len(study.trials), multivariate=False
            )
            yield study
        finally:
            storage.remove_session()
            storage.engine.dispose()


@contextlib.contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Lock `folder` against other searches. The system lifts the lock when its holder dies."""
    try:
        import fcntl
    except ImportError:
        raise InputError("tune locks its folder in a way that needs Linux or macOS. On Windows, use WSL.") from None
    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another search is running in {folder}. Wait for it, or choose another --out.") from None
        yield
    finally:
        os.close(handle)


def _require_readable(path: Path) -> None:
    try:
        with contextlib.closing(sqlite3.connect(path)) as connection:
            tables = {name for (name,) in connection.execute("select name from sqlite_master where type = 'table'")}
            (verdict,) = connection.execute("pragma quick_check").fetchone()
    except sqlite3.Error as error:
        tables = set()
        verdict = str(error)
    if verdict != "ok" or (tables and "studies" not in tables):
        reason = "it holds other tables" if verdict == "ok" else verdict
        raise InputError(f"{path} cannot be opened as a study: {reason}. Move it away, or choose another --out.")


def _require_same(study: Any, identity: dict[str, Any], path: Path) -> None:
    if "identity" not in study.user_attrs:
        study.set_user_attr("identity", identity)
    stored = study.user_attrs["identity"]
    for key in stored | identity:  # a key that an older study lacks counts as None
        if identity.get(key) != stored.get(key) and (key in stored or key != DRIFT):
            raise InputError(
                f"{path} holds a search that differs in: {key}. Repeat its command, or choose another --out."
            )


@dataclass
class _Running:
    trial: Any
    changes: dict[str, Any]
    results: list[FoldResult] = field(default_factory=list)
    losses: int = 0
    started_s: float = field(default_factory=time.monotonic)


def finished(study: Any) -> list[dict[str, Any]]:
    """Return one row per trial that came to an end. The row without changes is the starting point."""
    ended = (trial for trial in study.get_trials(deepcopy=False) if trial.state.name in ("COMPLETE", "PRUNED"))
    return [{"trial": trial.number, **trial.user_attrs["row"]} for trial in ended]


def start_of(rows: Sequence[dict[str, Any]]) -> dict[str, Any] | None:
    """Return the row of the starting point, or None if that trial has not ended."""
    return next((row for row in rows if not row["changes"]), None)


def trials_left(rows: Sequence[dict[str, Any]], wanted: int) -> int:
    """Return how many trials are still to run, which is at least one while the start is missing.

    A kill may have cut the start short while later trials ended, and no result is whole without it.
    """
    return max(wanted - len(rows), int(start_of(rows) is None))


class Search:
    """Hands the folds of a study's trials to the workers, and records what comes back."""

    def __init__(
        self, study: Any, workers: Workers, start: Settings, space: Space, folds: Sequence[int], energy_weight: float
    ) -> None:
        from optuna.trial import TrialState

        self._study = study
        self._workers = workers
        self._states = TrialState
        self._start = start
        self._space = space
        self._folds = folds
        self._energy_weight = energy_weight
        self._running: dict[Future[FoldResult], _Running] = {}

    def run(self, wanted: int, advance: Callable[[], None]) -> None:
        """Finish `wanted` more trials, beginning with the start if the study lacks it."""
        for cut_short in self._study.get_trials(states=[self._states.RUNNING]):
            self._study.tell(cut_short.number, state=self._states.FAIL)
            if cut_short.params:
                self._study.enqueue_trial(cut_short.params)
        needs_start = start_of(finished(self._study)) is None
        while wanted > 0 or self._running:
            while wanted > 0 and len(self._running) < self._workers.count():
                trial = self._study.ask()
                self._submit(_Running(trial, {} if needs_start else draw(self._space, trial)))
                wanted = wanted - 1
                needs_start = False
            self._workers.count()  # notices a lost scheduler, whose folds would never end
            for future in wait(self._running, _POLL_S, FIRST_COMPLETED).done:
                if self._collect(future, self._running.pop(future)):
                    advance()

    def _submit(self, running: _Running) -> None:
        try:
            settings = make_settings(self._start.model_dump(), running.changes)
            future = self._workers.submit(settings, self._folds[len(running.results)])
        except InputError as error:
            future = Future()
            future.set_result(FoldResult(refusal=str(error)))
        self._running[future] = running

    def _collect(self, future: Future[FoldResult], running: _Running) -> bool:
        """Take in a fold's result, and end its trial or submit more work. Return whether the trial has ended."""
        try:
            result = future.result()
        except CancelledError:
            raise BackendError("The cluster dropped a fold. Run the same command again to go on.") from None
        except self._workers.lost:
            running.losses += 1
            if running.losses < _MOST_LOSSES:
                self._submit(running)
                return False
            result = FoldResult(refusal="Its worker died again and again, perhaps for lack of memory.")
        if result.refusal:
            self._end(running, "refused", result.refusal)
            return True
        running.results.append(result)
        running.trial.report(self._objective(running.results)["objective"], len(running.results))
        if len(running.results) == len(self._folds):
            self._end(running, "complete")
        elif running.changes and running.trial.should_prune():
            self._end(running, "pruned")
        else:
            self._submit(running)
            return False
        return True

    def _objective(self, results: Sequence[FoldResult]) -> dict[str, Any]:
        score = float(np.mean([result.score for result in results]))
        energy_mj = float(np.mean([result.energy_mj or 0 for result in results]))
        objective = score - self._energy_weight * energy_mj
        return {"objective": objective, "score": score, "modelled_energy_mj": energy_mj or None}

    def _end(self, running: _Running, outcome: str, reason: str | None = None) -> None:
        """Store a trial's row, and tell Optuna its outcome.

        Optuna learns nothing from a failed trial, so a refused one counts as pruned and steers the search away.
        """
        results = running.results
        values = dict.fromkeys(("objective", "score", "modelled_energy_mj")) if reason else self._objective(results)
        work = {"folds": len(results), "cached_folds": sum(result.cached for result in results)}
        rest = {"seconds": time.monotonic() - running.started_s, "reason": reason, "changes": running.changes}
        if not reason and (r2 := [result.r2 for result in results if result.r2 is not None]):
            rest["r2"] = float(np.mean(r2))
        running.trial.set_user_attr("row", {"outcome": outcome, **values, **work, **rest})
        if outcome == "complete":
            self._study.tell(running.trial, values["objective"])
        else:
            self._study.tell(running.trial, state=self._states.PRUNED)
