"""The child process that holds Lava. It ends, with everything it started, on any failure or on request.

A simulation runs in this process, and simply ends with it. A board is run by Lava's own runtime, whose `stop` can
hang, so it gets a limited time to be released.
"""

import contextlib
import multiprocessing
import os
import shutil
import signal
import socket
import sys
import threading
import time
import traceback
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, NoReturn

from lava_processes.messages import encode, receive
from lava_processes.runtime.runner import NOT_RELEASED, lava_failed
from reference.errors import BackendError

if TYPE_CHECKING:
    from lava_processes.runtime.board import Supervisor

_POLL_S = 0.2
_TEARDOWN_S = 3.0
_tearing_down = threading.Lock()
_before_the_end = contextlib.ExitStack()


def main(connection_fd: int, lifeline_fd: int, error_fd: int, scratch: str, stop_timeout_s: float) -> NoReturn:
    """Receive a job and run it, until it fails or the parent asks for an end. Then tear everything down."""
    # One tracker, started before Lava forks, unlinks all shared memory once its users are gone.
    resource_tracker.ensure_running()
    threading.Thread(target=_await_parent, args=(lifeline_fd, scratch), daemon=True).start()
    try:
        connection = Connection(connection_fd)
        job = receive(connection)
        # Lava is imported only now, so that the parent's request for an end is heard meanwhile.
        from lava_processes.runtime import board, jobs

        supervisor = board.Supervisor()
        threading.Thread(target=_watch, args=(supervisor, error_fd, scratch), daemon=True).start()
        if job.host:
            _before_the_end.callback(_release_board, supervisor, connection_fd, stop_timeout_s)
        jobs.run(job, connection, supervisor)
        while True:  # the graph runs on, or the parent has yet to read its result
            threading.Event().wait()
    except BackendError as error:
        os.write(error_fd, encode(error))
    except Exception:
        _report(error_fd, traceback.format_exc())
    _tear_down(scratch)


def _report(error_fd: int, failure: str) -> None:
    """Write a failure for the parent to read. It comes before tearing down, which can fail or be cut short."""
    os.write(error_fd, encode(lava_failed(failure.splitlines(keepends=True))))


def _watch(supervisor: "Supervisor", error_fd: int, scratch: str) -> None:
    while not (failure := supervisor.failure()):
        time.sleep(_POLL_S)
    _report(error_fd, failure)
    _tear_down(scratch)


def _release_board(supervisor: "Supervisor", connection_fd: int, within_s: float) -> None:
    # The link may be waiting for a request in the middle of a step, and must hear that none will come.
    with contextlib.suppress(OSError), socket.socket(fileno=os.dup(connection_fd)) as shared:
        shared.shutdown(socket.SHUT_RDWR)
    if not supervisor.release(within_s):
        with contextlib.suppress(OSError):
            print(NOT_RELEASED, file=sys.stderr, flush=True)


def _await_parent(lifeline_fd: int, scratch: str) -> None:
    """Wait until the parent asks for an end or dies, and then tear everything down."""
    os.read(lifeline_fd, 1)
    _tear_down(scratch)


def _tear_down(scratch: str) -> NoReturn:
    _tearing_down.acquire()
    _before_the_end.close()
    # The tracker ignores SIGTERM, so it still cleans up if this has to end the group.
    threading.Timer(_TEARDOWN_S, os.killpg, (0, signal.SIGTERM)).start()
    try:
        children = multiprocessing.active_children()
        for child in children:
            with contextlib.suppress(ValueError):  # Lava's own stop has closed it meanwhile
                child.kill()
        for child in children:
            with contextlib.suppress(ValueError):
                multiprocessing.Process.join(child)  # Lava's own join would also read from the killed child
        resource_tracker._resource_tracker._stop()  # type: ignore[attr-defined]
        shutil.rmtree(scratch, ignore_errors=True)
    finally:
        os.killpg(0, signal.SIGTERM)
        os._exit(1)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]), sys.argv[4], float(sys.argv[5]))
