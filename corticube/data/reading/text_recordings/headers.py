"""The lines above the samples: column names, units, and what acquisition software states there."""

import re
from dataclasses import dataclass
from pathlib import Path

from corticube.data.names import column_key
from corticube.data.reading.options import ROLES
from corticube.data.reading.rows import (
    DELIMITERS,
    cells_of,
    is_clock,
    is_missing,
    is_number,
    is_value,
    is_word,
    warn_of_lines,
)
from corticube.data.reading.text_recordings.titles import COUNTER, SECONDS_PER, TIME, kind_of_title
from corticube.data.reading.units import volts_per
from reference.errors import InputError

# Emotiv lists a rate for each stream, as in "sampling rate:eeg_256;mot_64".
_RATE = re.compile(
    r"(?:^|[,;\t#%\"]|\s\s)\s*(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)?|s?rate|fs|sfreq)(?:_hz| ?[(\[]hz[)\]])?"
    r"(?<!sample)[\s:=,;\"]+(?:eeg_)?(\d+(?:\.\d+|,\d+(?= ?k?hz))?)(?![\d.]) ?(khz)?(?![ ]?[mu]?s\b)",
    re.IGNORECASE | re.MULTILINE,
)
_EMOTIV_NAMES = re.compile(r"\blabels: ?([^,]+)")
_SETTING = re.compile(r"[^:=]*\w ?[:=]")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_OPENBCI_CHANNELS = (4, 8, 16)


@dataclass(frozen=True)
class Sample:
    """Holds the cells of rows from all over the file, by column."""

    columns: list[list[str]]
    of_values: list[int]  # the columns that hold mostly numbers or clock times
    width: int  # of the shortest rows that are common

    def filled(self, index: int) -> list[str]:
        return [cell for cell in self.columns[index] if not is_missing(cell)] if index < len(self.columns) else []


@dataclass(frozen=True)
class Header:
    titles: list[str]  # empty where there is none
    units: dict[int, str]  # by column, from a row of units
    rate_hz: float | None
    openbci_channels: range | None  # the columns of signal in its older files, which have no titles


def is_comment(row: str) -> bool:
    return row.startswith(("#", "%")) and not _SPREADSHEET_ERROR.match(row)


def has_names(rows: list[str], delimiter: str, sample: Sample) -> bool:
    return any(_fitted(cells, sample) for row in rows if (cells := _names(row, delimiter, sample)))


def is_header(cells: list[str], sample: Sample) -> bool:
    """Return whether a row that is mostly numbers is a header. Channels may be named 0, 1, 2 or 1, 2, 3."""
    over_values = [cells[index] for index in sample.of_values if index < len(cells)]
    if not all(cell.isdecimal() for cell in over_values if is_value(cell)):
        return False
    numbers = [int(cell) for cell in cells if cell.isdecimal()]
    counting = len(numbers) > 1 and numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    fractions = sum(not cell.lstrip("-").isdecimal() for index in sample.of_values for cell in sample.filled(index))
    unlike_samples = 2 * fractions > len(sample.columns[0]) * len(sample.of_values) or len(numbers) > 5 or not cells[0]
    named = any(map(is_word, over_values)) or any(column_key(cell) in ROLES for cell in cells)
    return named or (counting and unlike_samples)


def read_header(path: Path, rows: list[str], lines: list[int], delimiter: str, sample: Sample, picked: bool) -> Header:
    """Find the column titles, the units and the sampling rate in the rows above the samples.

    With channels `picked` by number, names that do not fit the columns are no obstacle.
    """
    cells = {line: _names(row, delimiter, sample) for line, row in zip(lines, rows, strict=True)}
    units = {line: row for line, row in cells.items() if _are_units(row, sample)}
    offered = {line: row for line, row in cells.items() if row and line not in units}
    chosen, titles = _choose_titles(path, offered, delimiter, sample, picked)
    shift = len(titles) - len(offered[chosen]) if chosen else 0
    if titles and titles == [str(number) for number in range(len(titles))]:
        warn_of_lines(path, [chosen], "taken for a header that only counts the columns. They are numbered from 1.")
        titles = [str(number + 1) for number in range(len(titles))]
    text = "\n".join(row for line, row in zip(lines, rows, strict=True) if line != chosen or _EMOTIV_NAMES.search(row))
    return Header(
        titles,
        {index + shift: unit.strip("()[]") for row in units.values() for index, unit in enumerate(row)},
        _rate_in(text),
        None if titles else _openbci_channels(text, sample),
    )


def _choose_titles(
    path: Path, offered: dict[int, list[str]], delimiter: str, sample: Sample, picked: bool
) -> tuple[int, list[str]]:
    """Return the line that names the columns, and its titles; or 0 and none. Warn of other lines that may matter."""
    fitting = {line: titles for line, row in offered.items() if (titles := _fitted(row, sample))}
    # The lowest, unless it only repeats a word such as EEG.
    chosen = max(fitting, key=lambda line: (2 * len(set(fitting[line])) > sample.width, line), default=0)
    if not chosen and offered and not picked:
        _refuse_misfit(f"{path}, line {max(offered)}", offered[max(offered)], delimiter, sample)
    unused = [line for line, row in offered.items() if line > chosen or (line < chosen and _may_matter(row, sample))]
    warn_of_lines(path, unused, "left out, being neither the column names nor a full row of numbers.")
    return chosen, fitting.get(chosen, [])


