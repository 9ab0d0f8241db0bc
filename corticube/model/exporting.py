"""Writes a model's exports to files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from compile.cube import quantise_cube, quantise_pulsed_cube
from compile.exports import c_source, netx, nir_graph
from compile.exports.firmware import SOURCE, Firmware
from compile.exports.firmware.parts import DecoderParts
from compile.exports.firmware.vectors import made_up_vectors
from compile.exports.whole_decoder import block_steps, output_layer
from corticube.model import Member, Model, integer_network, sole_member
from corticube.model.c_folder import CFolder, Texts
from corticube.support.output import replacing
from reference.errors import InputError, suggest
from reference.frontend.kinds import transform_of
from reference.network_kind import NetworkKind

FORMATS = ("netx", "nir", "c")
_COUNTS, _CURRENTS = "counts", "currents_pa"
_STAGE_TESTS = ("check.c", "vectors.txt")


def export(model: Model, to: str, out: Path, vector_blocks: int) -> list[str]:
    """Write the export, and return what the user should know about it."""
    if to not in FORMATS:
        raise InputError(f"There is no format {to}. {suggest(to, FORMATS)}")
    member = sole_member(model.at_rest(), "export")
    if to == "c":
        return _export_c(model, out, vector_blocks)
    return _GRAPH_EXPORTS[model.kind](model, member, to, out)


def _export_cube(model: Model, member: Member, to: str, out: Path) -> list[str]:
    """Write the cube alone to NIR or netx, since neither can carry a reservoir."""
    cube = member.network.cube
    if to == "nir":
        step = _write_nir(nir_graph.nir_graph(cube), out)
        return [
            f"Wrote the float cube to {out}, with its weights frozen.",
            f"{step} A step is the cube's {cube.step_ms} ms.",
            f"The graph cannot carry {nir_graph.CANNOT_CARRY}.",
        ]
    frozen, _ = quantise_cube(cube.frozen(), model.settings.frontend.current_max_pa, model.settings.seed)
    loading = _write_netx(netx.netx_datasets(frozen), out)
    return [
        f"Wrote the cube to {out}, as compile --freeze stdp would quantise it. {loading}",
        f"netx cannot carry {netx.CANNOT_CARRY}.",
    ]


def _export_rsnn(model: Model, member: Member, to: str, out: Path) -> list[str]:
    """Write the whole decoder to NIR or netx."""
    network = member.network
    cube: Any = network.cube
    delay = (nir_graph if to == "nir" else netx).SYNAPTIC_DELAY_STEPS
    output = output_layer(network, model.targets)
    metadata = _describe(model, member) | block_steps(network, delay)
    if to == "nir":
        step = _write_nir(nir_graph.whole_nir_graph(cube, output, metadata), out)
        read = "the outputs"
        notes = [step]
    else:
        fixed, _ = quantise_pulsed_cube(cube, model.settings.frontend.current_max_pa, model.settings.seed)
        datasets = netx.whole_netx_datasets(fixed, output, metadata)
        runs_on = (
            "Each layer has one decay, as a chip needs; it is untested on hardware."
            if netx.has_one_decay_per_layer(datasets)
            else "Its neurons have decays of their own, so it runs in Lava's CPU simulator only. A chip has one decay "
            "per layer: for that, train with --set training.populations=1."
        )
        read = "the last layer's voltages"
        notes = [_write_netx(datasets, out), runs_on]
    source = "spike counts" if metadata["input_kind"] == _COUNTS else "the front end's currents"
    return [
        f"Wrote the whole decoder to {out}, from {source} to {', '.join(metadata['output_names'])}.",
        f"Of a block's steps 0 to {metadata['block_steps'] - 1}, give the input in step {metadata['input_step']} "
        f"and read {read} in step {metadata['output_step']}. The file says how to scale and clip.",
        *notes,
        "Following drift, fault flags, learning, smoothing and hysteresis stay outside.",
        "docs/exports.md has code that runs it.",
    ]


_GRAPH_EXPORTS = {NetworkKind.RESERVOIR: _export_cube, NetworkKind.RSNN: _export_rsnn}


def _describe(model: Model, member: Member) -> dict[str, Any]:
    """Return the metadata that tells a user of the export how to scale its input and name its outputs.

    ``levels = clip(round((input - input_offset) / input_scale), input_lowest, input_highest)``
    """
    settings = model.settings.frontend
    frontend = member.frontend
    projection = member.network.cube.projection
    assert projection
    levels = projection.levels
    names = {"output_names": [*model.states, *model.trajectory]}
    kind = _CURRENTS
    offset = levels.centre_pa
    scale = levels.steps_pa
    # This front end only scales. It clips too, but no more tightly than the levels do.
    if not transform_of(settings).in_volts and not settings.recentre_s:
        per_pa = frontend.spread / settings.current_spread_pa
        kind = _COUNTS
        offset, scale = frontend.centre + per_pa * (offset - settings.current_mean_pa), per_pa * scale
        offset, scale = np.round([offset, scale], 10)  # so that a count that is its own level shows as 0 and 1
        names["input_names"] = list(model.channels)
    return names | {
        "input_kind": kind,
        "input_offset": offset,
        "input_scale": scale,
        "input_lowest": levels.lowest,
        "input_highest": levels.highest,
        "block_s": model.timing.block_s,
        "state_count": len(model.states),
    }


def _write_nir(graph: Any, out: Path) -> str:
    """Write a NIR graph, and return a sentence on how to run it."""
    with replacing(out) as partial:
        nir_graph.import_nir().write(partial, graph)
    return f"Step it with dt = {nir_graph.DT_S:g} s, as snnTorch does."


def _write_netx(datasets: Mapping[str, Any], out: Path) -> str:
    """Write a netx file, and return a sentence on how to load it."""
    with replacing(out) as partial, h5py.File(partial, "w") as file:
        file.update(datasets)
    return "Load it with input_message_bits=16."


def firmware_of(model: Model, needed_by: str) -> Firmware:
    """Return the whole decoder, at rest, as C firmware. The model must be compiled and have one member."""
    member = sole_member(model.at_rest(), needed_by)
    network = integer_network(member, needed_by), member.network.action_amplitude
    rules = (model.targets, model.thresholds)
    names = (model.channels, tuple(model.states), model.trajectory)
    return Firmware(DecoderParts(model.settings, model.timing, member.frontend, *network, *rules, *names))


def _export_c(model: Model, out: Path, vector_blocks: int) -> list[str]:
    firmware = firmware_of(model, "Exporting to C")
    network = firmware.parts.network
    folder = CFolder(out)
    sources = firmware.sources
    # To keep one of these would leave the user to build a decoder that is not this model's.
    if changed := folder.users_own(sources):
        raise InputError(
            f"Nothing was exported, since that would overwrite your own {' and '.join(changed)} in {out}, or your "
            "edits there. Rename yours, or export to a new folder."
        )
    helpers = firmware.helpers | {"replay.txt": made_up_vectors(firmware.parts, firmware.input, vector_blocks)}
    kept = folder.users_own(helpers)
    notes = [
        f"Wrote the whole decoder to {out / SOURCE} and its header, with {firmware.constant_bytes:,} bytes of "
        f"constants. Its readouts {'learn by RLS' if firmware.parts.learns else 'are frozen'}.",
        firmware.input.description,
        _kept_note(kept)
        or "In that folder, make check tests it, and make example builds a program. README.md says more.",
    ]
    files = sources | _without(helpers, kept)
    if network.readouts and network.tanh_reservoirs:
        stage_files, note = _stages_to_write(folder, c_source.CExport(network, model.timing, vector_blocks))
        files |= stage_files
        notes.append(note)
    elif (out / "model.c").exists():
        notes.append("This model has no stages to call one by one, so model.c in that folder is not of it.")
    return notes + folder.write(files)


def _stages_to_write(folder: CFolder, stages: c_source.CExport) -> tuple[Texts, str]:
    """Return the files and a note on them. The stages' sources only work together, so all are written or none."""
    kept = folder.users_own(stages.files)
    if set(kept) - set(_STAGE_TESTS):
        return {}, (
            "Did not write the files that call the reservoirs and readouts stage by stage, so any in that folder "
            f"may be of another model. {_kept_note(kept)}"
        )
    files = _without(stages.files, kept)
    note = (
        f"Wrote {', '.join(files)} too, to call the reservoirs and readouts stage by stage. Those need "
        f"{stages.constant_bytes:,} bytes of constants and {stages.variable_bytes:,} bytes of RAM. {_kept_note(kept)}"
    )
    return files, note.strip()


def _without(files: Texts, names: list[str]) -> Texts:
    return {name: pieces for name, pieces in files.items() if name not in names}


def _kept_note(names: list[str]) -> str:
    if not names:
        return ""
    return f"Kept your own {', '.join(names)}. To get ours, rename yours and export again, or export to a new folder."
