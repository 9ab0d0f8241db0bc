"""A whole search: from recordings to the winning settings."""

import contextlib
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from corticube.checking.profile.host import processor
from corticube.decoding.backends import FIXED
from corticube.model.compiling import compile_model, find_board
from corticube.studies.compare import run_all, scores_beside
from corticube.studies.search.dask_workers import DaskWorkers
from corticube.studies.search.folds import Scorer, portable
from corticube.studies.search.running import DRIFT, Search, finished, open_study, start_of, trials_left
from corticube.studies.search.space import Space
from corticube.studies.search.workers import LocalWorkers, Workers
from corticube.studies.spiking import Spiking, train_model
from corticube.studies.task import Task
from corticube.support.output import replacing
from corticube.support.progress import progress
from reference.errors import InputError, import_extra
from reference.settings import Settings, flatten, make_settings

_DRIFT_SETTINGS = ("frontend.follow_s", "training.changed_units")


@dataclass(frozen=True)
class TuneOptions:
    space: Space
    trials: int
    folds: int
    board: str | None
    energy_weight: float
    workers: int
    scheduler: str | None


def tune(task: Task, folder: Path, options: TuneOptions) -> dict[str, Any]:
    """Search for the best settings, or resume the search in `folder`, and return its results.

    The test recordings are scored only after the search, and only for its start and its winner.
    """
    if len(task.training) < 2:
        raise InputError("A search validates on whole recordings, so it needs two or more besides the test ones.")
    folds = list(range(len(task.training)))[::-1][: options.folds]
    for fold in folds:
        if not task.can_train(task.training[:fold] + task.training[fold + 1 :]):
            raise InputError(f"Without {task.training[fold].name}, a state has too few blocks. Add recordings.")
    carried, digest = portable(task)
    start = task.plan.settings
    board = find_board(options.board) if options.board else None
    changes = changes_from_defaults(start)
    identity = {
        "recordings or labels": digest,
        # No score of a search depends on the critic's threshold, and older searches do not name it.
        "settings": {key: value for key, value in changes.items() if key not in ("critic.threshold", *_DRIFT_SETTINGS)},
        DRIFT: [changes.get(key, 0) for key in _DRIFT_SETTINGS],
        "space": options.space,
        "folds": folds,
        "board": board and board.model_dump(),
        "energy weight": options.energy_weight,
        "metric": "r2" if task.goal.by_r2 else None,
    }
    with open_study(folder, identity, start.seed) as study:
        if DRIFT not in study.user_attrs["identity"]:  # it goes on as it began, whatever its preset says now
            start = make_settings(start.model_dump(), dict.fromkeys(_DRIFT_SETTINGS, 0))
        earlier = finished(study)
        started_s = time.monotonic()
        if left := trials_left(earlier, options.trials):
            scorer = Scorer(carried, board, with_energy=bool(options.energy_weight))
            workers: Workers = (
                DaskWorkers(scorer, options.scheduler) if options.scheduler else LocalWorkers(scorer, options.workers)
            )
            with contextlib.closing(workers), progress("Searching", left) as advance:
                Search(study, workers, start, options.space, folds, options.energy_weight).run(left, advance)
        rows = finished(study)
        hours = (time.monotonic() - started_s) / 3600
    complete = [row for row in rows if row["outcome"] == "complete"]
    if not complete:
        raise InputError(f"Every trial was refused. The last: {rows[-1]['reason']}")
    first = start_of(rows)
    assert first
    best = max(complete, key=lambda row: row["objective"])
    winner = make_settings(start.model_dump(), best["changes"])
    return task.describe() | {
        "processor": processor(),
        "trials_per_hour": left / hours if left else None,
        "start": first,
        "best": best,
        "best_settings": changes_from_defaults(winner),
        "test": _test(task, start if first["outcome"] == "complete" else None, winner) if task.testing else None,
        "trials": rows,
    }


def _test(task: Task, start: Settings | None, winner: Settings) -> list[dict[str, Any]]:
    """Score the start and the winner on the test recordings.

    Differences are from the start, if that was not refused.
    """
    rows = []
    outputs = []
    for name, settings in (("start", start), ("best", winner)):
        if settings:
            model = compile_model(train_model(task, task.training, settings))
            outputs.append(run_all(Spiking(model, FIXED, task.goal), task.testing))
            r2 = task.goal.r2_entry(task.labels(task.testing), outputs[-1])
            rows.append({"settings": name, **scores_beside(task, outputs[-1], outputs[0]), **r2})
    return rows


def changes_from_defaults(settings: Settings) -> dict[str, Any]:
    defaults = dict(flatten(Settings().model_dump(mode="json")))
    return {key: value for key, value in flatten(settings.model_dump(mode="json")) if value != defaults[key]}


def write_settings(path: Path, changes: Mapping[str, Any]) -> None:
    """Write a TOML file with every setting, so that it needs no preset beside it."""
    text = import_extra("tomli_w", "tune", "tune").dumps(make_settings(changes).model_dump(mode="json"))
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")
