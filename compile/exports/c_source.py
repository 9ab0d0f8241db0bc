"""The tanh reservoirs, readouts and RLS as C that is called stage by stage, with test vectors."""

from collections.abc import Iterable, Iterator

import numpy as np

from compile.exports.c_text import (
    c_array,
    c_defines,
    c_initialiser,
    readout_constants,
    reservoir_constants,
    shipped,
    tanh_constants,
    word_sizes,
)
from compile.kernels import FixedEngine
from compile.network import FixedNetwork
from compile.readout import OUTPUT_SCALE, FixedReadout, encode_credit, encode_target
from compile.reservoir import FixedReservoir
from compile.words import rounded
from reference.arrays import Array
from reference.engine import Update
from reference.network import RESERVOIR_OF
from reference.timing import Timing

_SHIPPED = ("corticube.h", "corticube.c", "check.c")
_TYPES = {"int8_t": 1, "uint8_t": 1, "int16_t": 2, "int32_t": 4}


class CExport:
    """Holds the C export of a network's reservoirs and readouts.

    `files` maps each name to the pieces of its text. The byte counts cover the arrays, which take nearly all the
    memory.
    """

    def __init__(self, network: FixedNetwork, timing: Timing, vector_blocks: int) -> None:
        self.constant_bytes = self.variable_bytes = 0
        self._arrays: list[tuple[str, Array]] = []
        names = list(network.reservoirs)
        reservoirs = [self._reservoir(name, model) for name, model in network.tanh_reservoirs.items()]
        readouts = [
            self._readout(name, model, names.index(RESERVOIR_OF[name])) for name, model in network.readouts.items()
        ]
        tables = (
            f"corticube_reservoir corticube_reservoirs[CORTICUBE_RESERVOIRS] = {{\n{''.join(reservoirs)}}};\n\n"
            f"corticube_readout corticube_readouts[CORTICUBE_READOUTS] = {{\n{''.join(readouts)}}};\n"
        )
        self.files: dict[str, Iterable[str]] = {name: [shipped(name)] for name in _SHIPPED}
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
        fields = reservoir_constants(model)
        for key, kind in (("input_halves", "int8_t"), ("halves", "int8_t"), ("leak", "uint8_t")):
            fields[key] = self._array(kind, f"{name}_{key}", getattr(model, key), constant=True)
        for key in ("state", "scratch"):
            fields[key] = self._array("int16_t", f"{name}_{key}", model.state)
        return c_initialiser(fields)

    def _readout(self, name: str, model: FixedReadout, reservoir: int) -> str:
        fields = readout_constants(model) | {"reservoir": f"&corticube_reservoirs[{reservoir}]"}
        arrays = {key: getattr(model, key) for key in ("weights", "factor", "eligibility")}
        arrays |= dict.fromkeys(("features", "weighted", "gain"), np.zeros(model.features, int))
        return c_initialiser(
            fields | {key: self._array("int32_t", f"{name}_{key}", values) for key, values in arrays.items()}
        )

    def _header(self, network: FixedNetwork) -> str:
        values = (
            word_sizes()
            | tanh_constants(network.rounding)
            | {
                "RESERVOIRS": len(network.reservoirs),
                "READOUTS": len(network.readouts),
                "MAX_INPUTS": max(reservoir.inputs for reservoir in network.reservoirs.values()),
                "MAX_OUTPUTS": max(readout.outputs for readout in network.readouts.values()),
                "CONSTANT_BYTES": self.constant_bytes,
                "VARIABLE_BYTES": self.variable_bytes,
            }
        )
        for kind, members in (("RESERVOIR", network.reservoirs), ("READOUT", network.readouts)):
            values |= {f"{kind}_{name.upper()}": index for index, name in enumerate(members)}
        defines = c_defines(values, "CORTICUBE_")
        return f"#ifndef CORTICUBE_MODEL_H\n#define CORTICUBE_MODEL_H\n\n{defines}\n#endif\n"

    def _source(self, tables: str) -> Iterator[str]:
        yield '#include "corticube.h"\n\n'
        for declaration, values in self._arrays:
            yield from c_array(declaration, values)
        yield tables


def _vectors(network: FixedNetwork, timing: Timing, blocks: int) -> Iterator[str]:
    """Yield what `fixed` gives for seeded random inputs and targets, in the order in which check.c reads them."""

    def line(values: Array) -> str:
        return " ".join(map(str, values.ravel().tolist())) + "\n"

    engine = FixedEngine(network, timing)
    rng = np.random.default_rng(0)
    yield f"{blocks}\n"
    for _ in range(blocks):
        for name, reservoir in network.tanh_reservoirs.items():
            spread = reservoir.input_max * rng.choice([0.1, 0.1, 1.0])
            inputs = rounded(
                np.clip(rng.normal(0, spread, reservoir.inputs), -reservoir.input_max, reservoir.input_max)
            )
            response = engine.run_reservoir(name, inputs)
            yield line(inputs) + line(rounded(response.state / reservoir.scale))
            for readout, outputs in response.outputs.items():
                target, credit = rng.uniform(-1, 1, (2, len(outputs)))
                update = Update(target, rng.uniform(0.2, 5), credit=credit, penalty=rng.uniform(0, 1e-3))
                engine.learn({readout: update})
                yield line(rounded(outputs / OUTPUT_SCALE)) + line(encode_target(update)[:-1])
                yield line(encode_credit(update)[:-1])
    for learned in engine.snapshot().readouts.values():
        yield line(learned.weights) + line(learned.factor)
