"""Settings from TOML files and from KEY=VALUE words."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tomli

from corticube.support.text import read_text
from reference.errors import InputError, InputWarning


def read_settings_file(path: Path) -> dict[str, Any]:
    """Read a TOML file, and warn if it is empty."""
    if not (text := read_text(path)).strip():
        warnings.warn(f"{path} is empty, so it changes nothing.", InputWarning, stacklevel=2)
    try:
        return tomli.loads(text)
    except tomli.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Parse KEY=VALUE words. A value is read as TOML where it can be, and as plain text otherwise."""
    values = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment} has no value. Write KEY=VALUE, as in reservoir.size=1500.")
        try:
            values[key.strip()] = tomli.loads(f"value = {text}")["value"]
        except tomli.TOMLDecodeError:
            values[key.strip()] = text.strip()
    return values
