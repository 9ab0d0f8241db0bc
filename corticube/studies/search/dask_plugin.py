"""Apart from `dask_workers.py`, so that only a search on a cluster imports Dask."""

from typing import Any

from distributed import WorkerPlugin

from corticube.studies.search import workers
from corticube.studies.search.folds import Scorer


class Recordings(WorkerPlugin):
    """Installs a search's scorer, with its recordings, on each Dask worker."""

    def __init__(self, key: str, scorer: Scorer) -> None:
        self._key = key
        self._scorer = scorer

    def setup(self, worker: Any) -> None:
        workers.install(self._key, self._scorer)

    def teardown(self, worker: Any) -> None:
        workers.uninstall(self._key)
