"""BCI2000. MNE would give the converter's bare numbers as volts, and lose the channels' names and most states."""

import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import TRIGGER, Channel, Signals, kind_of_name
from reference.arrays import Floats
from reference.errors import InputError, warn

_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)(.*)")
_STATE = re.compile(r"^(\S+) (\d+) \d+ (\d+) (\d+)\s*$", re.MULTILINE)
# The first of these that ever changes holds the task's cues.
_CUES = ("StimulusCode", "TargetCode")


def open_bci2000(path: Path, options: ReadOptions) -> Signals:
    """Open a BCI2000 run. Its states follow the amplifier's channels, and the one with the cues is the trigger."""
    with path.open("rb") as source:
        sizes = {key.casefold(): value for key, value in re.findall(r"(\w+)=\s*(\S+)", source.readline().decode())}
        source.seek(0)
        header = source.read(int(sizes["headerlen"])).decode("latin-1")
    count = int(sizes["sourcech"])
    frame = np.dtype(
        [
            ("signal", _TYPES[sizes.get("dataformat", "int16")], (count,)),
            ("states", "u1", (int(sizes.get("statevectorlen") or sizes["statevectorlength"]),)),
        ]
    )
    length, cut = divmod(path.stat().st_size - len(header), frame.itemsize)
    if not length:
        raise InputError(f"{path} is a BCI2000 header without samples. Give another run.")
    if cut:
        warn(f"{path} is cut off in its last sample, which is left out.")
    frames = np.memmap(path, frame, "r", len(header), (length,))
    rate, prefix = _quantity(_parameter(header, "SamplingRate")[0])
    rate_hz = rate * (1000 if prefix == "kHz" else 1)
    names = [unquote(name).strip("%") for name in _entries(header, "ChannelNames")]
    gains = [_quantity(gain) for gain in _entries(header, "SourceChGain")[:count]]
    offsets = [_quantity(offset)[0] for offset in _entries(header, "SourceChOffset")[:count]] + [0.0] * count
    channels = _signal_channels(count, names, [unit for _, unit in gains], rate_hz, length)
    factors = [gain for gain, _ in gains] + [1.0] * count
    states = _STATE.findall(header.partition("[ Parameter Definition")[0])

    def values(row: int, start: int, stop: int) -> Floats:
        if row < count:
            return (frames["signal"][start:stop, row].astype(float) - offsets[row]) * factors[row]
        bits, byte, bit = map(int, states[row - count][1:])
        held = frames["states"][start:stop, byte : byte + (bit + bits + 7) // 8]
        return np.unpackbits(held, axis=1, bitorder="little")[:, bit : bit + bits] @ 2.0 ** np.arange(bits)

    def read(rows: Sequence[int], start: int, stop: int) -> Floats:
        return np.array([values(row, start, stop) for row in rows])

    row_of = {state[0]: count + number for number, state in enumerate(states)}
    cue = next((name for name in _CUES if name in row_of and np.ptp(values(row_of[name], 0, length))), None)
    channels += [Channel(name, TRIGGER if name == cue else "state", rate_hz, length, None) for name, *_ in states]
    hint = "--trigger takes the labels from any of BCI2000's states."
    return Signals(str(path), channels, read, label_hint=hint, tracks_in_volts=True)


def _signal_channels(count: int, names: list[str], gain_units: list[str], rate_hz: float, length: int) -> list[Channel]:
    """Describe the amplifier's channels. One without a name gets its number."""
    channels = []
    for row in range(count):
        name = names[row] if row < len(names) and names[row] else str(row + 1)
        unit = ""  # without a gain, it is not known
        if row < len(gain_units):
            unit = gain_units[row].replace("mu", "u") or "uV"  # a gain without a unit is in microvolts
        channels.append(Channel(name, kind_of_name(name), rate_hz, length, unit))
    return channels


def _parameter(header: str, name: str) -> list[str]:
    found = re.search(rf"^\S+ \S+ {name}=(.*)", header, re.MULTILINE)
    return found[1].partition("//")[0].split() if found else []


def _entries(header: str, name: str) -> list[str]:
    """Return the entries of a list in the header, or none if it is `auto`, which was never filled in.

    A list starts with its length, or with a label for each entry in braces.
    """
    words = _parameter(header, name)
    if not words:
        return []
    first = words.index("}") + 1 if words[0] == "{" else 1
    entries = words[first : first + (first - 2 if words[0] == "{" else int(words[0]))]
    return [] if entries == ["auto"] else entries


def _quantity(word: str) -> tuple[float, str]:
    found = _QUANTITY.fullmatch(word)
    if not found:
        raise ValueError(f"{word} is no number")
    return float(found[1]), found[2]
