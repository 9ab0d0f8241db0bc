"""Writing into a folder that may hold the user's work. A record of checksums tells our files from theirs."""

import contextlib
import hashlib
import itertools
import json
import shutil
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from corticube.support.output import replacing
from reference.errors import InputError, InputWarning

RECORD = ".corticube-written.json"
_CHUNK_BYTES = 1 << 20


def checksum(path: Path) -> str:
    """Return the SHA-256 of a file, in hexadecimal."""
    digest = hashlib.sha256()
    try:
        with path.open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                digest.update(chunk)
    except OSError as error:
        raise InputError(f"{path} exists and cannot be read: {error.strerror}. Choose another folder.") from None
    return digest.hexdigest()


def written_in(folder: Path) -> dict[str, str]:
    """Return the checksum with which we last wrote each file. A record that is missing or damaged vouches for none."""
    try:
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


@contextlib.contextmanager
def sparing(
    folder: Path, names: Iterable[str], tell: Callable[[str], None] = _warn, known_as_ours: Iterable[str] = ()
) -> Iterator[None]:
    """Let the body replace the files of these `names`, and record what it wrote.

    A file that is neither as we last wrote it nor `known_as_ours` is first copied to NAME.kept-1, or the next free
    number. If the body then changes the file, the copy stays and `tell` is given a message that names it.
    """
    paths = [folder / name for name in names]
    before = {path: _identity(path) for path in paths if path.is_file()}
    record = written_in(folder)
    ours = {path.name for path in before if record.get(path.name) == checksum(path)} | set(known_as_ours)
    copies: dict[Path, Path] = {}
    try:
        for path in before:
            if path.name not in ours:
                copies[path] = _keep_copy(path)
        # If this process is killed, a file that it has replaced must not pass for one that the user has edited.
        _update_record(folder, dict.fromkeys(ours))
        yield
    finally:
        present = [path for path in paths if path.is_file()]
        written = {path.name: checksum(path) for path in present if _identity(path) != before.get(path)}
        kept = []
        for path, copy in copies.items():
            if path in present and checksum(path) == checksum(copy):
                copy.unlink()
            else:
                kept.append(copy.name)
        with contextlib.suppress(InputError):  # without the record, the next run only keeps more copies
            _update_record(folder, {name: written.get(name, record.get(name)) for name in {*ours, *written}})
        if kept:
            tell(
                f"Some files that were replaced in {folder} may have held work of yours, so they were kept as "
                f"{', '.join(kept)}. Delete those that you do not need."
            )


def _identity(path: Path) -> tuple[int, int]:
    """Return what changes when a file is replaced, even by the same content."""
    status = path.stat()
    return status.st_ino, status.st_mtime_ns


def _keep_copy(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.kept-{number}") for number in itertools.count(1))
    copy = next(name for name in names if not name.exists())
    with replacing(copy) as partial:
        shutil.copy2(path, partial)
    return copy


def _update_record(folder: Path, checksums: dict[str, str | None]) -> None:
    """Change these entries, and drop those that are None. The others may be another command's."""
    earlier = written_in(folder)
    record = {name: value for name, value in (earlier | checksums).items() if value}
    if record != earlier:
        with replacing(folder / RECORD) as partial:
            partial.write_text(json.dumps(record, indent=2, sort_keys=True) + "\n", encoding="utf-8")
