"""Which files belong to a recording: those named after its own stem, or inherited as in BIDS."""

import os
from collections.abc import Iterator
from pathlib import Path

_DATA_SUFFIXES = ("_ieeg", "_eeg")
_TABLE_ENDINGS = (".tsv", ".csv")
_DEEPEST = 3  # folders below the data set's: subject, session and kind of data


def find_table(path: Path, kind: str) -> Path | None:
    """Return the recording's table of this kind, such as "events", or None.

    The nearest wins, and of those in one folder the one that names most.
    """
    named = (path.with_name(f"{stem}_{kind}{ending}") for stem in _stems(path) for ending in _TABLE_ENDINGS)
    return next(filter(Path.is_file, named), None) or next(_inherited(path, kind, ".tsv"), None)


def find_summaries(path: Path) -> list[Path]:
    """Return the recording's JSON files, nearest first. Each overrules single values of those after it."""
    own = path.with_name(f"{_stems(path)[0]}.json")
    inherited = _inherited(path, _stems(path)[0].rpartition("_")[2], ".json")
    return [own] * own.is_file() + [file for file in inherited if file != own]


def stray_tables(path: Path, kind: str) -> list[Path]:
    """Return the tables in the recording's folder whose names fit no file there, as with run-1 for run-01."""
    ending = tuple(f"_{kind}{ending}" for ending in _TABLE_ENDINGS)
    files = sorted(path.parent.iterdir())
    tables = [file for file in files if f"_{file.name}".endswith(ending) and file.name != path.name]
    owners = [file for file in files if not f"_{file.stem}".endswith(("_events", "_channels", "_labels"))]
    stems = {stem for file in owners for stem in _stems(file)} if tables else set()
    return [
        table
        for table in tables
        if table.stem.removesuffix(f"_{kind}") not in stems and not any(_applies(table, file) for file in owners)
    ]


def _stems(path: Path) -> list[str]:
    stem = Path(path.name.removesuffix(".gz")).stem
    return list(dict.fromkeys([stem, *(stem.removesuffix(suffix) for suffix in _DATA_SUFFIXES), path.stem]))


def _entities(path: Path) -> set[str]:
    # Of the electrodes' several spaces any will do, since only distances matter.
    return {part for part in _stems(path)[0].split("_")[:-1] if not part.startswith("space-")}


def _applies(sidecar: Path, path: Path) -> bool:
    return path.name.startswith("sub-") and _entities(sidecar) <= set(_stems(path)[0].split("_"))


def _inherited(path: Path, suffix: str, ending: str) -> Iterator[Path]:
    for folder in _folders(path):
        named = [file for file in sorted(folder.glob(f"*{ending}")) if f"_{file.stem}".endswith(f"_{suffix}")]
        yield from sorted((file for file in named if _applies(file, path)), key=lambda file: -len(_entities(file)))


def _folders(path: Path) -> list[Path]:
    """Return the folders from the recording's own up to the data set's, which holds the subject's.

    Links are not followed.
    """
    if not path.name.startswith("sub-"):
        return []
    parents = list(Path(os.path.normpath(path.absolute())).parents)
    names = [folder.name for folder in parents[:_DEEPEST]]
    subject = path.name.partition("_")[0]
    return [path.parent, *parents[1 : names.index(subject) + 2]] if subject in names else [path.parent]
