"""What comes as a pandas table, and is read by its column names. Where an array has a row, it has a column."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from corticube.data.names import MISSING_ROW, places_of, some
from reference.arrays import Floats
from reference.errors import InputError, warn

_LABEL_TITLES = ("label", "trial_type", "description")  # ours, BIDS's and MNE's
_AS_ARRAY = "Name its columns after the channels, or give an array shaped (channels, samples)."


def is_table(samples: Any) -> bool:
    """Return whether the samples are a data frame. pandas is no dependency, so its class is not asked."""
    return hasattr(samples, "columns") and hasattr(samples, "to_numpy")


def table_samples(table: Any, channels: Sequence[str] | None) -> tuple[Any, Sequence[str] | None]:
    """Return a table's samples, shaped (channels, samples), and the channels' names.

    The columns of `channels` are taken, or without those every column. A table whose columns have no names stands for
    an array, with a row for each channel.
    """
    titles = [str(label) for label in table.columns]
    if channels is None:
        if _has_channel_columns(table):
            return _numbers(table, range(len(titles))), titles
        if len(table) >= len(titles) or _has_words(table.columns):
            _warn_of_rows(table)
        return table, None
    columns = places_of(channels, titles)
    if MISSING_ROW not in columns and _titles_are_names(table, channels):
        return _numbers(table, columns), channels
    return _by_rows(table, channels, columns), channels


def warn_of_tracks_among(table: Any, tracks: Sequence[str]) -> None:
    """Warn of columns that become channels although they are also given as tracks."""
    if both := [name for name in tracks if name in list(table.columns)]:
        warn(
            f"The table's columns {some(both)} are channels as well as tracks, so they would be decoded from "
            "themselves. Pick the others with channels=."
        )


def table_events(table: Any) -> list[tuple[float, float, Any]]:
    """Return the onset, duration and label in each row of a table of events."""
    titles = [str(label) for label in table.columns]
    onset, duration, *labels = places_of(("onset", "duration", *_LABEL_TITLES), titles)
    label = next((column for column in labels if column != MISSING_ROW), MISSING_ROW)
    if MISSING_ROW in (onset, duration, label):
        raise InputError(
            f"A table of events needs the columns onset, duration and one of {some(_LABEL_TITLES)}. "
            f"This one has {some(titles)}. Rename them."
        )
    onsets_s, durations_s = _numbers(table, [onset, duration])
    texts = [None if _is_missing(text) else text for text in _column(table, label)]
    return list(zip(onsets_s, np.nan_to_num(durations_s), texts, strict=True))


def table_labels(table: Any) -> list[Any]:
    """Return the label of each sample from a table of one column."""
    if len(table.columns) != 1:
        titles = some([str(label) for label in table.columns])
        raise InputError(f"labels takes one column, and the table has several: {titles}. Give the one with the states.")
    return [None if _is_missing(label) else label for label in _column(table, 0)]


def table_positions(table: Any, channels: Sequence[str]) -> Any:
    """Return the columns x, y and z, in the order of `channels` if a column `name` or the index names those."""
    *axes, name = places_of(("x", "y", "z", "name"), [str(label) for label in table.columns])
    positions = table.to_numpy() if MISSING_ROW in axes else _numbers(table, axes).T
    names = _row_labels(table) if name == MISSING_ROW else _column(table, name)
    rows = places_of(channels, list(map(str, names)))
    return positions if MISSING_ROW in rows or not _has_words(names) else positions[rows]


def named_values(values: Any, names: Sequence[str]) -> Any:
    """Return a table's row in the order of `names`, if its labels include them. Anything else stays as it is."""
    if not hasattr(values, "to_numpy"):
        return values
    labels = values.columns if is_table(values) else _row_labels(values)
    places = places_of(names, [str(label) for label in labels])
    return values if MISSING_ROW in places else values.to_numpy()[..., places]


def _is_missing(value: Any) -> bool:
    return value is None or str(value) in ("nan", "<NA>")


def _column(table: Any, place: int) -> Any:
    return table.iloc[:, place] if hasattr(table, "iloc") else table[table.columns[place]]


def _row_labels(table: Any) -> Sequence[Any]:
    return getattr(table, "index", ())


def _has_words(labels: Sequence[Any]) -> bool:
    """Return whether any label is a text other than a number, as those of samples are not."""
    return any(isinstance(label, str) and not _is_number(label) for label in labels)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _are_consecutive(labels: Sequence[Any]) -> bool:
    """Return whether the labels only count, as those of any slice of a table without names do."""
    return all(isinstance(label, Integral) for label in labels) and bool(np.all(np.diff(list(labels)) == 1))


def _has_channel_columns(table: Any) -> bool:
    """Return whether the columns of a table are channels, where nobody has said which channels there are."""
    labels = list(table.columns)
    is_long = len(table) > len(labels)
    if _has_words(labels):
        return is_long or not _has_words(_row_labels(table))
    return is_long and all(isinstance(label, str | Integral) for label in labels) and labels != list(range(len(labels)))


def _titles_are_names(table: Any, channels: Sequence[str]) -> bool:
    """Return whether titles that match the channels name them. Numbers may also just count the samples."""
    if _has_words(table.columns):
        return True
    if len(table.columns) != len(channels):
        return len(table) != len(channels) and not _are_consecutive(table.columns)
    is_text = all(isinstance(label, str) for label in table.columns)
    return is_text or [str(label) for label in _row_labels(table)] != list(channels)


def _by_rows(table: Any, channels: Sequence[str], columns: Sequence[int]) -> Any:
    """Take a table whose columns are not the channels as one with a row for each, if it can be that."""
    has_named_rows = _has_words(_row_labels(table))
    if has_named_rows and MISSING_ROW not in (rows := places_of(channels, list(map(str, _row_labels(table))))):
        return table.to_numpy()[rows]
    has_titles = _has_words(table.columns)
    missing = [name for name, column in zip(channels, columns, strict=True) if column == MISSING_ROW]
    has_ids = 2 * len(missing) < len(channels) and not _are_consecutive(table.columns)
    if (has_titles and len(missing) < len(channels)) or ((has_titles or has_ids) and len(table) != len(channels)):
        raise InputError(
            f"The table has no column for {len(missing)} of the {len(channels)} channels: {some(missing)}. "
            f"It has {some(list(map(str, table.columns)))}. {_AS_ARRAY}"
        )
    if len(table) != len(channels):
        raise InputError(f"The table has {len(table)} rows, and there are {len(channels)} channels. {_AS_ARRAY}")
    if has_titles or has_ids or (len(table.columns) == len(table) and not has_named_rows):
        _warn_of_rows(table)
    return table


def _warn_of_rows(table: Any) -> None:
    warn(f"The table's columns do not name the channels, so its {len(table)} rows are taken for them. {_AS_ARRAY}")


def _numbers(table: Any, columns: Sequence[int]) -> Floats:
    """Return these columns as rows. The others may hold anything."""
    rows = []
    for column in columns:
        if (numbers := _as_floats(_column(table, column))) is None:
            raise InputError(f"The table's column {table.columns[column]} holds no numbers. Convert it, or drop it.")
        rows.append(numbers)
    return np.array(rows)


def _as_floats(column: Any) -> Floats | None:
    if np.asarray(column).dtype.kind in "mM":  # dates would turn into nanoseconds
        return None
    try:
        return np.asarray(column, float)
    except (TypeError, ValueError):
        return None