def _rate_in(text: str) -> float | None:
    """Return the sampling rate that the text states, in Hz. A rate of 0 counts as none."""
    stated = _RATE.search(text)
    if not stated:
        return None
    rate_hz = float(stated[1].replace(",", "."))
    if stated[2]:  # kHz
        rate_hz *= 1000
    return rate_hz or None


def _may_matter(cells: list[str], sample: Sample) -> bool:
    """Return whether a row above the header is more than a title: a full row, or one of values only."""
    return len(cells) >= sample.width > 1 or all(map(is_value, cells))


def _refuse_misfit(place: str, cells: list[str], delimiter: str, sample: Sample) -> None:
    """Refuse column names whose number does not fit the rows.

    A title is no misfit. One name over two values may be a column with decimal commas.
    """
    if any(map(is_word, cells)) and (len(cells) > 1 or (sample.width == 2 and " " not in cells[0])):
        raise InputError(
            f"{place}: {len(cells)} column names over rows of {sample.width} values. Name every column, "
            f"quote values that hold '{delimiter}', or pick columns by number, as in --channels 1,2."
        )


def _names(row: str, delimiter: str, sample: Sample) -> list[str]:
    """Return the cells of a row that may name the columns, or none for a line of remarks or settings."""
    if listed := _EMOTIV_NAMES.search(row):
        return listed[1].split()
    if is_comment(row):
        return _names_in_comment(row, delimiter, sample)
    cells = cells_of(row, delimiter)
    # Names such as C3:A2 look like settings too, but there is one for each column.
    if len(cells) == sample.width and not any(sign in row for sign in (": ", "=")) and not _RATE.search(row):
        return cells
    keys = {found[0] for cell in cells if (found := _SETTING.match(cell)) and kind_of_title(cell) != TIME}
    is_rate = len(cells) <= 3 and _RATE.search(row) and any(map(is_number, cells))
    return [] if is_rate or (2 * len(keys) > len(cells) and not is_value(cells[0])) else cells


def _names_in_comment(row: str, delimiter: str, sample: Sample) -> list[str]:
    """Return the column names in a comment, if it has any. numpy writes its header so, with any delimiter."""
    splits = (cells_of(row.lstrip("#% "), candidate) for candidate in delimiter + DELIMITERS)
    fits = (cells for cells in splits if len(cells) in (sample.width, len(sample.columns)))
    cells = next(fits, [])
    is_prose = row.startswith("%") and delimiter not in row.strip("% ").replace(" ", "")
    is_prose |= len(cells) > 1 and delimiter not in row.replace(" ", "") and not any(map(str.isdigit, row))
    if is_prose or any(map(_SETTING.match, cells)) or "=" in row:
        return []
    return cells


def _are_units(cells: list[str], sample: Sample) -> bool:
    words = [cell.strip("()[]") for cell in cells if cell.strip("-=")]
    known = sum(word in SECONDS_PER or volts_per(word) is not None for word in words)
    return bool(cells) and (not words or (2 * known >= len(words) and 2 * len(cells) > sample.width))


def _fitted(titles: list[str], sample: Sample) -> list[str]:
    """Return the titles, each over its column, or none if it is unclear which columns have no title."""
    if all(map(is_value, titles)) and not is_header(titles, sample):
        return []
    if len(titles) >= sample.width:
        return titles
    first = sample.filled(0)
    if kind_of_title(titles[0]) in (TIME, COUNTER) and len(titles) > 1:
        # R's row numbers are a column before the times.
        return ["", *titles] if _are_row_names(titles, sample) and _rises(sample.filled(1)) else _beside(titles, sample)
    if _are_row_names(titles, sample) and (_rises(first) or all(map(is_word, first))):
        return ["", *titles]
    return _beside(titles, sample)


def _beside(titles: list[str], sample: Sample) -> list[str]:
    """Return the titles if the columns after them look like markers or remarks, and none if like signal."""
    extra = (sample.filled(index) for index in range(len(titles), sample.width))
    is_signal = any(len({cell for cell in cells if is_number(cell)}) > max(3, len(cells) // 10) for cells in extra)
    return [] if is_signal or 2 * len(titles) <= sample.width else titles


def _are_row_names(titles: list[str], sample: Sample) -> bool:
    first = sample.filled(0)
    named = all(cell.isdecimal() or is_word(cell) for cell in first) and len(set(first)) == len(first)
    return named and len(titles) + 1 == sample.width


def _rises(cells: list[str]) -> bool:
    if all(map(is_clock, cells)):
        return True
    try:
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return False
    return len(set(values)) > 1 and values == sorted(values)


def _openbci_channels(text: str, sample: Sample) -> range | None:
    """Return the columns of signal in an OpenBCI file without titles, or None for any other file.

    They follow the sample's index, and three columns of acceleration may follow them.
    """
    if not re.search("First Column = SampleIndex|%O(pen)?BCI", text):
        return None
    stated = re.search(r"Number of channels = (\d+)", text)
    # Four channels with acceleration and two times are as wide as eight, and only the times tell them apart.
    numbers = next((index for index in sample.of_values if is_clock(sample.filled(index)[0])), sample.width)
    fitting = [count for count in _OPENBCI_CHANNELS if count < numbers]
    return range(1, 1 + (int(stated[1]) if stated else max(fitting, default=sample.width - 1)))
