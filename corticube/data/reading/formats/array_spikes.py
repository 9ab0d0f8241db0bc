"""Spike times among the variables of a MAT, NPZ, NPY or HDF5 file."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from corticube.data.channels import BEHAVIOUR
from corticube.data.reading.behaviour import agree
from corticube.data.reading.formats.array_clocks import with_behaviour
from corticube.data.reading.formats.array_description import channel_names
from corticube.data.reading.formats.matlab import Value
from corticube.data.reading.formats.spike_signs import (
    ELECTRODE_ID,
    SPIKE_TIME,
    TRIAL_ID,
    UNIT_ID,
    are_ids,
    are_stamps,
    as_trains,
    marked_noise,
    numbered,
    trains_in,
)
from corticube.data.reading.formats.variables import (
    RATE_NAMES,
    Variables,
    around,
    is_clock,
    is_numeric,
    key_of,
    kind_of_variable,
    last_key,
    own_clock,
    rates_stated,
    size_of,
)
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import Signals
from corticube.data.reading.spike_times import require_one_clock, require_trials_apart, span_of, warn_if_one_trial
from corticube.data.reading.spikes import Trains, seconds_per_tick, spike_signals, trains_of, warn_of_no_units
from corticube.data.tracks import full_name
from reference.arrays import Array

_OF_SPIKES = re.compile(r"spike|spk|unit|neuron|cluster")
_SPIKE_TIMES = re.compile(r".*(spikes|(spikes?|spk)(times?|timestamps?|ts))")
_ONE_UNIT = re.compile(r"(?i)(sig|spk|unit|neuron|cluster|cell)_?\d+[a-z]?")  # as Plexon's programs export them


def with_units_together(variables: Variables) -> Variables:
    """Gather the variables that are each one unit's spike times as the fields of `units`."""
    loose = {
        name: value for name, value in variables.items() if _ONE_UNIT.fullmatch(name) and not isinstance(value, list)
    }
    if len(loose) < 2 or not as_trains(loose):
        return variables
    return {f"units.{name}" if name in loose else name: value for name, value in variables.items()}


def with_rasters_as_counts(variables: Variables) -> Variables:
    """Turn a matrix of booleans into counts if it is the largest variable, or is named for spikes.

    Any other stays as it is, as it is likelier a mask or one-hot labels.
    """
    flags = {name: value for name, value in variables.items() if isinstance(value, np.ndarray) and value.dtype == bool}
    largest = max((size_of(value) for name, value in variables.items() if name not in flags), default=0)
    return dict(variables) | {
        name: value.view(np.uint8)
        for name, value in flags.items()
        if value.ndim > 1 and (value.size > largest or _OF_SPIKES.search(key_of(name)))
    }


def spike_time_variables(variables: Variables) -> list[str]:
    """Return the names of the variables that hold spike times.

    It looks at the largest, and at those that speak of spikes or have ids. A struct may have a field for each unit.
    """
    groups = {name[: last.start()] for name in variables if (last := re.search(r"[./][^./]*$", name))}
    by_size = sorted(variables, key=lambda name: -size_of(variables[name]))
    likely = by_size[:1]
    # Where only behaviour and its clock are larger than a cell of units, there may be one for each brain area.
    neural = [name for name in by_size if kind_of_variable(name) != BEHAVIOUR and not is_clock(variables[name])]
    if neural and isinstance(variables[neural[0]], list) and trains_under(neural[0], variables):
        likely += [name for name in neural if isinstance(variables[name], list)]
    found = [
        name
        for name in [*variables, *sorted(groups)]
        if name in likely or _OF_SPIKES.search(key_of(name)) or _ids(name, variables)
        if not name.endswith("_index") and trains_under(name, variables)
    ]
    return [name for name in found if not any(key_of(name).startswith(f"{key_of(group)}.") for group in found)]


def open_spike_times(path: Path, name: str, trains: Trains, variables: Variables, options: ReadOptions) -> Signals:
    """Count the spikes of one variable, and add the other variables as behaviour where they can be placed."""
    where = f"{name} in {path}"
    nearby = around(name, variables)
    others = {other: value for other, value in variables.items() if not _is_of(other, name, variables)}
    times_s = own_clock({key: other for key, other in nearby.items() if other in others}, variables)
    behaviour = None if times_s is None else (float(times_s[0]), float(times_s[-1] + np.median(np.diff(times_s))))
    stated_hz = next(rates_stated(RATE_NAMES, nearby, variables), None)
    tick_s = seconds_per_tick(where, trains, options, stated_hz, behaviour)
    first_s, last_s = (tick_s * ticks for ticks in span_of(trains, tick_s))
    has_trials = _check_trials(where, variables.get(name), nearby, variables)
    warn_if_one_trial(where, len(trains), (first_s, last_s))
    if list(trains) == ["1"] and len(trains["1"]) == _vector_size(variables.get(name)) and not _ids(name, variables):
        warn_of_no_units(where, "If there are several, save a vector such as spike_clusters beside it.")
    span = behaviour if behaviour and agree((first_s, last_s), behaviour) else None
    named, noise, unnamed = _named_units(where, trains, variables.get(name), nearby, variables)
    signals = spike_signals(str(path), named, options, tick_s, span, noise, one_clock=has_trials)
    signals = replace(signals, unnamed_cells=unnamed)
    rates_hz = [rate_hz for rate_hz in (stated_hz, options.rate_hz) if rate_hz]
    return with_behaviour(signals, name, others, variables, signals.start_s, shared_hz=rates_hz)


