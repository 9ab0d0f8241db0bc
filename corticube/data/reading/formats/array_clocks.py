"""The arrays of a file that do not run alongside its samples, and the clocks by which they can be placed."""

import difflib
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from corticube.data.reading.behaviour import TimedSeries, own_span, timed_tracks
from corticube.data.reading.formats.array_description import shape_of
from corticube.data.reading.formats.matlab import Value
from corticube.data.reading.formats.variables import (
    RATE_NAMES,
    Variables,
    around,
    is_clock,
    is_numeric,
    last_key,
    rates_stated,
)
from corticube.data.reading.signals import Signals
from corticube.data.tracks import Track, column_tracks
from reference.arrays import Array, Floats
from reference.errors import warn

_OF_TIME = re.compile(r"(?i)(^|[._/])ts?(_|$)|time")
_FEWEST_ROWS = 20
_MOST_COLUMNS = 256


def with_behaviour(
    signals: Signals,
    own_name: str,
    others: Variables,
    variables: Variables,
    start_s: float,
    starts_s: Floats | None = None,
    shared_hz: Sequence[float] = (),
) -> Signals:
    """Add each of `others` to the signals as tracks, or else note the reason why it cannot be placed.

    One that states no rate gets that of `shared_hz` at which it ends with the signal.
    """
    tracks = dict[str, Track]()
    unplaced = {}
    first = signals.channels[0]
    zero_s = 0.0 if starts_s is None else start_s
    end_s = own_span(signals, start_s)[1]
    clocks = _clocks_among(others, variables)
    for name, value in others.items():
        own = f"{name} in {signals.name} is {shape_of(value)}, and {own_name} has {first.sample_count:,} samples."
        if signals.gaps or not is_numeric(value, or_bool=True) or not 0 < np.squeeze(value).ndim < 3:
            unplaced[name] = f"{own} It needs numbers, with a row for each sample{_of_trials(signals, value)}."
            continue
        table = np.atleast_2d(np.squeeze(value))
        table = table if len(table) > table.shape[1] else table.T
        sizeable = len(table) >= _FEWEST_ROWS and table.shape[1] <= _MOST_COLUMNS and name not in clocks
        fitting_hz = next((hz for hz in shared_hz if math.isclose(len(table) / hz, end_s, rel_tol=0.02)), None)
        if sizeable and (series := _series(name, table, variables, own_name, clocks, zero_s, fitting_hz)):
            tracks |= timed_tracks(series, signals, start_s, starts_s)
        elif sizeable and len(table) == first.sample_count - 1:
            tracks |= column_tracks(name, table.shape[1], partial(_column_after_diff, own, table), first.rate_hz)
        elif sizeable and (times_s := _nearest_clock(name, clocks, len(table) + 1)):
            values = partial(_after_diff, f"{name} in {signals.name} is a row shorter than its times.", table)
            tracks |= timed_tracks(TimedSeries(name, table.shape[1], values, times_s), signals, start_s, starts_s)
        else:
            short = re.split(r"[./]", name)[-1]
            unplaced[name] = (
                f"{own} To place its {len(table):,} rows, save their times as {short}_time or their rate as "
                f"{short}_fs. Or give --labels a table with a column time_s."
            )
    return replace(signals, tracks=signals.tracks | tracks, unplaced=unplaced)


def _clocks_among(others: Variables, variables: Variables) -> dict[str, Array]:
    """Return those of `others` whose names and values are those of times, as vectors in the file's order."""
    return {
        name: np.ravel(value)
        for name, value in variables.items()
        if name in others and _OF_TIME.search(name) and is_clock(value)
    }


def _of_trials(signals: Signals, value: Value) -> str:
    if not (signals.gaps and isinstance(value, list) and value):
        return " of each trial" * bool(signals.gaps)
    samples = round(signals.gaps[0].at_s * signals.channels[0].rate_hz)
    return f" of each trial. The first has {samples:,} samples, and its cell is {shape_of(value[0])}"


def _series(
    name: str,
    table: Array,
    variables: Variables,
    own_name: str,
    clocks: Mapping[str, Array],
    zero_s: float,
    shared_hz: float | None,
) -> TimedSeries | None:
    """Place a table by times of its length, or by a rate that is its own and not the samples'. Else return None."""
    values = partial(np.asarray, table, float)
    if times_s := _nearest_clock(name, clocks, len(table)):
        return TimedSeries(name, table.shape[1], values, times_s)
    nearby = around(name, variables)
    of_samples = set(around(own_name, variables).items())
    keys = [last_key(name) + rate for rate in (*RATE_NAMES, "rate", "hz")]
    keys += [rate + last_key(name) for rate in RATE_NAMES]
    keys += [key for key, other in nearby.items() if key in RATE_NAMES and (key, other) not in of_samples]
    if rate_hz := next(rates_stated(keys, nearby, variables), shared_hz):
        return TimedSeries(name, table.shape[1], values, lambda: zero_s + np.arange(len(table)) / rate_hz, rate_hz)
    return None


def _nearest_clock(name: str, clocks: Mapping[str, Array], length: int) -> Callable[[], Floats] | None:
    """Return a reader of the clock of this length whose name is most like `name`, or None."""
    fitting = [other for other, times in clocks.items() if len(times) == length]
    nearest = difflib.get_close_matches(name, fitting, n=1, cutoff=0)
    return partial(np.asarray, clocks[nearest[0]], float) if nearest else None


def _after_diff(sizes: str, table: Array) -> Floats:
    warn(f"{sizes} It is taken for differences, so the first sample has no value of it.")
    return np.pad(table.astype(float), ((1, 0), (0, 0)), constant_values=np.nan)


def _column_after_diff(sizes: str, table: Array, column: int) -> Floats:
    return _after_diff(sizes, table)[:, column]
