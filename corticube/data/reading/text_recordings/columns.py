"""Which columns of a text recording are brain signal: by their titles, and then by what they hold."""

import numpy as np

from corticube.data.channels import AUXILIARY, some
from corticube.data.reading.rows import is_clock, warn_of_lines
from corticube.data.reading.signals import BRAIN
from corticube.data.reading.spikes import look_like_counts
from corticube.data.reading.text_recordings.layout import TableLayout
from corticube.data.reading.text_recordings.titles import (
    COUNTER,
    LABELS,
    TIME,
    kinds_of_titles,
    marked_signal,
    unit_in,
)
from corticube.data.reading.units import volts_per
from reference.arrays import Floats
from reference.errors import warn

TEXT, EMPTY, UNTITLED, CODES = "text", "mostly empty", "untitled", "codes"
_ENOUGH_ROWS = 50  # to tell a counter or codes from signal


def column_kinds(layout: TableLayout) -> list[str]:
    """Return each column's kind, by its title, its place and a sample of its cells."""
    sample = layout.sample
    header = layout.header
    written = [sum(map(bool, cells)) for cells in sample.columns]
    fullest = max((written[index] for index in sample.of_values), default=0)
    kinds = kinds_of_titles(layout.table.titles)
    for index, kind in enumerate(kinds):
        filled = sample.filled(index)
        if kind != BRAIN:
            continue
        if filled and index in sample.of_values and is_clock(filled[len(filled) // 2]):
            kinds[index] = TIME
        elif filled and index not in sample.of_values:
            kinds[index] = TEXT
        elif index >= (len(header.titles) or sample.width):
            kinds[index] = UNTITLED
        elif header.titles and not header.titles[index]:
            kinds[index] = UNTITLED if index else COUNTER
        elif index >= len(written) or 2 * written[index] < fullest:
            kinds[index] = EMPTY
        elif header.openbci_channels and index not in header.openbci_channels:
            kinds[index] = AUXILIARY if index else COUNTER
    return kinds


def kinds_by_content(values: Floats, may_be_counts: bool) -> list[str]:
    """Return the kinds of the columns that pass for signal so far, by their `values`, shaped (columns, rows).

    Decoding a column of labels would inflate a score.
    """
    if values.shape[1] < _ENOUGH_ROWS or may_be_counts:
        return [BRAIN] * len(values)
    kinds, changes = zip(*map(_by_content, values), strict=True) if len(values) else ((), ())
    # A unit that seldom fires looks like codes, and so does any channel that is held between slow updates.
    if look_like_counts(values) or np.median(changes or [0]) < 0.3:
        kinds = tuple(BRAIN if kind == CODES else kind for kind in kinds)
    return list(kinds) if BRAIN in kinds else [BRAIN] * len(values)


def _by_content(column: Floats) -> tuple[str, float]:
    """Return the kind that a column's values suggest, and the share of rows in which they change."""
    column = column[np.isfinite(column)]
    if len(column) < _ENOUGH_ROWS or not np.any(steps := np.diff(column)):
        return BRAIN, 1.0
    changes = float(np.mean(steps != 0))
    whole = not np.any(column % 1)
    if whole and max(np.mean(steps == 1), np.mean(steps == 2)) > 0.9:
        return COUNTER, changes
    is_unix_time = 1e9 < column[0] < 1e19 and column[-1] > column[0] and np.ptp(column) < 1e-3 * column[0]
    if is_unix_time or (
        steps.min() >= 0 and changes > 0.9 and np.std(steps[steps < 2 * np.median(steps)]) < np.median(steps)
    ):
        return TIME, changes
    return CODES if whole and changes < 0.05 else BRAIN, changes


def column_units(layout: TableLayout) -> list[str | None]:
    """Return each column's unit of voltage, as stated or as the software that wrote it uses, or else None."""
    titles = layout.table.titles
    header = layout.header
    in_microvolts = header.openbci_channels or marked_signal(titles)
    stated = [header.units.get(index) or unit_in(title) for index, title in enumerate(titles)]
    return [
        unit if unit and volts_per(unit) is not None else "uV" if index in in_microvolts else None
        for index, unit in enumerate(stated)
    ]


def warn_of_ragged_rows(layout: TableLayout, kinds: list[str], samples: list[int]) -> None:
    """Warn of rows with too few or too many values. A missing or extra delimiter moves those after it."""
    table = layout.table
    named = len(layout.header.titles) or layout.sample.width
    needed = max((index + 1 for index, kind in enumerate(kinds[:named]) if kind in (BRAIN, TIME)), default=0)
    short = [table.lines[row] for row in samples if layout.widths[row] < needed]
    warn_of_lines(table.path, short, "fewer values than columns. The last ones are taken to be missing.")
    if extra := [index for index, kind in enumerate(kinds) if kind == UNTITLED]:
        first = min((row for row, cell in enumerate(table.cells(extra[0])) if cell), default=None)
        numbers = [table.titles[index] for index in extra]
        if first is not None:
            warn(
                f"{table.path}, from line {table.lines[first]}: values in column {some(numbers)}, which "
                f"{'the header does not name' if layout.header.titles else 'not all rows have'}, are left out. "
                f"If they are markers, use --trigger {numbers[0]}."
            )


def label_hint(titles: list[str], kinds: list[str]) -> str:
    """Return a sentence that names the columns which could hold labels, or "" if there are none."""
    by_kind = (
        [title for title, kind in zip(titles, kinds, strict=True) if kind == wanted] for wanted in (LABELS, CODES, TEXT)
    )
    candidates = [title for titles in by_kind for title in titles]
    return f"--column label=NAME takes the labels from a column, such as {some(candidates, 5)}." if candidates else ""
