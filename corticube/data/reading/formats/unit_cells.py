"""MATLAB's cells within cells of sorted units, laid out as `spikes{day}{epoch}{tetrode}{unit}.time`."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_OF_UNITS = re.compile(r"spike|spk|unit", re.I)
_TIMES = re.compile(r"(spike_?)?times?", re.I)
Place = tuple[int, ...]  # the number of the cell at each depth, from 1


def with_flat_units(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Replace each such variable by one cell of spike times, with the names TETRODE.UNIT beside it."""
    flat = dict(stored)
    for name, value in stored.items():
        if _OF_UNITS.search(name) and (trains := _trains_by_tetrode(value)):
            flat[name] = list(trains.values())
            flat[f"{name}@unit_names"] = list(trains)
    return flat


def _trains_by_tetrode(value: Any) -> dict[str, Any]:
    """Return each unit's times, or nothing for another layout or for several days or epochs."""
    units = dict(_structs(value, ()))
    while _depth(units) > 2 and len({place[0] for place in units}) == 1:
        units = {place[1:]: unit for place, unit in units.items()}
    if _depth(units) != 2:
        return {}
    trains = {}
    for place, unit in units.items():
        times = next((unit[field] for field in unit if _TIMES.fullmatch(field)), None)
        if isinstance(times, np.ndarray | float) and np.size(times):
            # A tetrode's only unit is loaded without its cell.
            tetrode, number = (*place, 1)[:2]
            trains[f"{tetrode}.{number}"] = np.atleast_1d(times)
    return trains


def _structs(value: Any, place: Place) -> Iterator[tuple[Place, Mapping[str, Any]]]:
    if isinstance(value, Mapping):
        yield place, value
    elif isinstance(value, list):
        for number, member in enumerate(value, 1):
            yield from _structs(member, (*place, number))


def _depth(units: Mapping[Place, Any]) -> int:
    return max(map(len, units), default=0)
