"""Markers that are written as text: in a column of their own, in rows of their own, or as OpenViBE lists them."""

import numpy as np

from corticube.data.reading.rows import cells_of, is_missing, is_word, parse_number, warn_of_lines
from corticube.data.reading.tables import Table
from corticube.data.recording import Event
from corticube.data.tracks import runs
from reference.arrays import Bools, Floats

OPENVIBE_COLUMNS = ("event_id", "event_date", "event_duration")
_DEVICE_NOTE = "/muse/"  # blinks, jaw clenches and the state of the link, which are no cues


def is_openvibe(table: Table) -> bool:
    return table.titles[0].startswith("Time:") and all(table.names.count(name) == 1 for name in OPENVIBE_COLUMNS)


def openvibe_repeats(table: Table) -> Bools:
    """Mark the rows that repeat a sample, as epochs that overlap do, and warn that they are left out."""
    times_s = table.floats([0])[0][0]
    repeats = np.append(False, times_s[1:] <= np.fmax.accumulate(times_s)[:-1])
    epochs = table.floats([1])[0][0]
    if np.any(np.diff(epochs) < 0) or not np.any(np.diff(times_s) < 0):  # files that were joined, or coarse times
        return np.zeros(len(repeats), bool)
    warn_of_lines(table.path, np.array(table.lines)[repeats].tolist(), "left out, as samples that an epoch repeats.")
    return repeats


def openvibe_events(table: Table, starts_s: Floats) -> list[Event]:
    """Return the events in OpenViBE's columns. A row may hold several, with colons between them."""
    events, unclear = [], []
    times_s = table.floats([0])[0][0]
    for row, cells in enumerate(zip(*(table.cells(table.index(name)) for name in OPENVIBE_COLUMNS), strict=True)):
        if cells[0]:
            codes, dates, durations = (cell.split(":") for cell in cells)
            numbers = np.array([parse_number(text, ".") for text in (*dates, *durations)], float)
            if not len(codes) == len(dates) == len(durations) or not np.isfinite([*numbers, times_s[row]]).all():
                unclear.append(table.lines[row])
                continue
            for code, date_s, duration_s in zip(codes, *numbers.reshape(2, -1).tolist(), strict=True):
                events.append(Event(_exact(date_s, times_s[row], starts_s[row], times_s[0]), duration_s, code))
    warn_of_lines(table.path, unclear, "events left out, since each needs one date and one duration.")
    return sorted(set(events))


def _exact(date_s: float, row_s: float, start_s: float, first_s: float) -> float:
    """Return an event's time from the first sample. Only where the clock has jumped is it measured from its row."""
    return round(float(date_s - first_s if abs(row_s - first_s - start_s) < 1e-3 else date_s - row_s + start_s), 9)


def note_rows(table: Table, rows: list[int], times: list[int]) -> dict[int, str]:
    """Return the notes in those `rows` without a sample that hold one, as Mind Monitor writes between samples."""
    cells = {row: cells_of(table.rows[row], table.delimiter) for row in rows}
    written = {row: [cell for n, cell in enumerate(texts) if cell and n not in times] for row, texts in cells.items()}
    return {row: texts[0] for row, texts in written.items() if len(texts) == 1 and is_word(texts[0])}


def note_events(table: Table, notes: dict[int, str], starts_s: Floats) -> list[Event]:
    """Turn notes into markers, except those of the headband itself."""
    device = [table.lines[row] for row, note in notes.items() if note.startswith(_DEVICE_NOTE)]
    warn_of_lines(table.path, device, "left out, as the headband's own notes, which are neither samples nor cues.")
    return [Event(float(starts_s[row]), 0.0, note) for row, note in notes.items() if not note.startswith(_DEVICE_NOTE)]


def text_markers(cells: list[str], starts_s: Floats, rate_hz: float) -> list[Event]:
    """Turn a column of words into events. One row is a point, and a word that fills several lasts as long."""
    idle = {cell for cell in set(cells) if is_missing(cell) or cell in ("0", "0.0") or cell.startswith(_DEVICE_NOTE)}
    return [
        Event(float(starts_s[a]), float(starts_s[b - 1] - starts_s[a] + 1 / rate_hz) if b - a > 1 else 0.0, word)
        for a, b, word in runs(np.array(cells, object))
        if word not in idle
    ]
