"""Writing files so that a failure never costs the user an existing one."""

import contextlib
import csv
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from corticube.support.partial_files import partial_file
from reference.errors import InputError


def check_destination(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path that is a folder, lies in no folder, or is one of the `inputs`.

    Call this before long work, so that it is not done in vain.
    """
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file name.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it, or write elsewhere.")
    if any(
        path.samefile(other) if path.exists() and other.exists() else path.resolve() == other.resolve()
        for other in inputs
    ):
        raise InputError(f"{path} is also an input and would be overwritten. Choose another name.")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` once it is whole and on disk."""
    check_destination(path)
    if path.exists() and not path.is_file():  # a pipe or a device is written to, never replaced
        yield path
        return
    target = path.resolve()
    try:
        with partial_file(target) as partial:
            yield partial
            # Windows flushes only a file that is open for writing. Elsewhere, a copy may be read-only.
            with partial.open("r+b" if os.name == "nt" else "rb") as written:
                os.fsync(written.fileno())
            partial.replace(target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(f"{path} could not be written: {reason}. An earlier file of that name is intact.") from error


def make_folder(folder: Path) -> None:
    """Create a folder and its parents, unless it exists."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be created: {error.strerror}.") from None


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]], delimiter: str = ",") -> None:
    """Write a table that replaces `path` only once it is whole, and in which no text can run as a formula."""
    with replacing(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerow(map(as_text, header))
        writer.writerows(map(as_text, row) for row in rows)


def as_text(cell: Any) -> Any:
    """Put an apostrophe before text that starts like a formula, which a spreadsheet would run."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
