"""Delimited text tables, however a spreadsheet or a person saved them."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from corticube.data.names import column_key
from corticube.data.reading.options import ROLES
from corticube.data.reading.rows import (
    DELIMITERS,
    UNCLOSED,
    cells_of,
    decimal_mark,
    is_missing,
    is_number,
    parse_number,
    read_lines,
    rows_of,
    split,
    spread,
    warn_of_lines,
)
from corticube.support.text import UNDECODED, encoding_advice
from reference.arrays import Floats
from reference.errors import InputError

_LOOKED_AT = 30
_ROWS_AT_ONCE = 1000


@dataclass(frozen=True)
class Table:
    """A table holds its rows as text.

    A column is parsed only when it is asked for, so one that is not used cannot cause a refusal.
    """

    path: Path
    titles: list[str]
    rows: list[str]
    lines: list[int]
    delimiter: str
    encoding: str | None = None

    @cached_property
    def names(self) -> list[str]:
        return [column_key(title) for title in self.titles]

    def __contains__(self, name: str) -> bool:
        return column_key(name) in self.names

    def title_of(self, name: str) -> str:
        return self.titles[self.index(name)]

    def index(self, name: str) -> int:
        """Return the place of the column of this name. Refuse a name that no column has, or several."""
        found = [index for index, key in enumerate(self.names) if key in (name, column_key(name))]
        if len(found) != 1:
            problem = f"has {len(found)} columns named" if found else "has no column"
            advice = " Rename one." if found else f" Name it with --column {name}=NAME." * (name in ROLES)
            raise InputError(f"{self.path} {problem} {name}. It has: {', '.join(self.titles)}.{advice}")
        return found[0]

    def cells(self, index: int) -> list[str]:
        """Return a column's cells without surrounding spaces. A row that is too short gives ""."""
        return [row[index].strip() if index < len(row) else "" for row in split(self.rows, self.delimiter)]

    def texts(self, name: str) -> list[str | None]:
        """Return a column's texts, with None for a missing one. Refuse a cell that is garbled."""
        texts = self.glimpse(index := self.index(name))
        if garbled := [texts.index(text) for text in set(texts) if text and (UNDECODED in text or UNCLOSED in text)]:
            raise InputError(self.fault(min(garbled), index))
        return texts

    def glimpse(self, index: int) -> list[str | None]:
        """Return the texts of a column that may never be used, so that nothing in it is refused."""
        return [None if is_missing(cell) else cell for cell in self.cells(index)]

    def numbers(self, name: str, required: bool = False) -> list[float | None]:
        """Return a column's numbers, with None for a missing one.

        Refuse text and infinity, and also a missing number if all are `required`.
        """
        (values,), (faulty,) = self.floats([index := self.index(name)])
        if faulty := [*faulty, *np.flatnonzero(~np.isfinite(values) if required else np.isinf(values))]:
            raise InputError(self.fault(min(faulty), index))
        return [None if math.isnan(value) else value for value in values.tolist()]

    def fault(self, row: int, index: int) -> str:
        """Return a message that says where a cell is, and why it cannot be used."""
        cell = [*cells_of(self.rows[row], self.delimiter), *[""] * (index + 1)][index]
        if UNCLOSED in cell:
            problem = "a quotation mark is never closed."
        elif UNDECODED in cell:
            problem = f"the text is in another encoding. {encoding_advice(self.encoding)}"
        elif is_number(cell) and parse_number(cell, "") is None:
            problem = f"{cell} may have a decimal comma or a thousands separator. Use decimal points."
        else:
            problem = "a number is missing." if is_missing(cell) else f"{cell!r} is not a number."
        return f"{self.path}, line {self.lines[row]}, column {self.titles[index]}: {problem}"

    def floats(self, indices: Sequence[int]) -> tuple[Floats, list[list[int]]]:
        """Parse these columns. Return their values, and for each column the rows that hold text.

        The values are shaped (columns, rows), with NaN for all that is no number.
        """
        values = np.full((len(indices), len(self.rows)), np.nan)
        faulty: list[list[int]] = [[] for _ in indices]
        for start in range(0, len(self.rows) if indices else 0, _ROWS_AT_ONCE):
            rows = self.rows[start : start + _ROWS_AT_ONCE]
            part = values[:, start : start + len(rows)]
            if (plain := self._plain_floats(rows, indices)) is not None:
                part[:] = plain
                continue
            cells = list(split(rows, self.delimiter))
            for column, index in enumerate(indices):
                parsed = self._parse([row[index].strip() if index < len(row) else "" for row in cells])
                part[column] = parsed
                faulty[column] += [start + row for row, value in enumerate(parsed) if value is None]
        return values, faulty

    def _plain_floats(self, rows: list[str], indices: Sequence[int]) -> Floats | None:
        """Parse the rows with numpy if its reading is sure to be ours, and otherwise return None."""
        if self._decimal_mark == ",":
            if self.delimiter == "," or any("." in row for row in rows):
                return None
            rows = [row.replace(",", ".") for row in rows]
        # numpy takes a quotation mark after a space for text, and between spaces it splits at tabs too.
        odd = "\t" if self.delimiter == " " else ' "'
        with suppress(ValueError):
            if not any(odd in row for row in rows):
                delimiter = None if self.delimiter == " " else self.delimiter
                return np.loadtxt(rows, comments=None, delimiter=delimiter, usecols=indices, ndmin=2, quotechar='"').T
        return None

    def _parse(self, cells: list[str]) -> list[float | None]:
        joined = "".join(cells)
        if "_" not in joined and (self._decimal_mark != "," or "." not in joined):
            with suppress(ValueError):
                plain = (cell.replace(",", ".") for cell in cells) if self._decimal_mark == "," else cells
                return [float(cell or "nan") for cell in plain]
        mark = decimal_mark(cells) or self._decimal_mark
        return [parse_number(cell, mark) for cell in cells]

    @cached_property
    def _decimal_mark(self) -> str:
        return decimal_mark(cell for row in spread(self.rows, 500) for cell in cells_of(row, self.delimiter))


