"""This machine's C compiler, with which the simulator builds the programs of the embedded cores."""

import functools
import os
import shlex
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from reference.errors import BackendError

_FLAGS = ("-std=c99", "-O1", "-shared", "-fPIC")


def has_compiler() -> bool:
    """Tell whether the C compiler that CC names, or else `cc`, works."""
    return _works(tuple(_command()))


def require_compiler() -> None:
    if not has_compiler():
        raise BackendError(
            f"Readouts on the chip are written in C, and the simulator found no C compiler that works "
            f"({shlex.join(_command())}). Install gcc or clang, or name one in CC. Or compile with --readouts host."
        )


def build_library(sources: Sequence[Path], headers: Path, library: Path) -> None:
    """Compile `sources` into the shared library `library`. `headers` is the folder of their include files."""
    require_compiler()
    command = [*_command(), *_FLAGS, f"-I{headers}", *map(str, sources), "-o", str(library)]
    build = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if build.returncode:
        raise BackendError(f"{command[0]} could not build {sources[0].name}:\n{build.stderr.strip()}")


def _command() -> list[str]:
    return shlex.split(os.environ.get("CC", "")) or ["cc"]


@functools.cache
def _works(command: tuple[str, ...]) -> bool:
    """Tell whether `command` can build a trivial library.

    Being on the path is not enough: macOS has a `cc` that only offers to install one.
    """
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "probe.c")
        source.write_text("#include <stdint.h>\nint32_t probe;\n")
        try:
            return not subprocess.run([*command, *_FLAGS, source.name], cwd=folder, capture_output=True).returncode
        except OSError:
            return False