def _named_units(
    where: str, trains: Trains, cells: Value | None, nearby: Mapping[str, str], variables: Variables
) -> tuple[Trains, set[str], int]:
    """Name the units of a cell array by the variables beside it. Other layouts keep their names.

    Return the trains, the units that are marked as noise, and the number of cells if nothing names them, or else 0.
    """
    if not isinstance(cells, list):
        return trains, set(), 0
    given = _names(trains, len(cells), channel_names(where, nearby, variables))
    names = given or {unit: unit for unit in trains}
    of_cells = {key: marks for key, other in nearby.items() if len(marks := _marks(variables[other])) == len(cells)}
    noise = {names[unit] for unit in marked_noise(numbered(cells), of_cells, of_cells.__getitem__) & set(names)}
    return {new: trains[old] for old, new in names.items()}, noise, 0 if given else len(cells)


def _vector_size(value: Value | None) -> int:
    return value.size if isinstance(value, np.ndarray) else 0


def _check_trials(where: str, times: Value | None, nearby: Mapping[str, str], variables: Variables) -> bool:
    """Refuse a vector of times that restart in each trial. Return whether trials beside it show that they do not."""
    for key, other in nearby.items():
        trials = variables[other]
        if TRIAL_ID.fullmatch(key) and _vector_size(trials) == _vector_size(times) > 0:
            require_trials_apart(where, np.asarray(times), np.asarray(trials))
            return len(np.unique(trials)) > 1
    return False


def refuse_restarting_times(path: Path, variables: Variables, chosen: str | None) -> None:
    """Refuse spike times that restart in the `chosen` or the largest variables, before they pass for samples."""
    largest = max(map(size_of, variables.values()), default=0)
    names = [name for name, value in variables.items() if size_of(value) == largest]
    for name in filter(None, [full_name(chosen, variables)] if chosen else names):
        require_one_clock(f"{name} in {path}", _possible_times(variables[name]))


def _possible_times(value: Value) -> list[Array]:
    """Return a vector, the vectors of a cell, or the one column of a matrix that holds no ids."""
    members = [np.squeeze(member) for member in (value if isinstance(value, list) else [value]) if member.size]
    if not all(map(is_numeric, members)):
        return []
    if all(member.ndim < 2 for member in members):
        return [np.ravel(member) for member in members]
    if len(members) > 1 or members[0].ndim > 2 or min(members[0].shape) > 3:
        return []
    columns = members[0] if len(members[0]) <= 3 else members[0].T
    times = [column for column in columns if not are_ids(column)]
    return times if len(times) == 1 else []


def _is_of(other: str, name: str, variables: Variables) -> bool:
    """Return whether `other` is the spikes `name`, is one of their units, or has a value for each of them."""
    value = variables.get(name)
    alike = isinstance(value, np.ndarray) and not isinstance(own := variables[other], list) and own.size == value.size
    return other == name or alike or key_of(other).startswith(f"{key_of(name)}.")


def trains_under(name: str, variables: Variables) -> Trains | None:
    """Return each unit's times if this variable, struct or group holds spike times, and otherwise None."""
    named = bool(_SPIKE_TIMES.fullmatch(last_key(name)))
    if name not in variables:
        members = {other[len(name) + 1 :]: item for other, item in variables.items() if _is_of(other, name, variables)}
        units = {unit: item for unit, item in members.items() if re.search(r"\d", unit) and not isinstance(item, list)}
        return as_trains(units) if len(units) == len(members) > 1 else None
    value = variables[name]
    if isinstance(value, list):
        return as_trains(numbered(value), named)
    if not is_numeric(value) or not 0 < (value := np.squeeze(value)).ndim < 3:
        return None
    if value.ndim == 2:
        return trains_in(value if len(value) <= value.shape[1] else value.T)
    if is_numeric(ends := variables.get(f"{name}_index", [])):  # as NWB lays out its units
        return as_trains(numbered(np.split(value, np.ravel(ends)[:-1].astype(int))), named)
    ids = _ids(name, variables)
    return as_trains(trains_of(value, *ids), named) if ids and not are_stamps(value) else as_trains({"1": value})


def _ids(name: str, variables: Variables) -> list[Array]:
    """Return the vectors beside one of spike times that give each spike's electrode and unit."""
    times = variables.get(name)
    key = last_key(name)
    if not isinstance(times, np.ndarray) or not (SPIKE_TIME.fullmatch(key) or _SPIKE_TIMES.fullmatch(key)):
        return []
    nearby = {key: variables[other] for key, other in around(name, variables).items()}
    ids = list[Array]()
    fitting = {key: value for key, value in nearby.items() if not isinstance(value, list) and value.size == times.size}
    for pattern in (ELECTRODE_ID, UNIT_ID):
        ids += [value for key, value in fitting.items() if pattern.fullmatch(key)][:1]
    others = [
        value for value in fitting.values() if value is not times and is_numeric(value) and are_ids(value.ravel())
    ]
    return ids or (others if len(others) == 1 and _SPIKE_TIMES.fullmatch(key) else [])


def _marks(value: Value) -> Sequence[Any] | Array:
    return value if isinstance(value, list) else value.ravel("F")


def _names(units: Iterable[str], cells: int, offered: Iterable[list[str]]) -> dict[str, str]:
    """Map each cell's number to its unit's name, from the first list that fits. Without one the map is empty.

    A cell of channels x units lies column by column, and its units are CHANNEL.1 and so on.
    """
    for names in offered:
        if names and cells % len(names) == 0 and len(set(names)) == len(names):
            places = sorted((divmod(int(unit) - 1, len(names))[::-1], unit) for unit in units)
            return {unit: names[row] + f".{column + 1}" * (cells > len(names)) for (row, column), unit in places}
    return {}
