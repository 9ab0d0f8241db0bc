"""Samples that come as a pandas table, which has a column for each channel where an array has a row."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from corticube.data.names import MISSING_ROW, places_of, some
from reference.arrays import Floats
from reference.errors import InputError, warn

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
        if len(table) > len(titles):
            _warn_of_rows(table)
        return table, None
    columns = places_of(channels, titles)
    if MISSING_ROW not in columns and _titles_are_names(table, channels):
        return _numbers(table, columns), channels
    return _by_rows(table, channels, columns), channels


def named_values(values: Any, names: Sequence[str]) -> Any:
    """Return a table's row in the order of `names`, if its labels include them. Anything else stays as it is."""
    if not hasattr(values, "to_numpy"):
        return values
    labels = values.columns if is_table(values) else _row_labels(values)
    places = places_of(names, [str(label) for label in labels])
    return values if MISSING_ROW in places else values.to_numpy()[..., places]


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
        return False
    is_text = all(isinstance(label, str) for label in table.columns)
    return is_text or [str(label) for label in _row_labels(table)] != list(channels)


def _by_rows(table: Any, channels: Sequence[str], columns: Sequence[int]) -> Any:
    """Take a table whose columns are not the channels as one with a row for each, if it can be that."""
    has_named_rows = _has_words(_row_labels(table))
    if has_named_rows and MISSING_ROW not in (rows := places_of(channels, list(map(str, _row_labels(table))))):
        return table.to_numpy()[rows]
    has_titles = _has_words(table.columns)
    missing = [name for name, column in zip(channels, columns, strict=True) if column == MISSING_ROW]
    if has_titles and (len(missing) < len(channels) or len(table) != len(channels)):
        raise InputError(
            f"The table has no column for {len(missing)} of the {len(channels)} channels: {some(missing)}. "
            f"It has {some(list(map(str, table.columns)))}. {_AS_ARRAY}"
        )
    if len(table) != len(channels):
        raise InputError(f"The table has {len(table)} rows, and there are {len(channels)} channels. {_AS_ARRAY}")
    if has_titles or (len(table.columns) == len(table) and not has_named_rows):
        _warn_of_rows(table)
    return table


def _warn_of_rows(table: Any) -> None:
    warn(f"The table's columns name no channels, so its {len(table)} rows are taken for the channels. {_AS_ARRAY}")


def _numbers(table: Any, columns: Sequence[int]) -> Floats:
    """Return these columns as rows. The others may hold anything."""
    by_place = hasattr(table, "iloc")
    rows = []
    for column in columns:
        values = table.iloc[:, column] if by_place else table[table.columns[column]]
        if (numbers := _as_floats(values)) is None:
            raise InputError(
                f"The table's column {table.columns[column]} holds no numbers. Leave it out, or pick with channels=."
            )
        rows.append(numbers)
    return np.array(rows)


def _as_floats(column: Any) -> Floats | None:
    if np.asarray(column).dtype.kind in "mM":  # dates would turn into nanoseconds
        return None
    try:
        return np.asarray(column, float)
    except (TypeError, ValueError):
        return None
