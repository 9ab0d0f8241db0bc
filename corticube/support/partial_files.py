"""The hidden files into which saves write. Each is named after its writer, so that a killed save's can be cleared."""

import contextlib
import os
import platform
import re
import secrets
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

_NAME = re.compile(r"\..*\.corticube-(?P<machine>[0-9a-f]{8})-(?P<pid>\d{1,9})-[0-9a-f]{8}\.partial", re.DOTALL)
_MOST_CHARACTERS = 50  # of the target's name, so that the whole fits 255 bytes
# Where its writer cannot be asked, a file counts as left over once it has been untouched for this long.
_ABANDONED_S = 24 * 3600
_in_use: set[str] = set()  # the names that this process's threads are writing


@contextlib.contextmanager
def partial_file(target: Path) -> Iterator[Path]:
    """Yield a free name beside `target`, and remove whatever has it at the end. Leftovers there are cleared first."""
    with contextlib.suppress(OSError):  # a folder that cannot be listed may still be written to
        _clear_leftovers(target)
    writer = f"corticube-{_machine()}-{os.getpid()}"
    partial = target.with_name(f".{target.name[:_MOST_CHARACTERS]}.{writer}-{secrets.token_hex(4)}.partial")
    _in_use.add(partial.name)
    try:
        yield partial
    finally:
        _in_use.discard(partial.name)
        partial.unlink(missing_ok=True)


def _machine() -> str:
    """Return a code for all processes that share their ids with this one. A container has ids of its own."""
    try:
        namespace = str(Path("/proc/self/ns/pid").readlink())
    except OSError:
        namespace = ""
    return f"{zlib.crc32(os.fsencode(platform.node() + namespace)):08x}"


def _clear_leftovers(target: Path) -> None:
    for path in target.parent.glob(".*.partial"):
        with contextlib.suppress(OSError):  # another save has cleared it, or it is another user's
            if _is_left_over(path, target):
                path.unlink()


def _is_left_over(path: Path, target: Path) -> bool:
    status = path.stat()
    named = _NAME.fullmatch(path.name)
    if not named:
        # Earlier versions name no writer. Nor do other programs, so only the target's own are taken for ours.
        is_ours = re.fullmatch(rf"\.{re.escape(target.name)}\.[0-9a-f]{{8}}\.partial", path.name)
        return bool(is_ours) and time.time() - status.st_mtime > _ABANDONED_S
    # On Windows, the signal that asks whether a process exists would interrupt it.
    if named["machine"] == _machine() and os.name == "posix":
        return not _is_being_written(path, int(named["pid"]))
    # A copy is given the modification time of its original, even while it is being saved.
    return time.time() - max(status.st_mtime, status.st_ctime) > _ABANDONED_S


def _is_being_written(path: Path, pid: int) -> bool:
    if pid == os.getpid():
        return path.name in _in_use
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:  # it is another user's process
        return True
    return True
