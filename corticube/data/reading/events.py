"""Events tables. BIDS's columns are onset, duration and trial_type."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from corticube.data.channels import some
from corticube.data.markers import Event, on_channels
from corticube.data.names import column_key
from corticube.data.reading.tables import Table, read_table
from corticube.support.limits import MAX_STATES
from reference.errors import InputError

_LABEL_COLUMNS = ("trial_type", "label", "state", "description", "condition", "event")
_END_COLUMN = re.compile(r"(offset|end|stop)(_?time)?(_s)?")


def events_and_hint(path: Path, columns: Mapping[str, str], encoding: str | None) -> tuple[list[Event], str]:
    """Read an events table. Return its events, and a hint that names other columns of labels.

    A row without a label stays, since it ends the marker before it.
    """
    onset, duration = (column_key(columns.get(role, role)) for role in ("onset", "duration"))
    table = read_table(path, expected=(onset,), encoding=encoding)
    onsets = table.numbers(onset, required=True)
    duration, durations = _durations(table, onset, duration, columns)
    chosen = columns.get("label") or _label_column(table, (onset, duration))
    labels = table.texts(chosen)
    events = []
    channels = table.texts("channel") if "channel" in table else [None] * len(labels)
    for line, onset_s, duration_s, label, own in zip(table.lines, onsets, durations, labels, channels, strict=True):
        if duration_s is not None and duration_s < 0:
            raise InputError(f"{path}, line {line}, column {table.title_of(duration)}: {duration_s:g} is negative.")
        if onset_s is not None:
            named = on_channels(label or "", map(str.strip, own.split(",")) if own else ())
            events += [Event(onset_s, duration_s or 0.0, text) for text in named]
    taken = (onset, duration, column_key(chosen), "sample", "")
    others = {
        table.title_of(name): table.glimpse(index)
        for index, name in enumerate(table.names)
        if name not in taken and table.names.count(name) == 1
    }
    return sorted(events), column_hint(path.name, others)


def _durations(table: Table, onset: str, duration: str, columns: Mapping[str, str]) -> tuple[str, list[float | None]]:
    """Return the name of the column that gives the durations, directly or as ends, and each row's duration."""
    if duration not in table and (near := [title for title in table.titles if "dur" in title.casefold()]):
        raise InputError(
            f"{table.path} has no column {duration}. If {near[0]} is in seconds, use --column duration='{near[0]}'."
        )
    if duration in table or "duration" in columns:
        return duration, table.numbers(duration)
    return _from_ends(table, onset, columns.get("label", "")) or (duration, [None] * len(table.rows))


def _from_ends(table: Table, onset: str, label: str) -> tuple[str, list[float | None]] | None:
    """Return the name of a column that holds each event's end, and the durations; or None if there is none.

    A column called offset may be something else, so its values must fit.
    """
    for name in table.names:
        if _END_COLUMN.fullmatch(name) and name not in (onset, column_key(label)) and table.names.count(name) == 1:
            (starts_s, ends_s), faulty = table.floats([table.index(onset), table.index(name)])
            durations_s = np.round(ends_s - starts_s, 9)
            if not any(faulty) and not np.any((durations_s < 0) | np.isinf(durations_s)):
                return name, np.nan_to_num(durations_s).tolist()
    return None


def column_hint(holder: str, columns: Mapping[str, Sequence[object]]) -> str:
    """Return a sentence that names the columns whose values could be states, or "" if there are none."""
    values = {name: sorted({str(cell) for cell in column if cell is not None}) for name, column in columns.items()}
    fitting = [name for name, found in values.items() if 2 <= len(found) <= MAX_STATES]
    fitting.sort(key=lambda name: len(values[name]))
    offers = [f"--column label={name} ({some(values[name], 4)})" for name in fitting[:3]]
    return f"Other columns of {holder} can give the labels: {'; '.join(offers)}." if offers else ""


def _label_column(table: Table, times: tuple[str, str]) -> str:
    """Return the one column that can hold the labels. Refuse a table with none, or with several."""
    others = [name for n, name in enumerate(table.names) if name and name not in times and any(table.glimpse(n))]
    candidates = [name for name in others if name in _LABEL_COLUMNS] or [name for name in others if name != "sample"]
    if len(candidates) != 1:
        found = ", ".join(map(table.title_of, candidates)) or "none"
        raise InputError(
            f"{table.path} needs one column of labels. The candidates are: {found}. Name one with --column label=NAME."
        )
    return candidates[0]