def read_table(path: Path, expected: Collection[str] = ROLES, encoding: str | None = None) -> Table:
    """Read a delimited table, and skip any titles above its header.

    The header is the first row with an `expected` column, or the first full one.
    """
    text, stated = read_lines(path, encoding)
    head = [line for line in text[:2000] if line.strip()][:_LOOKED_AT]
    delimiter = stated or max(DELIMITERS, key=lambda candidate: _fitness(head, candidate, expected))
    rows, lines = rows_of(text, delimiter)
    if not rows:
        raise InputError(f"{path} is empty.")
    cells = [cells_of(row, delimiter) or [""] for row in rows]
    header = _header_index(cells, expected)
    titles, body = _titles_and_body(path, cells, lines, header, expected)
    if not body:
        raise InputError(f"{path} has no rows below its header.")
    if _has_row_numbers(titles, [cells[row] for row in body]) and (delimiter != "," or rows[body[0]][0] == '"'):
        titles = ["", *titles]
    for row in body:
        if len(cells[row]) > len(titles):
            raise InputError(
                f"{path}, line {lines[row]}: {len(cells[row])} values under {len(titles)} column names. "
                f"Quote values that hold '{delimiter}', or name every column."
            )
    return Table(path, titles, [rows[row] for row in body], [lines[row] for row in body], delimiter, encoding)


def _titles_and_body(
    path: Path, cells: list[list[str]], lines: list[int], header: int, expected: Collection[str]
) -> tuple[list[str], list[int]]:
    """Return the titles and the indices of the rows of data, and warn of rows that are left out.

    If the row at `header` is data itself, the columns are numbered from 1.
    """
    titles = cells[header]
    start = header + 1
    if _is_data(titles, cells[start : start + 1], expected):
        titles = [str(column + 1) for column in range(max(map(len, cells[header:])))]
        start = header
    above = [lines[row] for row in range(header) if len(cells[row]) > 1 and _is_data(cells[row], cells[-1:], ())]
    warn_of_lines(path, above, "left out, above the first full row or the header.")
    notes = {row for row in range(start, len(cells)) if cells[row] == titles or cells[row][0].startswith("# ")}
    warn_of_lines(path, [lines[row] for row in sorted(notes)], "left out, as a comment or a repeat of the header.")
    return titles, [row for row in range(start, len(cells)) if row not in notes]


def _is_data(row: list[str], below: list[list[str]], expected: Collection[str]) -> bool:
    """Return whether a row has numbers wherever the row below it has, and is therefore no header."""
    under = [cell for other in below for cell, value in zip(row, other, strict=False) if is_number(value)]
    return all(map(is_number, under or row)) and not any(column_key(cell) in expected for cell in row)


def _has_row_numbers(titles: list[str], body: list[list[str]]) -> bool:
    """Return whether the first column numbers the rows and has no title, as R writes it."""
    numbered = all(row[0].isdigit() for row in body) and len({row[0] for row in body}) == len(body)
    return bool(body) and numbered and all(len(row) == len(titles) + 1 for row in body)


def _fitness(head: list[str], delimiter: str, expected: Collection[str]) -> tuple[bool, bool, bool]:
    """Return a key by which the delimiter that best splits the first lines is the largest."""
    rows = [cells_of(row, delimiter) or [""] for row in rows_of(head, delimiter)[0]]
    if not rows:
        return False, False, False
    start = _header_index(rows, expected)
    titles, body = rows[start], rows[start + 1 :]
    titles = ["", *titles] if _has_row_numbers(titles, body) and delimiter != "," else titles
    # Words of a title are apart by spaces too, so spaces must also split every row alike.
    splits = len(titles) > 1 and (delimiter != " " or all(len(row) == len(titles) for row in body))
    regular = all(len(row) <= len(titles) for row in body) and any(len(row) > 1 for row in body)
    return splits and any(column_key(title) in expected for title in titles), splits and regular, splits


def _header_index(rows: list[list[str]], expected: Collection[str]) -> int:
    first = rows[:_LOOKED_AT]
    usual = Counter(map(len, first[len(first) // 2 :])).most_common(1)[0][0]
    named = [index for index, row in enumerate(first) if any(column_key(cell) in expected for cell in row)]
    full = [index for index, row in enumerate(first) if len(row) >= usual or _has_row_numbers(row, first[index + 1 :])]
    several = [index for index in named if len(first[index]) > 1]
    return next((index for index in several if index in full), (several or full)[0])
