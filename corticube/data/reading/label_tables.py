"""Tables with one row per block, per sample, or per stretch of time."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from statistics import median
from unicodedata import normalize

import numpy as np

from corticube.data.names import column_key
from corticube.data.reading.options import EVENT_ROLES, ROLES
from corticube.data.reading.rows import warn_of_lines
from corticube.data.reading.tables import Table
from corticube.data.recording import Event
from corticube.data.tracks import TRAJECTORY_PREFIX, Track, runs
from reference.arrays import Array, Floats
from reference.errors import InputError

_USUAL_BLOCK_S = 0.1
_MANY_ROWS = 100
_TIMES = ("time_s", "time")


def is_label_column(name: str, columns: Mapping[str, str]) -> bool:
    """Return whether a column plays a role or holds a trajectory, by its name or by the user's word."""
    return name in ROLES or name.startswith(TRAJECTORY_PREFIX) or name in map(column_key, columns.values())


def read_labels(
    table: Table, columns: Mapping[str, str], rate_hz: float, sample_count: int, ends_s: Floats | None = None
) -> tuple[list[Event], dict[str, Track]]:
    """Return a table's states as events, and its other columns as tracks. Only a track that is used gets parsed."""
    for role, title in columns.items():
        if role not in EVENT_ROLES:
            table.index(title)  # refuses a column that is named and not there
    ends_s = stated_ends(table, columns) if ends_s is None else ends_s
    ends_s = _row_ends(table, rate_hz, sample_count) if ends_s is None else ends_s
    return labels_at(table, columns, np.append(_start_of_first(ends_s), ends_s[:-1]), ends_s)


def stated_ends(table: Table, columns: Mapping[str, str], in_packets: bool = False) -> Floats | None:
    """Return when each row ends, or None without a column of times. Rows `in_packets` may share their time."""
    return _times(table, time, in_packets) if (time := _time_column(table, columns)) else None


def has_row_for_each(table: Table, columns: Mapping[str, str], rate_hz: float, sample_count: int) -> bool:
    """Return whether the table has no times, and a row for each of these samples or of their usual blocks."""
    fitting = (_fits(len(table.rows), length, sample_count) for length in (1, _usual_block(rate_hz)))
    return not _time_column(table, columns) and any(fitting)


def _time_column(table: Table, columns: Mapping[str, str]) -> str | None:
    return columns.get("time_s") or next((name for name in _TIMES if name in table), None)


def _usual_block(rate_hz: float) -> int:
    return max(1, round(_USUAL_BLOCK_S * rate_hz))


def _fits(rows: int, length: int, sample_count: int) -> bool:
    return length > 0 and rows in (sample_count // length, -(-sample_count // length))


def labels_at(
    table: Table, columns: Mapping[str, str], starts_s: Floats, ends_s: Floats
) -> tuple[list[Event], dict[str, Track]]:
    """Return a table's events and tracks, given when each row starts and ends.

    A column that is named and not here may be in another table, and so is not refused.
    """
    named = {role: column_key(title) for role, title in columns.items() if title in table}
    names = {name: name for name in table.names if name}
    names |= {role: name for role, name in named.items() if role not in EVENT_ROLES}
    events = []
    if state := named.get("state") or named.get("label") or names.get("state") or names.get("label"):
        labels = _labels(table, state)
        events = [
            Event(float(starts_s[a]), float(ends_s[b - 1] - starts_s[a]), label)
            for a, b, label in runs(labels)
            if label
        ]
    return events, {
        name: Track(f"{table.path}, column {column}", partial(_column, table, column), ends_s)
        for name, column in names.items()
        if name not in (*_TIMES, "state" if "state" in names else "label")
    }


def _labels(table: Table, column: str) -> Array:
    """Return each row's label in its commonest spelling, so that a stray capital does not split a state."""
    texts = [text or "" for text in table.texts(column)]
    counts = Counter(texts)
    commonest = dict[str, str]()
    spellings = {
        text: commonest.setdefault(normalize("NFKC", text).casefold(), text) for text, _ in counts.most_common()
    }
    labels = [spellings[text] for text in texts]
    counts = Counter(labels)
    if not counts[""] and median(counts[label] for label in labels) >= _MANY_ROWS:
        lone = [line for line, label in zip(table.lines, labels, strict=True) if counts[label] == 1]
        warn_of_lines(
            table.path, lone, f"no other row has this label in column {table.title_of(column)}. Is it a slip?"
        )
    return np.array(labels, object)


def _start_of_first(ends_s: Floats) -> float:
    return 0.0 if len(ends_s) < 2 else max(0.0, round(2 * ends_s[0] - ends_s[1], 9))


def _times(table: Table, column: str, in_packets: bool) -> Floats:
    """Return the end of each row. A table that begins at 0 gives starts, since nothing can end there."""
    times_s = _column(table, column, required=True)
    steps_s = np.diff(times_s)
    if len(backward := np.flatnonzero(steps_s < 0 if in_packets and steps_s.any() else steps_s <= 0)):
        raise InputError(
            f"{table.path}, line {table.lines[backward[0] + 1]}, column {table.title_of(column)}: times must rise."
        )
    if times_s[0] == 0 and len(times_s) > 1:
        return np.append(times_s[1:], 2 * times_s[-1] - times_s[-2])
    return times_s


def samples_per_row(table: Table, rate_hz: float, sample_count: int) -> int:
    """Return how many samples each row stands for, or 0 if no whole number fits.

    A last row may be an unfinished block.
    """
    lengths = (1, _usual_block(rate_hz), round(sample_count / len(table.rows)))
    return next((length for length in lengths if _fits(len(table.rows), length, sample_count)), 0)


def _row_ends(table: Table, rate_hz: float, sample_count: int) -> Floats:
    if not (length := samples_per_row(table, rate_hz, sample_count)):
        raise InputError(
            f"{table.path} has {len(table.rows)} rows, and the recording {sample_count} samples or "
            f"{sample_count // _usual_block(rate_hz)} blocks of 100 ms. Give a row for each, or add a column time_s."
        )
    return np.arange(1, len(table.rows) + 1) * length / rate_hz


def _column(table: Table, name: str, required: bool = False) -> Floats:
    return np.array(table.numbers(name, required), float)
