"""Spike times among the variables of a MAT, NPZ, NPY or HDF5 file."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from corticube.data.reading.behaviour import agree
from corticube.data.reading.formats.array_clocks import with_behaviour
from corticube.data.reading.formats.array_description import channel_names
from corticube.data.reading.formats.array_labels import TIMES
from corticube.data.reading.formats.matlab import Value
from corticube.data.reading.formats.spike_lists import ELECTRODE_ID, SPIKE_TIME, UNIT_ID
from corticube.data.reading.formats.variables import (
    RATE_NAMES,
    Variables,
    around,
    is_numeric,
    key_of,
    last_key,
    own_clock,
    rates_stated,
)
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import Signals
from corticube.data.reading.spikes import Trains, is_irregular, seconds_per_tick, span_of, spike_signals, trains_of
from reference.arrays import Array

OF_SPIKES = re.compile(r"spike|spk|unit|neuron|cluster")
_FEWEST_SPIKES = 5  # in the fullest unit; fewer numbers may rise by chance


def spike_time_variables(variables: Variables, chosen: str | None) -> list[str]:
    """Those that say so by their name, or are `chosen`. A struct or group may have a variable for each unit."""
    groups = {name[: last.start()] for name in variables if (last := re.search(r"[./][^./]*$", name))}
    wanted = chosen and key_of(chosen)
    names = [*variables, *sorted(groups)]
    named = [
        each
        for each in names
        if OF_SPIKES.search(key_of(each)) or (wanted and f".{key_of(each)}".endswith(f".{wanted}"))
    ]
    found = [name for name in named if _trains(name, variables)]
    return [name for name in found if not any(key_of(name).startswith(f"{key_of(group)}.") for group in found)]


def open_spike_times(path: Path, name: str, variables: Variables, options: ReadOptions) -> Signals:
    where, nearby, trains = f"{name} in {path}", around(name, variables), _trains(name, variables)
    assert trains
    others = {other: value for other, value in variables.items() if not _is_of(other, name, variables)}
    times_s = own_clock({key: other for key, other in nearby.items() if other in others}, variables)
    behaviour = None if times_s is None else (float(times_s[0]), float(times_s[-1] + np.median(np.diff(times_s))))
    stated_hz = next(rates_stated(RATE_NAMES, nearby, variables), None)
    tick_s = seconds_per_tick(where, trains, options, stated_hz, behaviour)
    first, last = span_of(trains)
    span = behaviour if behaviour and agree((first * tick_s, last * tick_s), behaviour) else None
    signals = spike_signals(str(path), _named(trains, where, nearby, variables, name), options, tick_s, span)
    is_clock = stated_hz and np.isclose(stated_hz * tick_s, 1)
    return with_behaviour(signals, name, others, variables, signals.start_s, shared_hz=None if is_clock else stated_hz)


def _is_of(other: str, name: str, variables: Variables) -> bool:
    """Whether it is the spikes, one of their units, or has a value for each of them."""
    value = variables.get(name)
    alike = isinstance(value, np.ndarray) and not isinstance(each := variables[other], list) and each.size == value.size
    return other == name or alike or key_of(other).startswith(f"{key_of(name)}.")


def _trains(name: str, variables: Variables) -> Trains | None:
    if name not in variables:
        members = {
            other[len(name) + 1 :]: value for other, value in variables.items() if _is_of(other, name, variables)
        }
        each_a_unit = len(members) > 1 and all(re.search(r"\d", unit) for unit in members)
        return _if_trains(members) if each_a_unit else None
    value = variables[name]
    if isinstance(value, list):
        trains = _if_trains(_numbered(value))
        return None if trains and last_key(name) in TIMES and not any(map(is_irregular, trains.values())) else trains
    if not is_numeric(value) or value.ndim > 2:
        return None
    if value.squeeze().ndim == 1:
        return _listed(name, value.ravel(), variables)
    if value.ndim < 2:
        return None
    rows = value if len(value) <= value.shape[1] else value.T
    if len(rows) == 2:  # a time and a unit for each spike, in either order
        for times, ids in (rows, rows[::-1]):
            are_ids = not np.any(ids % 1) and len(np.unique(ids)) < len(ids) / _FEWEST_SPIKES
            if are_ids and (trains := _if_trains(trains_of(times, ids))):
                return trains
    return _if_trains(_numbered([row[np.isfinite(row)] for row in rows])) if np.isnan(rows[:, -1]).any() else None


def _listed(name: str, times: Array, variables: Variables) -> Trains | None:
    """A vector of times, with each one's unit beside it, or else of one unit."""
    if not (SPIKE_TIME.fullmatch(last_key(name)) or last_key(name).endswith(("spikes", "spiketimes"))):
        return None
    nearby, ids = {key: variables[other] for key, other in around(name, variables).items()}, list[Array]()
    fitting = {key: each for key, each in nearby.items() if not isinstance(each, list) and each.size == len(times)}
    for pattern in (ELECTRODE_ID, UNIT_ID):
        ids += [each for key, each in fitting.items() if pattern.fullmatch(key)][:1]
    return _if_trains(trains_of(times, *(ids or [np.ones(len(times))]))) if ids or is_irregular(times) else None


def _numbered(cells: list[Array]) -> dict[str, Value]:
    return {str(number + 1): cell for number, cell in enumerate(cells)}


def _if_trains(cells: Mapping[str, Value]) -> Trains | None:
    """Vectors that rise, as no signal does. Those without a spike are no units."""
    filled = {unit: each for unit, each in cells.items() if isinstance(each, list) or each.size}
    if not filled or not all(is_numeric(each) and np.squeeze(each).ndim < 2 for each in filled.values()):
        return None
    trains = {unit: np.ravel(each).astype(float) for unit, each in filled.items()}
    fullest = max(trains.values(), key=len)
    rising = not any(np.any(np.diff(each) < 0) for each in trains.values())
    return trains if rising and len(np.unique(fullest)) >= max(_FEWEST_SPIKES, len(fullest) / 2) else None


def _named(trains: Trains, where: str, nearby: Mapping[str, str], variables: Variables, name: str) -> Trains:
    """A cell of channels x units lies column by column, and its units are then CHANNEL.1, CHANNEL.2 and so on."""
    cells = variables.get(name)
    if not isinstance(cells, list):
        return trains
    for names in channel_names(where, nearby, variables):
        if names and len(cells) % len(names) == 0 and len(set(names)) == len(names):
            places = sorted((divmod(int(unit) - 1, len(names))[::-1], unit) for unit in trains)
            several = len(cells) > len(names)
            return {names[row] + f".{column + 1}" * several: trains[unit] for (row, column), unit in places}
    return trains
