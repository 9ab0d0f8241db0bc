"""From lines of text to rows of cells, and what a cell holds."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from corticube.data.channels import some
from corticube.support.text import read_text
from reference.arrays import Floats
from reference.errors import InputError, warn

_MISSING = frozenset(("", "n/a", "na", "nan", "-nan", "null", "#n/a", "<na>"))
_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{groups}]\d{{3}})+([{mark}]\d*)?")
    for mark, groups in ((".", ",' "), (",", ".' "))
}
_CLOCK = re.compile(
    r"(?:(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[ T]+)?(?:(\d+):)?(\d\d?):(\d\d(?:[.,]\d+)?) ?([AP]M)? ?(?:Z|[+-]\d\d:?\d\d)?"
)
_PLAIN = str.maketrans("\N{MINUS SIGN}\uff0d\uff0e\u202f", "--. ")  # with the full-width minus and point
_VOTES = 200
_DAY_S = 86_400
DELIMITERS = "\t;,| "  # of those that do equally well the earliest wins, since a comma may be a decimal mark
UNCLOSED = "\uffff"  # stands for a quotation mark that is never closed, which matters only if its cell is used
_LONGEST_CELL_LINES = 100
Item = TypeVar("Item")


def _plain(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_PLAIN)).removeprefix("'")


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_number(cell: str) -> bool:
    cell = _plain(cell)
    return any(form.fullmatch(cell) for form in (_NUMBER, *_GROUPED.values()))


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def is_value(cell: str) -> bool:
    return is_number(cell) or is_clock(cell)


def is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


def decimal_mark(cells: Iterable[str]) -> str:
    """Return the decimal mark of the numbers that leave no doubt, or "" if none does: 1,500 could be either."""
    readings = (
        [mark for mark in ".," if _GROUPED[mark].fullmatch(cell) or (mark in cell and _NUMBER.fullmatch(cell))]
        for cell in map(_plain, cells)
        if "," in cell or "." in cell
    )
    votes = Counter(islice((marks[0] for marks in readings if len(marks) == 1), _VOTES))
    return max(votes, key=votes.__getitem__, default="")


def parse_number(cell: str, mark: str) -> float | None:
    """Parse a cell. Return NaN for a missing value, and None for what is no number, or could be two."""
    if is_missing(cell):
        return math.nan
    cell = _plain(cell)
    if "," not in cell and _NUMBER.fullmatch(cell) and (mark != "," or not _GROUPED[","].fullmatch(cell)):
        return float(cell)
    if mark and _GROUPED[mark].fullmatch(cell):
        return float(re.sub(f"[^-+\\d{mark}]", "", cell).replace(",", "."))
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", ".")) if mark else None
    return _WORDS.get(cell.casefold())


def clock_seconds(cells: Sequence[str]) -> Floats:
    """Turn clock times into seconds, with NaN where a cell is none.

    Dates are not read, as their order is in doubt. Midnight may pass.
    """
    seconds = np.full(len(cells), np.nan)
    period_s = _DAY_S
    for row, found in enumerate(map(_CLOCK.fullmatch, cells)):
        if found:
            _, hours, minutes, rest, half = found.groups()
            hour = int(hours or 0) % 12 + 12 * (half == "PM") if half else int(hours or 0)
            seconds[row] = 3600 * hour + 60 * int(minutes) + float(rest.replace(",", "."))
            period_s = _DAY_S if hours else 3600  # a spreadsheet shows only minutes and seconds
    known = np.isfinite(seconds)
    seconds[known] += period_s * np.cumsum(np.diff(seconds[known], prepend=0) < -period_s / 2)
    return seconds


def read_lines(path: Path, encoding: str | None) -> tuple[list[str], str | None]:
    """Return a file's lines, and the delimiter if a first line such as `sep=;` states it."""
    lines = read_text(path, encoding, strict=False).split("\n")
    stated = re.fullmatch(r'"?sep=([^"])"?', lines[0])
    return (["", *lines[1:]], stated[1]) if stated else (lines, None)


def rows_of(lines: Sequence[str], delimiter: str) -> tuple[list[str], list[int]]:
    """Return the rows that are not blank, and the number of each one's line."""
    lines = list(lines)
    for index in [index for index, line in enumerate(lines) if '"' in line and line.count('"') % 2]:
        if _ends_in_quotes(lines[index], delimiter):
            _close_quotes(lines, index, delimiter)
    blank = f' \t"{delimiter}'
    numbers = [number for number, line in enumerate(lines, 1) if line.strip(blank)]
    return [lines[number - 1] for number in numbers], numbers


def _ends_in_quotes(line: str, delimiter: str) -> bool:
    return len(list(split([line, "next"], delimiter))) == 1


def _close_quotes(lines: list[str], first: int, delimiter: str) -> None:
    """Join the lines of a quoted cell in place, unless they are whole rows that a stray mark would swallow."""
    whole = max(1, lines[first - 1].count(delimiter)) if first else 1
    for last in range(first + 1, min(len(lines), first + _LONGEST_CELL_LINES)):
        if min(lines[first].count(delimiter), lines[last].count(delimiter)) >= whole:
            break
        if not _ends_in_quotes(joined := "\n".join(lines[first : last + 1]), delimiter):
            lines[first : last + 1] = [joined, *[""] * (last - first)]
            return
    lines[first] = lines[first].replace('"', UNCLOSED)


def split(rows: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Yield the cells of each row. They still have their trailing spaces."""
    try:
        yield from csv.reader(rows, delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"A table cannot be split into cells: {error}. Save it as CSV.") from None


def cells_of(row: str, delimiter: str) -> list[str]:
    """Return a row's stripped cells, without the empty ones at its end."""
    cells = [cell.strip() for cell in next(split([row], delimiter), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def spread(items: Sequence[Item], count: int) -> list[Item]:
    """Return at most `count` items from all over, in order.

    Steps of the golden ratio fall in with no period of the rows.
    """
    if len(items) <= count:
        return list(items)
    return [items[index] for index in sorted({int(step * 0.6180339887 % 1 * len(items)) for step in range(count)})]


def warn_of_lines(path: Path, lines: Sequence[int], what: str) -> None:
    """Warn of these lines by their numbers, if there are any. They are never quoted, as they may name a patient."""
    if len(lines):
        place = f"line{'s' * (len(lines) > 1)} {some([str(line) for line in lines], 3)}"
        warn(f"{path}, {place}: {what}")
