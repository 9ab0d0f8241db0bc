"""Writes a model's exports to files."""

from pathlib import Path

import h5py

from compile.cube import quantise_cube
from compile.exports import c_source, netx, nir_graph
from corticube.model import Model, integer_network, sole_member
from corticube.support.output import make_folder, replacing
from reference.errors import InputError, import_extra, suggest

FORMATS = ("netx", "nir", "c")


def export(model: Model, to: str, out: Path, vector_blocks: int) -> list[str]:
    """Returns what the user should know about the result."""
    if to not in FORMATS:
        raise InputError(f"There is no format {to}. {suggest(to, FORMATS)}")
    member = sole_member(model.at_rest(), "export")
    cube = member.network.cube
    if to == "nir":
        graph = nir_graph.nir_graph(cube)
        with replacing(out) as partial:
            import_extra("nir", "nir", "Exporting to NIR").write(partial, graph)
        return [
            f"Wrote the float cube to {out}, with its weights frozen.",
            f"Step it with dt = {nir_graph.DT_S:g} s, as snnTorch does. A step is the cube's {cube.step_ms} ms.",
            f"The graph cannot carry {nir_graph.CANNOT_CARRY}.",
        ]
    if to == "netx":
        frozen, _ = quantise_cube(cube.frozen(), model.settings.frontend.current_max_pa, model.settings.seed)
        with replacing(out) as partial, h5py.File(partial, "w") as file:
            file.update(netx.netx_datasets(frozen))
        return [
            f"Wrote the cube to {out}, as compile --freeze stdp would quantise it. Load it with input_message_bits=16.",
            f"netx cannot carry {netx.CANNOT_CARRY}.",
        ]
    network = integer_network(member, "Exporting to C")
    if network.cube.is_pulsed:
        raise InputError("The C export holds a tanh reservoir, and this model has none. Export it to nir or netx.")
    if network.frozen_readouts:
        raise InputError("The C export holds RLS, and this model's readouts are frozen. Compile without freezing them.")
    source = c_source.CExport(network, model.timing, vector_blocks)
    make_folder(out)
    for name, pieces in source.files.items():
        with replacing(out / name) as partial, partial.open("w") as file:
            file.writelines(pieces)
    return [
        f"Wrote {', '.join(source.files)} to {out}.",
        f"It needs {source.constant_bytes:,} bytes of constants and {source.variable_bytes:,} bytes of RAM.",
        f"It does not carry {c_source.CANNOT_CARRY}.",
    ]
