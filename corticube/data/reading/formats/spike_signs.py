"""How spike times are told from samples, and units from noise, by names and values, whatever the format."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from corticube.data.reading.formats.variables import key_of, text_of
from corticube.data.reading.spikes import NOISE, Trains, trains_of
from reference.arrays import Array

# Names without underscores, of a column or of a variable.
_OF_SPIKES = "(spikes?|spk)?"
_NUMBER = "s?(ids?|no|number|index|names?|labels?)?"
SPIKE_TIME = re.compile(rf"{_OF_SPIKES}(t|ts|st|times?|timestamps?|samples?|sampleindex)(s|sec|ms|us|\(\w+\))?")
ELECTRODE_ID = re.compile(f"{_OF_SPIKES}(chan|channel|ch|electrode|elec|tetrode){_NUMBER}")
UNIT_ID = re.compile(f"{_OF_SPIKES}(unit|cluster|clu|neuron|cell|template|sortcode){_NUMBER}")
TRIAL_ID = re.compile(f"{_OF_SPIKES}(trial|sweep|epoch|rep|repeat|repetition)({_NUMBER}|num|nr|idx)")
_FEWEST_SPIKES = 5  # in the fullest unit; fewer numbers may rise by chance
_IRREGULAR = 0.2  # the spread of a unit's intervals, as a share of the usual one
_SMOOTH = 0.5  # the correlation of a signal's values with the next
_QUALITY = re.compile(r"(unit|sorting|cluster)?(quality|group)|(ks)?label")


def marked_noise(units: Iterable[str], titles: Iterable[str], column: Callable[[str], Iterable[Any]]) -> set[str]:
    """Return the units that a column marks as noise. `column` gives what a title holds for each of the `units`."""
    units = list(units)
    found = set[str]()
    for title in titles:
        is_flag = key_of(title) in (NOISE, f"is{NOISE}")
        if is_flag or _QUALITY.fullmatch(key_of(title)):
            marks = ("1", "true", "yes") if is_flag else (NOISE,)
            found |= {
                unit for unit, mark in zip(units, column(title), strict=False) if text_of(mark).casefold() in marks
            }
    return found


def is_irregular(times: Array) -> bool:
    """Return whether the times come irregularly, as spikes do and the time stamps of samples do not."""
    intervals = np.diff(np.sort(np.ravel(times)))
    if len(intervals) < 2:
        return False
    low, usual, high = np.percentile(intervals, [25, 50, 75])
    return bool(high - low > _IRREGULAR * usual)


def are_stamps(times: Array) -> bool:
    """Return whether these times rise regularly, so that their rows are samples.

    Any part of such rows would be irregular.
    """
    return bool(np.all(times[1:] > times[:-1])) and not is_irregular(times)


def are_ids(values: Array) -> bool:
    """Return whether the values are whole numbers that repeat often, as the ids of spikes' units do."""
    return not np.any(values % 1) and len(np.unique(values)) < len(values) / _FEWEST_SPIKES


def numbered(cells: Sequence[Array]) -> dict[str, Array]:
    return {str(number + 1): cell for number, cell in enumerate(cells)}


def as_trains(cells: Mapping[str, Array], named: bool = False) -> Trains | None:
    """Return the cells as spike trains, or None if they are not. Empty cells are no units.

    Trains are vectors that rise unevenly, as no signal does, or that are `named` as spikes.
    """
    filled = {unit: np.squeeze(cell) for unit, cell in cells.items() if cell.size}
    if not filled or not all(cell.dtype.kind in "iuf" and cell.ndim < 2 for cell in filled.values()):
        return None
    trains = {unit: np.ravel(cell).astype(float) for unit, cell in filled.items()}
    fullest = max(trains.values(), key=len)
    rising = not any(np.any(np.diff(times) < 0) for times in trains.values())
    ragged = len({len(times) for times in trains.values()}) > 1 and fullest.min() >= 0
    likely = (named and (rising or ragged)) or (rising and is_irregular(fullest))
    return trains if likely and len(np.unique(fullest)) >= max(_FEWEST_SPIKES, len(fullest) / 2) else None


def trains_in(columns: Array, names: Sequence[str] = ()) -> Trains | None:
    """Return the spike trains in a matrix, or None if it holds none.

    It may have a column for each unit, filled up with NaN or 0; or one of times beside one or two of ids.
    """
    blank = np.isnan(columns[:, -1]).any()
    if blank or (not columns[:, -1].all() and np.all(np.diff(columns[:, :2]) >= 0)):
        cells = [column[np.isfinite(column)] if blank else np.trim_zeros(column, "b") for column in columns]
        if (trains := as_trains(dict(zip(names, cells, strict=True)) if names else numbered(cells))) or blank:
            return trains
    if not 1 < len(columns) <= 3 or sum(are := [are_ids(column) for column in columns]) != len(columns) - 1:
        return None
    times, ids = columns[are.index(False)], columns[are]
    in_time = ids[:, np.argsort(times, kind="stable")]
    varied = [row for row in in_time if np.ptp(row[1:]) and np.ptp(row[:-1])]
    if are_stamps(times) or not varied or any(np.corrcoef(row[1:], row[:-1])[0, 1] > _SMOOTH for row in varied):
        return None
    return as_trains(trains_of(times, *ids))
