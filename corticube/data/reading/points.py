"""Tables of electrodes and of template points."""

from pathlib import Path

import numpy as np

from corticube.data.reading.tables import Table, read_table
from reference.arrays import Floats
from reference.errors import InputError


def read_electrodes(path: Path, encoding: str | None = None) -> dict[str, Floats]:
    """Read each electrode's position from BIDS's columns name, x, y and z. An unknown position is NaN."""
    table = read_table(path, expected=("name", "x"), encoding=encoding)
    points: dict[str, Floats] = {}
    for line, name, point in zip(table.lines, table.texts("name"), _points(table, False), strict=True):
        if name and not np.array_equal(points.setdefault(name, point), point, equal_nan=True):
            raise InputError(f"{path}, line {line}: {name} has a second position. Keep one.")
    return points


def read_points(path: Path) -> Floats:
    """Read a table of points, shaped (points, 3). Its column z may be absent, but no value may be missing."""
    return _points(read_table(path, expected=("x",)), required=True)


def _points(table: Table, required: bool) -> Floats:
    points = np.array([table.numbers(axis, required) for axis in "xy"], float).T
    heights = np.array(table.numbers("z", required), float) if "z" in table else np.full(len(points), np.nan)
    # BIDS marks a flat layout by giving no z at all.
    points = np.column_stack([points, heights if np.isfinite(heights).any() else np.zeros(len(points))])
    return np.where(np.isfinite(points).all(axis=1, keepdims=True), points, np.nan)
