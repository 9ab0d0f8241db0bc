"""Which lines of a text recording are samples, and which of the others names the columns."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from corticube.data.reading.options import ReadOptions
from corticube.data.reading.rows import (
    DELIMITERS,
    cells_of,
    is_value,
    is_word,
    read_lines,
    rows_of,
    split,
    spread,
    warn_of_lines,
)
from corticube.data.reading.tables import Table
from corticube.data.reading.text_recordings.headers import Header, Sample, has_names, is_comment, is_header, read_header
from reference.errors import InputError, warn

_SAMPLED = 300
_MANY_COLUMNS = 100
_SUMMARY = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)
_OPENBCI_HEX = re.compile(r"(?=.*[A-F])[0-9A-F]{2}(,[0-9A-F]{6}){8}(,[0-9A-F]{4,6})*,?")
# OpenBCI's window writes "0, -12,5, 3,25" on a computer that is set to decimal commas.
_SPACED_COMMAS = re.compile(r"(?=.*\d,\d)[^\s,;\"]+(,\d+)?(, [^,;\"]+(,\d+)?)+")


@dataclass(frozen=True)
class TableLayout:
    table: Table  # of the samples; a column without a title has its number for one
    header: Header
    sample: Sample
    widths: list[int]  # of each row, in cells
    joins: list[int]  # the lines at which the header comes again
    emptied: list[int]  # the lines among the samples that hold only delimiters


def read_layout(path: Path, options: ReadOptions) -> TableLayout:
    """Read a text recording, and tell its header from its samples. Warn of lines that are left out."""
    text, delimiter = _lines_and_delimiter(path, options.encoding)
    rows, lines = rows_of(text, delimiter)
    if not rows:
        raise InputError(f"{path} is empty.")
    start, stop = _span_of_samples(path, rows, delimiter)
    sample = _sample(path, rows[start:stop], delimiter)
    header = read_header(path, rows[:start], lines[:start], delimiter, sample, bool(options.channels))
    above = {row for row in rows[:start] if not _is_samples(row, delimiter, sample)}
    skipped = {n for n in range(start, stop) if is_comment(rows[n]) or rows[n] in above}
    warn_of_lines(path, [lines[n] for n in sorted(skipped)], "left out, as a comment or a repeat of the header.")
    warn_of_lines(path, lines[stop:], "left out, as a footer or an unfinished row.")
    kept = [n for n in range(start, stop) if n not in skipped]
    body = [rows[n] for n in kept]
    widths = [_width(row, delimiter) for row in body]
    titles = _titles(header.titles, body, widths, delimiter)
    _warn_of_odd_columns(path, header, len(titles), len(body), lines[start])
    return TableLayout(
        Table(path, titles, body, [lines[n] for n in kept], delimiter, options.encoding),
        header,
        sample,
        widths,
        joins=[lines[n] for n in sorted(skipped) if rows[n] in above and rows[n].strip("#% ")],
        emptied=_emptied_lines(text, lines[start], lines[stop - 1], delimiter),
    )


def _lines_and_delimiter(path: Path, encoding: str) -> tuple[list[str], str]:
    """Return the file's lines, and the delimiter that it states, or else the one that yields the most values."""
    text, stated = read_lines(path, encoding)
    some = spread([line for line in text if line.strip() and not is_comment(line)], 40)
    if _most_match(_OPENBCI_HEX, some):
        raise InputError(f"{path} is from an OpenBCI SD card, in hexadecimal. Convert it with the OpenBCI GUI.")
    if _most_match(_SPACED_COMMAS, some):
        return [line.replace(", ", ";") for line in text], ";"
    return text, stated or max(DELIMITERS, key=lambda delimiter: _count_values(some, delimiter))


def _most_match(pattern: re.Pattern[str], lines: list[str]) -> bool:
    return 2 * sum(bool(pattern.fullmatch(line)) for line in lines) > len(lines)


