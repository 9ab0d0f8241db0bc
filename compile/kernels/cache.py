"""numba notices a change only in a kernel's own file, and would go on running old helpers and constants from others."""

import contextlib
import hashlib
from collections.abc import Iterable
from pathlib import Path

_ROOT = Path(__file__).parents[2]
# All that the kernels of this folder compile in.
_SOURCES = ("compile/*.py", "compile/kernels/*.py", "reference/lanes.py")


def kernel_sources() -> list[Path]:
    """Return the source files whose code or constants the kernels compile in."""
    return [path for pattern in _SOURCES for path in sorted(_ROOT.glob(pattern))]


def drop_if_outdated(cache: Path, sources: Iterable[Path]) -> None:
    """Delete the cache's index files if the sources have changed, so that numba compiles afresh."""
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
    stamp = cache / "kernel-sources.sha256"
    with contextlib.suppress(OSError):  # a cache that we cannot write to is not one that we filled
        if not stamp.exists() or stamp.read_text() != digest.hexdigest():
            for index in cache.glob("*.nbi"):
                index.unlink(missing_ok=True)
            stamp.write_text(digest.hexdigest())
