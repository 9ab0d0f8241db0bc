"""Pieces of C, for the export and for the programs of Loihi's embedded cores."""

from collections.abc import Iterator, Mapping
from importlib import resources

from compile import readout
from compile.readout import FixedReadout
from reference.arrays import Array

_WORDS = ("FEATURE", "WEIGHT", "OUTPUT", "ROTATION", "ROOT", "TRACE_DECAY", "PENALTY")
_CONSTANTS = ("outputs", "state_shift", "input_gain", "growth", "refresh", "trace_decay", "factor_bits", "norm_bits")


def shipped(name: str) -> str:
    return resources.files(__package__).joinpath("c").joinpath(name).read_text()


def word_sizes() -> dict[str, object]:
    return {f"{word}_BITS": getattr(readout, f"{word}_BITS") for word in _WORDS}


def readout_constants(model: FixedReadout) -> dict[str, object]:
    """The numbers in a `corticube_readout`."""
    return {name: getattr(model, name) for name in _CONSTANTS} | {"next_refresh": model.updates % model.features}


def c_defines(values: Mapping[str, object], prefix: str = "") -> str:
    return "".join(f"#define {prefix}{name} {value}\n" for name, value in values.items())


def c_initialiser(fields: Mapping[str, object]) -> str:
    return "    {\n" + "".join(f"        .{name} = {value},\n" for name, value in fields.items()) + "    },\n"


def c_array(declaration: str, values: Array) -> Iterator[str]:
    yield f"{declaration} = {{\n"
    for start in range(0, len(values) if values.any() else 1, 32):
        yield ",".join(map(str, values[start : start + 32].tolist())) + ",\n"
    yield "};\n\n"
