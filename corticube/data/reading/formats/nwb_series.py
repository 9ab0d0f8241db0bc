"""The series of numbers in an NWB file other than voltages, wherever they lie."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from corticube.data.reading.behaviour import TimedSeries, timed_tracks
from corticube.data.reading.signals import Signals
from corticube.data.tracks import Track
from reference.arrays import Floats


def behaviour_tracks(pynwb: Any, file: Any, signal: Any, signals: Signals, start_s: float) -> dict[str, Track]:
    """Make tracks of all series but the `signal`. Those in `behavior` and `acquisition` have first claim to a name."""
    modules = [module for name, module in file.processing.items() if name.casefold() in ("behavior", "behaviour")]
    first = [series for holder in (*modules, *file.acquisition.values()) for series in series_in(pynwb, holder)]
    later = [series for series in series_in(pynwb, file) if series not in first]
    tracks: dict[str, Track] = {}
    for found, rivals in ((first, first), (later, first + later)):
        repeats = Counter(series.name for series in rivals)
        for series in (candidate for candidate in found if candidate is not signal):
            name = series.name if repeats[series.name] == 1 else f"{series.parent.name}.{series.name}"
            count, columns = _rows_and_columns(series)
            times_s = (
                partial(_even_times, series.starting_time, series.rate, count)
                if series.timestamps is None
                else _reopening(series.timestamps)
            )
            group = None if series.parent is file else series.parent.name
            tracks |= timed_tracks(
                TimedSeries(name, columns, table_of(series), times_s, series.rate, group), signals, start_s
            )
    return tracks


def other_series(pynwb: Any, file: Any, path: Path) -> dict[str, str]:
    """Return the names of the series that cannot be tracks, each with the reason."""
    return {
        item.name: f"{item.name} in {path} has {item.data.ndim} axes. Save it with two: times and values."
        for item in file.objects.values()
        if isinstance(item, pynwb.TimeSeries) and getattr(item.data, "ndim", 0) > 2
    }


def series_in(pynwb: Any, holder: Any) -> Iterator[Any]:
    """Yield the series of numbers with one or two axes under `holder`, except the electrical ones."""
    if not isinstance(holder, pynwb.TimeSeries):
        for child in holder.children:
            yield from series_in(pynwb, child)
    elif not isinstance(holder, pynwb.ecephys.ElectricalSeries):
        data = holder.data
        if isinstance(data, h5py.Dataset) and data.dtype.kind in "iufb" and data.ndim in (1, 2) and max(data.shape) > 1:
            yield holder


def _is_transposed(series: Any) -> bool:
    """Return whether a series has time on its second axis, as some do against the standard."""
    if series.data.ndim == 1:
        return False
    rows, columns = series.data.shape
    return rows < columns and (columns >= 10 * rows if series.timestamps is None else len(series.timestamps) == columns)


def _rows_and_columns(series: Any) -> tuple[int, int]:
    rows, columns = (*series.data.shape, 1)[:2]
    return (columns, rows) if _is_transposed(series) else (rows, columns)


def table_of(series: Any) -> Callable[[], Floats]:
    """Return a function that reads a series as (times, columns), even once the file is closed."""
    read = _reopening(series.data)
    transposed = _is_transposed(series)
    count = _rows_and_columns(series)[0]
    conversion, offset = series.conversion, series.offset
    return lambda: (read().T if transposed else read().reshape(count, -1)) * conversion + offset


def _even_times(first_s: float, rate_hz: float, count: int) -> Floats:
    return first_s + np.arange(count) / rate_hz


def _reopening(dataset: Any) -> Callable[[], Floats]:
    return partial(_read, dataset.file.filename, dataset.name)


def _read(path: str, name: str) -> Floats:
    with h5py.File(path, "r") as file:
        return np.asarray(file[name], float)
