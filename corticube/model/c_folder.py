"""The folder of a C export, in which the user's files stand beside ours."""

from collections.abc import Iterable
from pathlib import Path

from compile.exports.firmware import HEADER, SOURCE
from corticube.support.folders import checksum, sparing, written_in
from corticube.support.output import make_folder, replacing

Texts = dict[str, Iterable[str]]  # the pieces of each file's text

# Earlier versions kept no record of what they wrote. These are the starts of the checksums of their files that are the
# same for every model.
_EARLIER_CHECKSUMS = {
    "Makefile": ("3468fbe3ce403a4c",),
    "README.md": ("48a10024fbeedc3e",),
    "example.c": ("4198666ad0844953",),
    "replay.c": ("e5dc68bb45da93fd",),
    "check.c": ("c56039178943a93f", "086cfee680a4ea20"),
    "corticube.c": ("41b89288c03bbb95", "396487afd51533f7", "a7d9fef39f71bae5"),
    "corticube.h": ("30646a406eb1c2ca", "10e8ffb322bea75a", "ad83464d21f22662"),
}
# Their other files can be told only by how they start, and vectors by the header beside them. An edit does not show.
_EARLIER_STARTS = {
    HEADER: b"/* A whole corticube decoder.",
    SOURCE: b'#include "corticube_decoder.h"',
    "model.h": b"#ifndef CORTICUBE_MODEL_H",
    "model.c": b'#include "corticube.h"\n\nstatic const int8_t actor_',
}
_HEADER_OF_VECTORS = {"replay.txt": HEADER, "vectors.txt": "model.h"}


class CFolder:
    """This tells which files of a folder may be replaced, as it stood before anything was written."""

    def __init__(self, path: Path) -> None:
        make_folder(path)
        self._path = path
        self._record = written_in(path)

    def users_own(self, files: Texts) -> list[str]:
        """Return the names of those `files` in whose place the user has an edited file, or another."""
        return [
            name
            for name, pieces in files.items()
            if (self._path / name).is_file()
            and not (self._is_unchanged(name) or self._holds(name, pieces) or self._is_unrecorded_export(name))
        ]

    def write(self, files: Texts) -> list[str]:
        """Write the files, and return a note if one that may have been edited was kept as a copy."""
        notes: list[str] = []
        unchanged = [name for name in files if (self._path / name).is_file() and self._is_unchanged(name)]
        with sparing(self._path, files, notes.append, known_as_ours=unchanged):
            for name, pieces in files.items():
                with replacing(self._path / name) as partial, partial.open("w") as file:
                    file.writelines(pieces)
        return notes

    def _is_unchanged(self, name: str) -> bool:
        found = checksum(self._path / name)
        return found == self._record.get(name) or found.startswith(_EARLIER_CHECKSUMS.get(name, ()))

    def _holds(self, name: str, pieces: Iterable[str]) -> bool:
        """Tell whether the file has this text already. A text that is made as it is written cannot be compared."""
        return isinstance(pieces, list) and (self._path / name).read_text(errors="replace") == "".join(pieces)

    def _is_unrecorded_export(self, name: str) -> bool:
        telling = _HEADER_OF_VECTORS.get(name, name)
        path = self._path / telling
        if name in self._record or telling in self._record or telling not in _EARLIER_STARTS or not path.is_file():
            return False
        start = _EARLIER_STARTS[telling]
        with path.open("rb") as file:
            return file.read(len(start)) == start
