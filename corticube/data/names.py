"""How the names of channels and columns are compared, told apart and listed."""

import fnmatch
import re
from collections import Counter
from collections.abc import Sequence

MISSING_ROW = -1  # of a unit that the recording lacks
NAME_MARK = "#"  # before a unit's name that is a number, where that could be taken for an id
_MARKED_NUMBER = re.compile(rf"^{NAME_MARK}(?=\d+$)")
_UNIT = re.compile(r"(?<=\S) ?[(\[][mun\N{GREEK SMALL LETTER MU}]?v[)\]]$")


def channel_key(name: str) -> str:
    """Return the form in which channel names are compared: `Fc5.`, `FC5` and `FC5 (uV)` are one electrode."""
    return _MARKED_NUMBER.sub("", _UNIT.sub("", name.strip().rstrip(".").casefold()))


def column_key(title: str) -> str:
    """Return the form in which column titles are compared: `Trial Type` is `trial_type`, `Onset (s)` is `onset`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", title.strip().lstrip("#").strip()).casefold()
    return re.sub(r"[\s-]+", "_", re.sub(r"\s*[(\[](s|sec|seconds)[)\]]$", "", words))


def title_key(name: str) -> str:
    """Return a key under which a channel has the spellings of a column's title too: `Unit 1` is `unit_1`."""
    return channel_key(column_key(name)).rstrip("_")


def places_of(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return the place of each of `wanted` among `names`, or `MISSING_ROW`.

    The closer spelling wins, and repeated names pair up in the order in which they occur.
    """
    rows = [MISSING_ROW] * len(wanted)
    for key_of in (channel_key, title_key):
        free: dict[str, list[int]] = {}
        for row in sorted(set(range(len(names))) - set(rows)):
            free.setdefault(key_of(names[row]), []).append(row)
        for place, name in enumerate(wanted):
            if rows[place] == MISSING_ROW and free.get(key_of(name)):
                rows[place] = free[key_of(name)].pop(0)
    return rows


def asks_for_ids(asked: Sequence[str], names: Sequence[str], ids: Sequence[str]) -> bool:
    """Return whether a model's units or a user's patterns mean the `ids` of a file whose units also have `names`."""
    if not ids:
        return False
    by_id = sum(bool(fnmatch.filter(ids, pattern)) for pattern in asked)
    by_name = len(asked) - places_of(asked, names).count(MISSING_ROW)
    return by_id == len(asked) or by_id > by_name


def distinct(names: Sequence[str]) -> list[str]:
    """Return the names with each repeat numbered, as `NAME#2`."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return numbered


def some(names: Sequence[str], most: int = 10) -> str:
    """Join the first `most` names with commas, and say how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
