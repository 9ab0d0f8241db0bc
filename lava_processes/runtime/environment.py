"""Finds the Python in which Lava runs, and sets one up. Lava needs 3.10, whichever Python the caller has."""

import hashlib
import importlib.util
import json
import os
import shutil
import site
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from reference.errors import BackendError

PYTHON_VARIABLE = "CORTICUBE_LAVA_PYTHON"
SETUP_COMMAND = "corticube setup-lava"
REQUIREMENTS = Path(__file__).with_name("requirements.txt")

_PYTHON = "3.10"
_LAVA = "0.10"
_SOURCE_PACKAGES = ("lava_processes", "compile", "reference")  # all of corticube that the child imports
_READY = "ready"  # written last, so an interrupted set-up is never used. It names the Python that it was made from.
_PROBE_TIMEOUT_S = 60
# Any Python can run this, and it imports nothing heavy.
_PROBE = """
import sys
sys.path = [entry for entry in sys.path if entry]
import importlib.metadata, importlib.util, json

def has(module):
    try:
        return importlib.util.find_spec(module) is not None
    except ImportError:
        return False

needs = {"lava.magma": "lava-nc", "greenlet": "greenlet", "numba": "numba", "pydantic": "pydantic"}
print(json.dumps({
    "executable": sys.executable,
    "version": "%d.%d" % sys.version_info[:2],
    "lacks": [package for module, package in needs.items() if not has(module)],
    "lava_version": next((lava.version for lava in importlib.metadata.distributions(name="lava-nc")), None),
    "has_extension": has("lava.utils.loihi2_profiler"),
    "has_ensurepip": has("ensurepip"),
}))
"""


class LavaMissingError(BackendError):
    """Reports that no Python with Lava has been set up or named."""


@dataclass(frozen=True)
class Interpreter:
    """Holds what a Python says of itself when it is probed."""

    executable: str
    version: str
    lacks: list[str]  # of the packages that the child needs
    lava_version: str | None  # None also for a Lava that is only on the path
    has_extension: bool  # Intel's, by the test of Lava's `loihi.is_installed`
    has_ensurepip: bool


def has_own_lava() -> bool:
    """Tell whether this Python has Lava.

    Lava is a namespace package, so any folder of that name would be found. Only one that holds `magma` counts.
    """
    spec = importlib.util.find_spec("lava")
    return any(Path(folder, "magma").is_dir() for folder in (spec and spec.submodule_search_locations) or ())


def find_lava() -> Interpreter:
    """Return the Python in which Lava runs.

    That is the one that `PYTHON_VARIABLE` names, else this one if it has Lava, else the one that `set_up` made.
    """
    _require_unix()
    if named := os.environ.get(PYTHON_VARIABLE):
        return _usable(named, f"{PYTHON_VARIABLE} names {named}, which", "Or unset the variable.")
    if has_own_lava():
        return _usable(sys.executable, "This Python", f"Or set {PYTHON_VARIABLE} to another Python.")
    if found := _set_up_earlier():
        return found
    raise LavaMissingError(
        f"Lava is not set up. It needs Python {_PYTHON}, so it runs in an environment of its own. Run {SETUP_COMMAND} "
        f"once, or set {PYTHON_VARIABLE} to a Python that has Lava (for a board, with Intel's extension, lava-loihi)."
    )


def _require_unix() -> None:
    if sys.platform == "win32":
        raise LavaMissingError(f"Lava's child process needs Linux or macOS. On Windows, run {SETUP_COMMAND} in WSL.")


def _usable(python: str, subject: str, way_out: str) -> Interpreter:
    found = _probe(python)
    if found is None:
        problem = "is not a Python that can be run. Check the path."
    elif found.version != _PYTHON:
        problem = f"is Python {found.version}, and Lava needs {_PYTHON}. Name one that has Lava."
    elif found.lacks:
        problem = f"lacks {', '.join(found.lacks)}. Install that there with pip."
    elif found.lava_version and not found.lava_version.startswith(f"{_LAVA}."):
        problem = f"has Lava {found.lava_version}. Install lava-nc {_LAVA} there."
    else:
        return found
    raise BackendError(f"{subject} {problem} {way_out}")


def _probe(python: str) -> Interpreter | None:
    python = str(Path(shutil.which(Path(python).expanduser()) or python).absolute())
    try:
        command = [python, "-c", _PROBE]
        run = subprocess.run(
            command, env=_variables(python), stdin=subprocess.DEVNULL, capture_output=True, timeout=_PROBE_TIMEOUT_S
        )
        return Interpreter(**json.loads(run.stdout.splitlines()[-1]))
    except (OSError, subprocess.TimeoutExpired, IndexError, TypeError, ValueError):
        return None


