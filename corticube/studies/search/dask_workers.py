"""Scores folds on a Dask cluster."""

import contextlib
import secrets
from collections.abc import Iterator
from concurrent.futures import Future

from corticube.studies.search.folds import FoldResult, Scorer
from corticube.studies.search.workers import score_fold
from reference.errors import BackendError, import_extra
from reference.settings import Settings

_CONNECT_S = 15


class DaskWorkers:
    """Scores folds on the workers of a Dask cluster.

    Dask itself gives a dead worker's fold to another, and a plugin brings the recordings to any that joins.
    """

    def __init__(self, scorer: Scorer, address: str) -> None:
        distributed = import_extra("distributed", "dask", "--scheduler")
        self.lost = distributed.KilledWorker
        self._key = f"corticube-{secrets.token_hex(8)}"
        try:
            distributed.comm.get_address_host_port(address)  # a client with a malformed address hangs as it closes
            self._client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, NotImplementedError) as error:
            raise BackendError(
                f"No Dask scheduler answers at {address}: {error}. Start one, or check the address."
            ) from None
        from corticube.studies.search.dask_plugin import Recordings

        try:
            self._client.register_plugin(Recordings(self._key, scorer), name=self._key)
        except ImportError as error:
            self._client.close()
            raise BackendError(f"The scheduler and each worker need corticube installed ({error}).") from None
        self._executor = self._client.get_executor(pure=False)

    def count(self) -> int:
        with self._reporting_loss():
            return max(1, len(self._client.nthreads()))

    def submit(self, settings: Settings, fold: int) -> Future[FoldResult]:
        with self._reporting_loss():
            return self._executor.submit(score_fold, self._key, settings, fold)

    @contextlib.contextmanager
    def _reporting_loss(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError):
                raise
            raise BackendError("The Dask scheduler was lost. Run the same command again to go on.") from error

    def close(self) -> None:
        with contextlib.suppress(BackendError), self._reporting_loss():
            self._executor.shutdown(wait=False)
            self._client.unregister_worker_plugin(self._key)
        self._client.close()
