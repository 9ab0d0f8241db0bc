"""Matching a recording's channels to a model's, by name."""

import re
from collections.abc import Sequence

from corticube.data.recording import Recording, contents_of
from reference.errors import InputError

# EDF stores a rate as samples per record over a duration of 8 characters, so it can differ slightly.
_RATE_TOLERANCE = 1e-5
_UNIT = re.compile(r"(?<=\S) ?[(\[][mun\N{GREEK SMALL LETTER MU}]?v[)\]]$")


def channel_key(name: str) -> str:
    """`Fc5.`, `FC5` and a table's `FC5 (uV)` are one electrode."""
    return _UNIT.sub("", name.strip().rstrip(".").casefold())


def match_channels(recording: Recording, channels: Sequence[str], rate_hz: float, streamed: bool = False) -> list[int]:
    """For each of `channels`, its row in `recording`."""
    if abs(recording.rate_hz / rate_hz - 1) > _RATE_TOLERANCE:
        way_out = f"Have its source send {rate_hz:g} Hz" if streamed else f"Read it with --resample {rate_hz:g}"
        raise InputError(
            f"{recording.name} is sampled at {recording.rate_hz:g} Hz and the model at {rate_hz:g} Hz. "
            f"{way_out}, or train a model at its rate."
        )
    rows: dict[str, list[int]] = {}
    numbers, names = contents_of(recording).numbers, recording.channels + contents_of(recording).spare_channels
    by_number = set(channels) <= set(numbers) and not set(channels) <= set(names)
    for row, name in enumerate(numbers if by_number else names):
        rows.setdefault(channel_key(name), []).append(row)
    # Repeated names pair up in the order in which they occur.
    found = [(rows.get(channel_key(name)) or [-1]).pop(0) for name in channels]
    if missing := [name for name, row in zip(channels, found, strict=True) if row < 0]:
        raise InputError(
            f"{recording.name} lacks {len(missing)} of the model's channels: {some(missing)}. "
            f"It has {some(recording.channels)}."
        )
    return found


def some(names: Sequence[str], most: int = 10) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
