"""Pieces of C, for the exports and for the programs of Loihi's embedded cores."""

import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from importlib import resources
from pathlib import Path

import numpy as np

from compile import readout
from compile.readout import FixedReadout
from compile.reservoir import KNOT_BITS, SLOPE_BITS, FixedReservoir, knots_and_slopes
from compile.rounding import EACH_PRODUCT
from reference.arrays import Array

_FOLDER = Path(str(resources.files(__package__))) / "c"
_WORDS = ("FEATURE", "WEIGHT", "OUTPUT", "ROTATION", "ROOT", "TRACE_DECAY", "PENALTY")
_CONSTANTS = ("outputs", "state_shift", "input_gain", "growth", "refresh", "trace_decay", "factor_bits", "norm_bits")
_SCALARS = ("size", "inputs", "input_exp", "weight_exp", "extra_bits", "state_bits", "leak_bits")
_INTEGERS = [np.dtype(f"{sign}int{bits}") for bits in (8, 16, 32, 64) for sign in ("u", "")]


def shipped(name: str, folder: Path = _FOLDER) -> str:
    """Return the text of one of our C files, with the .c files that it includes put in, so that users get few files."""
    path = folder / name
    return re.sub(r'(?m)^#include "(.*\.c)"\n', lambda included: shipped(included[1], path.parent), path.read_text())


def word_sizes() -> dict[str, object]:
    """Return the fraction bits of each of the readout's words, by the name of its macro."""
    return {f"{word}_BITS": getattr(readout, f"{word}_BITS") for word in _WORDS}


def tanh_constants(rounding: str) -> dict[str, object]:
    """Return the macros that describe the piecewise-linear tanh and its rounding."""
    knots, slopes = map(c_list, knots_and_slopes(rounding))
    bits = {"KNOT_BITS": KNOT_BITS, "SLOPE_BITS": SLOPE_BITS}
    return {"ROUNDS_EACH_PRODUCT": int(rounding == EACH_PRODUCT), **bits, "KNOTS": knots, "SLOPES": slopes}


def reservoir_constants(model: FixedReservoir) -> dict[str, object]:
    """Return the numbers in a `corticube_reservoir`, by field."""
    return {name: getattr(model, name) for name in _SCALARS}


def readout_constants(model: FixedReadout) -> dict[str, object]:
    """Return the numbers in a `corticube_readout`, by field."""
    return {name: getattr(model, name) for name in _CONSTANTS} | {"next_refresh": model.updates % model.features}


def c_list(values: Iterable[object]) -> str:
    return "{" + ", ".join(map(str, values)) + "}"


def c_string(text: str) -> str:
    """Return `text` as a C string literal, escaped so that nothing in it can end the string or the line."""
    return '"' + re.sub(rb"[^\w .+-]", lambda byte: b"\\%03o" % byte[0][0], text.encode()).decode() + '"'


def c_defines(values: Mapping[str, object], prefix: str = "") -> str:
    return "".join(f"#define {prefix}{name} {value}\n" for name, value in values.items())


def c_initialiser(fields: Mapping[str, object]) -> str:
    """Return a struct's initialiser as one element of an array, with a line for each field."""
    return "    {\n" + "".join(f"        .{name} = {value},\n" for name, value in fields.items()) + "    },\n"


def c_struct(fields: Mapping[str, object]) -> str:
    """Return a struct's initialiser on one line."""
    return c_list(f".{name} = {value}" for name, value in fields.items())


def c_array(declaration: str, values: Array) -> Iterator[str]:
    """Yield the text of an array's definition, piece by piece. Rows of a matrix become structs."""
    text = str if values.ndim == 1 else lambda row: "{" + ",".join(map(str, row)) + "}"
    yield f"{declaration} = {{\n"
    for start in range(0, len(values) if values.any() else 1, 32):
        yield ",".join(map(text, values[start : start + 32].tolist())) + ",\n"
    yield "};\n\n"


def narrowest(lowest: int, highest: int) -> np.dtype:
    """Return the narrowest integer type that holds both bounds, unsigned if possible."""
    return next(kind for kind in _INTEGERS if np.iinfo(kind).min <= lowest and highest <= np.iinfo(kind).max)


class Constants:
    """Gathers the macros, arrays and structs of a C file. A large array becomes text only as it is written."""

    def __init__(self) -> None:
        self.macros: dict[str, object] = {}
        self.array_bytes = 0
        self._definitions: list[tuple[str, Array | str]] = []

    def define(self, **values: object) -> None:
        """Add macros. A bool becomes 0 or 1."""
        self.macros |= {name: int(value) if isinstance(value, bool) else value for name, value in values.items()}

    def array(self, name: str, values: Array, kind: np.dtype | type | None = None) -> str:
        """Add a constant array and return its name.

        Unless `kind` is given, it gets the narrowest type that holds its values. C has no empty array, so an empty one
        gets a single zero.
        """
        values = values.ravel() if values.size else np.zeros(1, int)
        kind = np.dtype(kind or narrowest(values.min(), values.max()))
        return self.table(f"{kind}_t", kind.itemsize, name, values)

    def table(self, kind: str, row_bytes: int, name: str, rows: Array) -> str:
        """Add a constant array of the C type `kind`, with an element for each row, and return its name."""
        self._definitions.append((f"static const {kind} {name}[{len(rows)}]", rows))
        self.array_bytes += len(rows) * row_bytes
        return name

    def struct(self, kind: str, name: str, fields: Mapping[str, object]) -> str:
        """Add a constant struct, and return the C expression for its address."""
        self._definitions.append((f"static const {kind} {name}", c_struct(fields)))
        return f"&{name}"

    def definitions(self) -> Iterator[str]:
        """Yield the text of the arrays and structs, in the order in which they were added."""
        for declaration, value in self._definitions:
            yield from [f"{declaration} = {value};\n\n"] if isinstance(value, str) else c_array(declaration, value)

    def checksum(self) -> int:
        """Return a CRC-32 of the macros and of the values of all arrays and structs."""
        crc = zlib.crc32(c_defines(self.macros).encode())
        for _, value in self._definitions:
            crc = zlib.crc32(value.encode() if isinstance(value, str) else value.tobytes(), crc)
        return crc