def _variables(python: str) -> dict[str, str]:
    """Return the environment variables under which `python` is run.

    Another Python keeps the user's PYTHONPATH, which may lead to Intel's extension, less this one's libraries.
    """
    if python == sys.executable:
        return os.environ | {"PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)}
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    libraries.append(str(Path(np.__file__).parents[1]))  # after `pip install --target` it is none of those
    ours = {Path(library).resolve() for library in libraries}
    entries = [Path(entry).resolve() for entry in os.environ.get("PYTHONPATH", "").split(os.pathsep) if entry]
    kept = os.pathsep.join(str(entry) for entry in entries if entry not in ours)
    return {name: value for name, value in os.environ.items() if name != "PYTHONHOME"} | {"PYTHONPATH": kept}


def child_variables(python: str, folder: Path) -> dict[str, str]:
    """Return the environment variables under which `python` imports the very source that runs here.

    It does so through links that are made in `folder`.

    The source's own folder will not do, since after `pip install` it also holds this Python's numpy.
    """
    for package in _SOURCE_PACKAGES:
        (folder / package).symlink_to(Path(importlib.import_module(package).__path__[0]).absolute())
    variables = _variables(python)
    return variables | {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), variables["PYTHONPATH"]]))}


def environment_folder() -> Path:
    """Return the folder of Lava's own environment.

    It is named after its pins, so that versions of corticube with other pins neither share nor spoil it.
    """
    data = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share").absolute()
    return data / "corticube" / f"lava-{hashlib.sha256(REQUIREMENTS.read_bytes()).hexdigest()[:8]}"


def _set_up_earlier() -> Interpreter | None:
    folder = environment_folder()
    found = _probe(str(folder / "bin/python")) if os.access(folder / _READY, os.R_OK) else None
    return found if found and found.version == _PYTHON and not found.lacks else None


def set_up(python: str | None = None) -> tuple[Interpreter, bool]:
    """Set Lava up if need be. Return the Python in which it will run, and whether it had to be set up.

    `python` is the Python 3.10 to start from.
    """
    _require_unix()
    base = _named_base(python) if python else None
    if os.environ.get(PYTHON_VARIABLE) or has_own_lava():
        return find_lava(), False
    import fcntl  # only Unix has it, and every decoder imports this module

    folder = environment_folder()
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with folder.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            earlier = _set_up_earlier()
            if earlier and (base is None or base.executable == (folder / _READY).read_text()):
                return earlier, False
            _install(base or _search_base(), folder, lock.fileno())
    except OSError as error:
        raise BackendError(
            f"Lava cannot be set up in {folder}: {error.strerror}. Set XDG_DATA_HOME to a folder with room for it."
        ) from error
    return find_lava(), True


def _named_base(python: str) -> Interpreter:
    found = _probe(python)
    if found is None or found.version != _PYTHON:
        problem = f"is Python {found.version}" if found else "is not a Python that can be run"
        raise BackendError(f"{python} {problem}. Give --python the path of a Python {_PYTHON}, or leave it out.")
    return found


def _search_base() -> Interpreter:
    for candidate in _candidates():
        if (found := _probe(candidate)) and found.version == _PYTHON:
            return found
    raise BackendError(
        f"Lava needs Python {_PYTHON}, and there is none on PATH, in pyenv or in uv. Install one, for example with "
        f"'pip install uv && uv python install {_PYTHON}' or 'pyenv install {_PYTHON}', and run {SETUP_COMMAND} again. "
        f"For one that is elsewhere, as in conda, run {SETUP_COMMAND} --python PATH."
    )


def _candidates() -> Iterator[str]:
    for folder in os.get_exec_path():
        yield from filter(None, (shutil.which(name, path=folder) for name in (f"python{_PYTHON}", "python3")))
    # pyenv's shims run only the version that is selected.
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    yield from map(str, sorted(pyenv.glob(f"versions/{_PYTHON}*/bin/python")))
    if uv := shutil.which("uv"):
        command = [uv, "python", "find", "--no-project", "--system", _PYTHON]
        yield from subprocess.run(command, capture_output=True, text=True).stdout.splitlines()


def _install(base: Interpreter, folder: Path, lock: int) -> None:
    python = str(folder / "bin/python")
    uv = shutil.which("uv")
    if base.has_ensurepip:
        create = [base.executable, "-I", "-m", "venv", str(folder)]
    elif uv:
        create = [uv, "venv", "--no-project", "--seed", "--python", base.executable, str(folder)]
    else:
        raise BackendError(
            f"{base.executable} cannot make an environment, since it has no ensurepip. Install uv, or on Debian and "
            f"Ubuntu python{_PYTHON}-venv, and run {SETUP_COMMAND} again."
        )
    (folder / _READY).unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)
    # Isolated, or pip would take a package on PYTHONPATH for installed.
    for command in create, [python, "-I", "-m", "pip", "install", "--no-input", "--no-user", "-r", str(REQUIREMENTS)]:
        # It holds the lock too, in case it outlives this process.
        run = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, pass_fds=[lock])
        if run.returncode:
            ending = "\n".join(run.stdout.decode(errors="replace").strip().splitlines()[-8:])
            raise BackendError(
                f"Lava could not be installed:\n{ending}\n"
                f"Check that pip can reach a package index and that the disk has room, and run {SETUP_COMMAND} again."
            )
    (folder / _READY).write_text(base.executable)
