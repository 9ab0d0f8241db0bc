"""Errors and warnings meant for the user. Each message names the cause and the way out."""

import difflib
import importlib
import warnings
from collections.abc import Iterable
from typing import Any


class CorticubeError(Exception):
    """This is the base class of every error that corticube raises on purpose."""


class InputError(CorticubeError, ValueError):
    """A recording, setting, label or model file cannot be used as it is."""


class BackendError(CorticubeError, RuntimeError):
    """A backend is missing, or failed while running."""


class InputWarning(UserWarning):
    """The input was used, but part of it was lost or looks wrong."""


def warn(message: str) -> None:
    """Issue an `InputWarning` that points at the caller."""
    warnings.warn(message, InputWarning, stacklevel=2)


def suggest(name: str, candidates: Iterable[str]) -> str:
    """Return a sentence that offers the nearest valid name, or all of them when none is near."""
    options = list(candidates)
    nearest = difflib.get_close_matches(name, options, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from: {', '.join(options)}."


def import_extra(module: str, extra: str, needed_by: str) -> Any:
    """Import an optional module, or raise a `BackendError` that names the extra to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise BackendError(
            f"{needed_by} needs {module} ({error}). In the checkout, run: pip install '.[{extra}]'"
        ) from error
