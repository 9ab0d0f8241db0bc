"""Saves a running decoder without holding it up."""

import filecmp
import itertools
import shutil
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from corticube.decoding.decoder import Decoder, snapshot_of
from corticube.model import Model
from corticube.model.file import save_model
from corticube.support.output import replacing
from reference.errors import InputError, InputWarning


def keep_earlier(path: Path) -> Path | None:
    """Copy an existing checkpoint to the first free name of NAME.1.h5, NAME.2.h5, ..., unless one has it already.

    Return that name, or None if there is no checkpoint.
    """
    if not path.is_file():
        return None
    names = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in itertools.count(1))
    try:
        kept = next(name for name in names if not name.exists() or filecmp.cmp(name, path, shallow=False))
    except OSError as error:
        raise InputError(f"{path} exists and cannot be kept: {error.strerror}. Choose another name.") from None
    if not kept.exists():
        with replacing(kept) as partial:
            shutil.copy2(path, partial)
    return kept


class Checkpoints:
    """Saves a decoder at intervals. The loop only copies the state; another thread writes it.

    Each file is at rest, and so holds no raw signal.
    """

    def __init__(self, decoder: Decoder, path: Path, every_s: float) -> None:
        self._decoder = decoder
        self._path = path
        self._every_s = every_s
        self._writer = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        self._due_s = 0.0

    def tick(self, time_s: float) -> None:
        """Start a save if one is due at this time of the signal, and the last one has ended."""
        if time_s >= self._due_s and (self._writing is None or self._writing.done()):
            self._due_s = time_s + self._every_s
            self._writing = self._writer.submit(self._write, snapshot_of(self._decoder))

    def _write(self, model: Model) -> None:
        try:
            save_model(model.for_later(), self._path)
        except InputError as error:  # a full disk must not stop a session
            warnings.warn(f"No checkpoint was saved: {error}", InputWarning, stacklevel=1)

    def close(self) -> None:
        """Wait for any save that is running, and then save the final state."""
        self._writer.shutdown()
        save_model(snapshot_of(self._decoder).for_later(), self._path)
