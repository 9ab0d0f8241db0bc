"""Recordings as text, with a row per sample, as acquisition software, R, pandas or a spreadsheet writes them."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

import numpy as np

from corticube.data.channels import channel_key, some
from corticube.data.reading.assembly import pick
from corticube.data.reading.formats.spike_lists import refuse_events_table, spikes_in_table
from corticube.data.reading.label_tables import is_label_column, labels_at
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.rows import is_word
from corticube.data.reading.signals import BRAIN, TRIGGER, Channel, Signals
from corticube.data.reading.spikes import NO_COUNTS, look_like_counts, others_among_counts
from corticube.data.reading.tables import Table
from corticube.data.reading.text_recordings import columns, markers
from corticube.data.reading.text_recordings.clock import find_rate_and_gaps, row_starts
from corticube.data.reading.text_recordings.layout import TableLayout, read_layout
from corticube.data.reading.text_recordings.titles import COUNTER, TIME
from corticube.data.reading.units import COUNT
from corticube.data.recording import Event, SampleReader
from corticube.support.text import UNDECODED, encoding_advice
from reference.arrays import Floats, Ints
from reference.errors import InputError, warn

_ROLE = "role"  # of a column that gives labels or a track, and is no channel
_NO_SIGNAL = (TIME, COUNTER, columns.TEXT, columns.UNTITLED)
Parsed = dict[int, tuple[Floats, list[int]]]  # by column: its values, and the rows that hold text


def open_table(path: Path, options: ReadOptions) -> Signals:
    """Open a text table as spike times, or else as a recording with a row per sample."""
    layout = read_layout(path, options)
    whole = layout.table
    if spikes := spikes_in_table(whole, options):
        return spikes
    if not options.rate_hz and not options.channels and not layout.header.rate_hz:
        refuse_events_table(whole)
    kinds, parsed = _classify(layout, options)
    notes = _notes(whole, kinds, parsed)
    is_sample = ~markers.openvibe_repeats(whole) if markers.is_openvibe(whole) else np.ones(len(whole.rows), bool)
    is_sample[list(notes)] = False
    kept = np.flatnonzero(is_sample)
    table = replace(whole, rows=[whole.rows[row] for row in kept], lines=[whole.lines[row] for row in kept])
    columns.warn_of_ragged_rows(layout, kinds, kept.tolist())
    rate_hz, gaps = find_rate_and_gaps(layout, table, kinds, options)
    starts_s = row_starts(len(kept), rate_hz, gaps)

    events, tracks = labels_at(table, options.columns, starts_s, starts_s + 1 / rate_hz)
    # A row that is no sample has the time of the next one that is.
    times_s = np.append(starts_s, starts_s[-1] + 1 / rate_hz)[np.cumsum(is_sample) - is_sample]
    found = markers.note_events(whole, notes, times_s) + _text_markers(table, kinds, starts_s, rate_hz)
    if markers.is_openvibe(whole):
        events = [] if options.columns.get("label", "").casefold() == "event id" else events
        found = markers.openvibe_events(whole, times_s)

    indices = _offered(table, kinds, options)
    units = _units(layout, [parsed[index][0] for index in indices if kinds[index] == BRAIN], len(kept))
    signals = Signals(
        str(path),
        [Channel(table.titles[index], kinds[index], rate_hz, len(kept), units[index]) for index in indices],
        _reader(whole, indices, kinds, parsed, kept),
        events=events or sorted(found),
        gaps=gaps,
        tracks={name: track for name, track in tracks.items() if name not in (table.names[n] for n in indices)},
        label_hint=columns.label_hint(table.titles, kinds),
        heeded=frozenset(role for role, title in options.columns.items() if title in table),
    )
    triggers = pick(signals, ReadOptions(channels=(options.trigger,))) if options.trigger else []
    signals.read([*pick(signals, options, options.needed), *triggers], 0, 0)  # refuses text in a column that is used
    return signals


def _units(layout: TableLayout, signal: list[Floats], sample_count: int) -> Sequence[str | None]:
    """Return each column's unit. If the file states none and its `signal` looks like counts, all are counts."""
    units = columns.column_units(layout)
    sampled = [values[:: max(1, sample_count // 10_000)] for values in signal]
    if sampled and not any(units) and look_like_counts(np.array(sampled)):
        return [COUNT] * len(units)
    return units


def _classify(layout: TableLayout, options: ReadOptions) -> tuple[list[str], Parsed]:
    """Return each column's kind, and the parsed values of those that may be signal.

    Those are parsed together, and the others only if they are asked for.
    """
    table = layout.table
    kinds = columns.column_kinds(layout)
    clock = options.columns.get("time_s", "time_s")
    for index, name in enumerate(table.names):
        if is_label_column(name, options.columns):
            kinds[index] = TIME if clock in table and table.names[table.index(clock)] == name else _ROLE
    candidates = [index for index, kind in enumerate(kinds) if kind == BRAIN]
    values, faulty = table.floats(candidates)
    others = others_among_counts(values, options.has_counts)
    by_content = columns.kinds_by_content(values, options.has_counts)
    for index, kind, other in zip(candidates, by_content, others, strict=True):
        kinds[index] = kind if kind in (TIME, COUNTER) or not others.any() else NO_COUNTS if other else BRAIN
    unpicked = not (options.channels or options.trigger)
    if unpicked and (listed := [f"{table.titles[n]} ({kinds[n]})" for n in candidates if kinds[n] != BRAIN]):
        warn(f"In {table.path}, column {some(listed)} does not look like signal and is left out. --channels picks it.")
    return kinds, dict(zip(candidates, zip(values, faulty, strict=True), strict=True))


def _notes(table: Table, kinds: list[str], parsed: Parsed) -> dict[int, str]:
    """Return the rows that hold a note and no sample, with their notes.

    Without a time, a row of text and no values is still a sample, if a lost one.
    """
    times = [index for index, kind in enumerate(kinds) if kind == TIME]
    if not (times and parsed):
        return {}
    valueless = np.logical_and.reduce([np.isnan(values) for values, _ in parsed.values()])
    notes = markers.note_rows(table, np.flatnonzero(valueless).tolist(), times)
    labelled = {row for index, kind in enumerate(kinds) if kind == _ROLE and notes for row in _filled(table, index)}
    return {row: note for row, note in notes.items() if row not in labelled}


def _filled(table: Table, index: int) -> list[int]:
    return [row for row, cell in enumerate(table.cells(index)) if cell]


def _text_markers(table: Table, kinds: list[str], starts_s: Floats, rate_hz: float) -> list[Event]:
    """Return the words of the marker column as events, if only one column has words. `kinds` is updated.

    A marker column that holds words is no trigger channel.
    """
    cells = {index: table.cells(index) for index, kind in enumerate(kinds) if kind == TRIGGER}
    worded = [index for index, texts in cells.items() if any(map(is_word, set(texts)))]
    for index, texts in cells.items():
        if index in worded:
            kinds[index] = columns.TEXT
        elif not any(texts):
            kinds[index] = columns.EMPTY
    return markers.text_markers(cells[worded[0]], starts_s, rate_hz) if len(worded) == 1 else []


def _offered(table: Table, kinds: list[str], options: ReadOptions) -> list[int]:
    """Return the columns that become channels. A pattern such as T* means electrodes, and never the time."""
    named = [channel_key(name) for name in options.channels]
    keys = [channel_key(title) for title in table.titles]
    caught = [key not in named and any(fnmatchcase(key, pattern) for pattern in named) for key in keys]
    return [index for index, kind in enumerate(kinds) if kind != _ROLE and not (caught[index] and kind in _NO_SIGNAL)]


def _reader(table: Table, indices: list[int], kinds: list[str], parsed: Parsed, kept: Ints) -> SampleReader:
    @cache
    def column(index: int) -> Floats:
        if index not in parsed:
            (values,), (faulty,) = table.floats([index])
            parsed[index] = values, faulty
        values, faulty = parsed[index]
        if UNDECODED in table.titles[index]:
            raise InputError(f"The column names of {table.path} cannot be read. {encoding_advice(table.encoding)}")
        if len(faulty := np.intersect1d(faulty, kept).astype(int).tolist()):
            advice = "Correct it, or pick other columns with --channels."
            if kinds[index] != BRAIN:
                advice = f"If its words are labels, use --column label='{table.titles[index]}'."
            raise InputError(f"{table.fault(faulty[0], index)} {advice}")
        values = values if len(kept) == len(values) else values[kept]
        if kinds[index] == TRIGGER:  # a marker column is often blank between its markers
            blank = np.array([not cell for cell in table.cells(index)])[kept]
            return np.where(blank, 0.0, values)
        values[np.isinf(values)] = np.nan
        return values

    def read(rows: Sequence[int], start: int, stop: int) -> Floats:
        return np.array([column(indices[row])[start:stop] for row in rows])

    return read
