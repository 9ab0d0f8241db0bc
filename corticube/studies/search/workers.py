"""Where folds are scored: what workers offer, and local ones. Each worker gets the recordings once."""

import os
import threading
import time
from concurrent.futures import Future
from typing import Any, Protocol

from corticube.studies.search.folds import FoldResult, Scorer
from reference.errors import import_extra
from reference.settings import Settings

# One thread each, since the processes already fill the cores.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_scorers: dict[str, tuple[Scorer, threading.Lock]] = {}  # in a worker; a cluster may serve several searches


class Workers(Protocol):
    """Says what a search needs of the processes that score its folds."""

    lost: type[Exception]  # what a fold raises when its worker died

    def count(self) -> int: ...

    def submit(self, settings: Settings, fold: int) -> Future[FoldResult]: ...

    def close(self) -> None: ...


def install(key: str, scorer: Scorer) -> None:
    """Keep a search's scorer in this worker, for `score_fold` to find under `key`."""
    _scorers[key] = scorer, threading.Lock()


def uninstall(key: str) -> None:
    _scorers.pop(key, None)


def score_fold(key: str, settings: Settings, fold: int) -> FoldResult:
    scorer, lock = _scorers[key]
    with lock:  # a Dask worker may have several threads
        return scorer.score(settings, fold)


def _serve(key: str, scorer: Scorer, parent: int) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    install(key, scorer)
    threading.Thread(target=end_with_parent, daemon=True).start()


class LocalWorkers:
    """Scores folds in a pool of processes on this machine."""

    def __init__(self, scorer: Scorer, count: int) -> None:
        self._loky = import_extra("loky", "tune", "tune")
        self.lost = self._loky.BrokenProcessPool
        self._scorer = scorer
        self._count = count
        self._pool = self._start()

    def _start(self) -> Any:
        arguments = ("local", self._scorer, os.getpid())
        return self._loky.ProcessPoolExecutor(self._count, initializer=_serve, initargs=arguments, env=_ONE_THREAD)

    def count(self) -> int:
        return self._count

    def submit(self, settings: Settings, fold: int) -> Future[FoldResult]:
        try:
            return self._pool.submit(score_fold, "local", settings, fold)
        except self.lost:  # one dead worker ends the whole pool
            self._pool = self._start()
            return self._pool.submit(score_fold, "local", settings, fold)

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)