def _span_of_samples(path: Path, rows: list[str], delimiter: str) -> tuple[int, int]:
    """Return the index of the first row below the header, and that of the first row of the footer."""
    sample = _sample(path, rows, delimiter)
    start = next((n for n, row in enumerate(rows) if _is_samples(row, delimiter, sample)), len(rows))
    # Below the names, a full row with any number is a sample, however damaged.
    if start > 1 and _has_values(rows[start - 1], delimiter, sample):
        start -= has_names([rows[start - 2]], delimiter, sample)
    if start < len(rows) and not has_names(rows[:start], delimiter, sample):
        start += is_header(cells_of(rows[start], delimiter), sample)
    stop = len(rows)
    while stop > start and _is_footer(rows[stop - 1], delimiter, sample):
        stop -= 1
    if start >= stop:
        raise InputError(f"{path} has no rows of numbers below its header.")
    return start, stop


def _warn_of_odd_columns(path: Path, header: Header, column_count: int, row_count: int, first_line: int) -> None:
    """Warn if the columns have no names, or are so many that the table may be transposed."""
    if not any(header.titles):
        warn(
            f"{path} has no column names, so its columns are numbered from 1, and line {first_line} is its first "
            "sample. If some are no brain signal, pick the others with --channels."
        )
    if column_count > max(row_count, _MANY_COLUMNS):
        warn(f"{path} has {column_count} columns and {row_count} rows. If its rows are channels, transpose it.")


def _emptied_lines(text: list[str], first_line: int, last_line: int, delimiter: str) -> list[int]:
    """Return the numbers, from 1, of the lines between these two that hold only delimiters."""
    return [n + 1 for n in range(first_line, last_line) if _is_emptied(text[n], delimiter)]


def _count_values(lines: list[str], delimiter: str) -> int:
    return sum(is_value(cell) for line in lines for cell in cells_of(line, delimiter))


def _sample(path: Path, rows: list[str], delimiter: str) -> Sample:
    """Take rows from all over the file, and find the columns that hold values and the width of a full row."""
    cells = [cells_of(row, delimiter) for row in spread(rows, _SAMPLED) if not is_comment(row)]
    cells = [row for row in cells if any(map(is_value, row))]
    if not cells:
        raise InputError(f"{path} has no rows of numbers below its header.")
    widths = Counter(map(len, cells[len(cells) // 4 :]))
    # Rows that are shorter than the usual ones, and not rare, show which columns are optional.
    usual = widths.most_common(1)[0][0]
    common = min(width for width, count in widths.items() if 10 * count >= widths[usual] and 2 * width > usual)
    columns = [[row[index] if index < len(row) else "" for row in cells] for index in range(max(map(len, cells)))]
    of_values = [index for index, texts in enumerate(columns) if sum(map(is_value, texts)) > sum(map(is_word, texts))]
    return Sample(columns, of_values, common)


def _is_samples(row: str, delimiter: str, sample: Sample) -> bool:
    cells = cells_of(row, delimiter)
    expected = [cells[index] for index in sample.of_values if index < len(cells) and cells[index]]
    if is_comment(row) or 2 * _width(row, delimiter) <= sample.width:
        return False
    return 2 * sum(map(is_word, expected)) < len(expected)


def _has_values(row: str, delimiter: str, sample: Sample) -> bool:
    cells = cells_of(row, delimiter)
    return not is_comment(row) and len(cells) >= sample.width and any(map(is_value, cells))


def _is_footer(row: str, delimiter: str, sample: Sample) -> bool:
    first = next(iter(cells_of(row, delimiter)), "")
    is_summary = is_word(first) and (0 in sample.of_values or bool(_SUMMARY.fullmatch(first)))
    return is_summary or not _is_samples(row, delimiter, sample)


def _is_emptied(line: str, delimiter: str) -> bool:
    return bool(line) and not line.strip(f' "{delimiter}') and bool(line.strip(" "))


def _width(row: str, delimiter: str) -> int:
    if '"' in row:
        return len(next(split([row], delimiter))) if delimiter != " " else len(cells_of(row, delimiter))
    return len(row.split()) if delimiter == " " else row.count(delimiter) + 1


def _titles(titles: list[str], rows: list[str], widths: list[int], delimiter: str) -> list[str]:
    """Return a title for each column that holds anything. Delimiters at the end of a row make no column."""
    width = len(titles)
    for row, cells in zip(rows, widths, strict=True):
        if cells > width and _width(row.rstrip(f" {delimiter}"), delimiter) > width:
            width = max(width, len(cells_of(row, delimiter)))
    numbers = [f"column {number}" if str(number) in titles else str(number) for number in range(1, width + 1)]
    return [title or number for title, number in zip_longest(titles, numbers)]
