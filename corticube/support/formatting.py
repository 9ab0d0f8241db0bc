"""How a value reads in a table, or in JSON."""

import math
from typing import Any


def cell(value: Any) -> str:
    """Format a value for a table: floats to four digits, integers with separators, and None as a dash."""
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def finite_or_none(value: float) -> float | None:
    """Return the value, or None if it is not finite, since JSON has no NaN."""
    return float(value) if math.isfinite(value) else None
