"""The integer reservoirs, readouts and RLS as freestanding C99, with test vectors."""

from collections.abc import Iterable, Iterator
from importlib import resources

import numpy as np

from compile import readout as words
from compile.kernels import FixedEngine
from compile.network import FixedNetwork
from compile.readout import OUTPUT_SCALE, FixedReadout, encode_target
from compile.reservoir import KNOT_BITS, SLOPE_BITS, FixedReservoir, knots_and_slopes
from compile.rounding import EACH_PRODUCT
from compile.words import rounded
from reference.arrays import Array
from reference.engine import Update
from reference.network import RESERVOIR_OF
from reference.timing import Timing

CANNOT_CARRY = "the front end, the cube, the decision rules or the eligibility-trace rule"
_SHIPPED = ("corticube.h", "corticube.c", "check.c")
_TYPES = {"int8_t": 1, "uint8_t": 1, "int16_t": 2, "int32_t": 4}
_WORD_SIZES = ("FEATURE_BITS", "WEIGHT_BITS", "OUTPUT_BITS", "ROTATION_BITS", "ROOT_BITS")


class CExport:
    """`files` maps each name to the pieces of its text. The byte counts cover the arrays, which is nearly all."""

    def __init__(self, network: FixedNetwork, timing: Timing, vector_blocks: int) -> None:
        self.constant_bytes = self.variable_bytes = 0
        self._arrays: list[tuple[str, Array]] = []
        names = list(network.reservoirs)
        reservoirs = [self._reservoir(name, model) for name, model in network.reservoirs.items()]
        readouts = [
            self._readout(name, model, names.index(RESERVOIR_OF[name])) for name, model in network.readouts.items()
        ]
        tables = (
            f"corticube_reservoir corticube_reservoirs[CORTICUBE_RESERVOIRS] = {{\n{''.join(reservoirs)}}};\n\n"
            f"corticube_readout corticube_readouts[CORTICUBE_READOUTS] = {{\n{''.join(readouts)}}};\n"
        )
        shipped = resources.files(__package__).joinpath("c")
        self.files: dict[str, Iterable[str]] = {name: [shipped.joinpath(name).read_text()] for name in _SHIPPED}
        self.files["model.h"] = [self._header(network)]
        self.files["model.c"] = self._source(tables)
        self.files["vectors.txt"] = _vectors(network, timing, vector_blocks)

    def _array(self, kind: str, name: str, values: Array, constant: bool = False) -> str:
        self._arrays.append((f"static {'const ' * constant}{kind} {name}[{values.size}]", values.ravel()))
        if constant:
            self.constant_bytes += values.size * _TYPES[kind]
        else:
            self.variable_bytes += values.size * _TYPES[kind]
        return name

    def _reservoir(self, name: str, model: FixedReservoir) -> str:
        scalars = ("size", "inputs", "input_exp", "weight_exp", "extra_bits", "state_bits", "leak_bits")
        fields = {key: getattr(model, key) for key in scalars}
        for key, kind in (("input_halves", "int8_t"), ("halves", "int8_t"), ("leak", "uint8_t")):
            fields[key] = self._array(kind, f"{name}_{key}", getattr(model, key), constant=True)
        for key in ("state", "scratch"):
            fields[key] = self._array("int16_t", f"{name}_{key}", model.state)
        return _initialiser(fields)

    def _readout(self, name: str, model: FixedReadout, reservoir: int) -> str:
        scalars = ("outputs", "state_shift", "input_gain", "growth", "refresh", "factor_bits", "norm_bits")
        fields = {key: getattr(model, key) for key in scalars}
        fields |= {"reservoir": f"&corticube_reservoirs[{reservoir}]", "next_refresh": model.updates % model.features}
        empty = np.zeros(model.features, int)
        arrays = {"weights": model.weights, "factor": model.factor, "features": empty, "weighted": empty, "gain": empty}
        return _initialiser(
            fields | {key: self._array("int32_t", f"{name}_{key}", values) for key, values in arrays.items()}
        )

    def _header(self, network: FixedNetwork) -> str:
        knots, slopes = knots_and_slopes(network.rounding)
        values = {name: getattr(words, name) for name in _WORD_SIZES} | {
            "ROUNDS_EACH_PRODUCT": int(network.rounding == EACH_PRODUCT),
            "KNOT_BITS": KNOT_BITS,
            "SLOPE_BITS": SLOPE_BITS,
            "KNOTS": "{" + ", ".join(map(str, knots)) + "}",
            "SLOPES": "{" + ", ".join(map(str, slopes)) + "}",
            "RESERVOIRS": len(network.reservoirs),
            "READOUTS": len(network.readouts),
            "MAX_INPUTS": max(each.inputs for each in network.reservoirs.values()),
            "MAX_OUTPUTS": max(each.outputs for each in network.readouts.values()),
            "CONSTANT_BYTES": self.constant_bytes,
            "VARIABLE_BYTES": self.variable_bytes,
        }
        for kind, members in (("RESERVOIR", network.reservoirs), ("READOUT", network.readouts)):
            values |= {f"{kind}_{name.upper()}": index for index, name in enumerate(members)}
        defines = "".join(f"#define CORTICUBE_{name} {value}\n" for name, value in values.items())
        return f"#ifndef CORTICUBE_MODEL_H\n#define CORTICUBE_MODEL_H\n\n{defines}\n#endif\n"

    def _source(self, tables: str) -> Iterator[str]:
        yield '#include "corticube.h"\n\n'
        for declaration, values in self._arrays:
            yield f"{declaration} = {{\n"
            for start in range(0, len(values) if values.any() else 1, 32):
                yield ",".join(map(str, values[start : start + 32].tolist())) + ",\n"
            yield "};\n\n"
        yield tables


def _initialiser(fields: dict[str, object]) -> str:
    return "    {\n" + "".join(f"        .{name} = {value},\n" for name, value in fields.items()) + "    },\n"


def _vectors(network: FixedNetwork, timing: Timing, blocks: int) -> Iterator[str]:
    """What `fixed` gives for seeded random inputs and targets, in the order in which check.c reads them."""

    def line(values: Array) -> str:
        return " ".join(map(str, values.ravel().tolist())) + "\n"

    engine, rng = FixedEngine(network, timing), np.random.default_rng(0)
    yield f"{blocks}\n"
    for _ in range(blocks):
        for name, reservoir in network.reservoirs.items():
            spread = reservoir.input_max * rng.choice([0.1, 0.1, 1.0])
            inputs = rounded(
                np.clip(rng.normal(0, spread, reservoir.inputs), -reservoir.input_max, reservoir.input_max)
            )
            response = engine.run_reservoir(name, inputs)
            yield line(inputs) + line(rounded(response.state / reservoir.scale))
            for readout, outputs in response.outputs.items():
                update = Update(rng.uniform(-1, 1, len(outputs)), rng.uniform(0.2, 5))
                engine.learn({readout: update})
                yield line(rounded(outputs / OUTPUT_SCALE)) + line(encode_target(update)[:-1])
    for learned in engine.snapshot().readouts.values():
        yield line(learned.weights) + line(learned.factor)
