"""Which settings a search varies, and over what."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from corticube.training.methods import method_of
from reference.errors import InputError
from reference.frontend.kinds import transform_of
from reference.settings import Settings, flatten, make_settings

# Each setting has a list of values, or a table with `low`, `high` and optionally `log`.
Space = dict[str, list[Any] | dict[str, Any]]
_DEFAULTS = dict(flatten(Settings().model_dump()))
_RANGE_KEYS = {"low", "high", "log"}


def default_space(settings: Settings) -> Space:
    """Return what the training method and the front end offer for a search.

    What lies before the cube's output gets few values, so that most trials find that output in the cache.
    """
    return method_of(settings).searched | transform_of(settings.frontend).searched


def parse_space(nested: Mapping[str, Any], start: Settings) -> Space:
    """Flatten and check a search space, to refuse now what would otherwise fail trial after trial."""
    space = dict(_entries(nested))
    if not space:
        raise InputError('The search space is empty. Give a line such as "reservoir.size" = [250, 500].')
    for key, values in space.items():
        if key == "block_ms":
            raise InputError("block_ms cannot be searched: scores on different blocks do not compare. Use --set.")
        ends = values if isinstance(values, list) else _ends(key, values)
        for value in ends:
            make_settings(start.model_dump(), {key: value})
    return space


def _entries(nested: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in nested.items():
        if isinstance(value, Mapping) and not value.keys() & {"low", "high"}:
            yield from _entries(value, f"{prefix}{key}.")
        elif isinstance(value, Mapping | list) and value:
            yield f"{prefix}{key}", value
        else:
            raise InputError(f"{prefix}{key} needs a list of values, or a range such as {{low = 1, high = 10}}.")


def _ends(key: str, bounds: Mapping[str, Any]) -> list[Any]:
    ends = [bounds.get("low"), bounds.get("high")]
    numbers = all(type(end) in (int, float) for end in ends)
    if bounds.keys() - _RANGE_KEYS or not numbers or not bounds["low"] < bounds["high"]:
        raise InputError(f"The range of {key} takes two numbers, low below high, and optionally log = true.")
    if bounds.get("log") and bounds["low"] <= 0:
        raise InputError(f"The range of {key} is logarithmic, so its low end must be above 0.")
    return ends


def draw(space: Space, trial: Any) -> dict[str, Any]:
    """Draw a value for each setting of the space from an Optuna trial.

    A range is of whole numbers only if its setting is.
    """
    changes = {}
    for key, values in space.items():
        if isinstance(values, list):  # Optuna stores plain values only, and a setting may be a list
            changes[key] = json.loads(trial.suggest_categorical(key, [json.dumps(value) for value in values]))
            continue
        low = values["low"]
        high = values["high"]
        log = bool(values.get("log"))
        if type(_DEFAULTS[key]) is int:
            changes[key] = trial.suggest_int(key, int(low), int(high), log=log)
        else:
            rounded = float(f"{trial.suggest_float(key, low, high, log=log):.4g}")
            changes[key] = min(max(rounded, low), high)
    return changes
