"""`compile` and `export`."""

import itertools
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import corticube
from compile.placement import Placement, explain_misfit
from compile.placement.limits import BOARDS
from compile.report import PROBE_BLOCKS
from corticube.cli import options
from corticube.cli.terminal import print_json, print_table, results
from corticube.decoding.decoder import snapshot_of
from corticube.model import Model, compiling, exporting
from corticube.support.output import check_destination


def compile_model(
    model: options.ModelPath,
    out: options.ModelOut,
    board: Annotated[
        str | None, typer.Option(help=f"Refuse what does not fit: {', '.join(BOARDS)}, or a TOML file.")
    ] = None,
    freeze: Annotated[
        list[str] | None, typer.Option(help="stdp, readouts, or both. Frozen readouts run on the chip.")
    ] = None,
    readouts: Annotated[
        str | None,
        typer.Option(help="Where readouts learn: host (the default), or chip, in C (untested on hardware)."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Turn a trained model into Loihi's integers."""
    check_destination(out, [model, Path(board or model)])
    chosen = compiling.find_board(board)
    compiled = corticube.load(model).compile(board=board or None, freeze=freeze or (), readouts=readouts)
    placement = compiling.place_model(snapshot_of(compiled), chosen)
    compiled.save(out)
    if as_json:
        reports = {
            name: asdict(member.compiled.report)
            for name, member in snapshot_of(compiled).members.items()
            if member.compiled
        }
        print_json({"members": reports, "fits": placement.fits, **asdict(placement), "board": chosen.model_dump()})
        return
    _print_words(snapshot_of(compiled))
    if board:
        _print_placement(placement)
    elif placement.fits:
        results.print(
            f"By our estimate it takes {len(placement.cores)} of one chip's {chosen.cores} cores; --board shows how."
        )
    else:
        reason = explain_misfit(placement, compiling.networks_of(snapshot_of(compiled)), snapshot_of(compiled).timing)
        results.print(f"It runs on the fixed backend, but fits no single chip. {reason}")
    results.print(f"Wrote {out}.")


def export(
    model: options.ModelPath,
    to: Annotated[
        str,
        typer.Option(help="netx or nir for a whole rsnn, or any other model's frozen cube; c for any whole decoder."),
    ],
    out: Annotated[Path, typer.Option(help="The file to write; for c, a folder.")],
    blocks: Annotated[
        int, typer.Option(min=1, help="For c: the blocks of test vectors, besides those for faults.")
    ] = 100,
) -> None:
    """Write a model for lava-dl, for NIR, or as C."""
    if to != "c":
        check_destination(out, [model])
    for line in exporting.export(snapshot_of(corticube.load(model)), to, out, blocks):
        results.print(line)


def _print_placement(placement: Placement) -> None:
    """Print the cores of each population, the chip's rules, the gateways and the messages."""
    board = placement.board
    results.print(f"\nPlacement on {board.name}, estimated from published limits and logs, and untested on hardware:")
    rows = []
    for population, group in itertools.groupby(placement.cores, lambda core: core.population):
        cores = list(group)
        fullest = max(cores, key=lambda core: core.share_of(board))
        rows.append(
            [
                population,
                sum(c.neurons for c in cores),
                len(cores),
                fullest.neurons,
                fullest.synapses,
                fullest.memory_bytes,
                fullest.synapse_entries,
                f"{fullest.share_of(board):.0%}",
            ]
        )
    print_table(
        ["population", "neurons", "cores", "fullest core: neurons", "synapses", "bytes", "entries", "memory"], rows
    )
    print_table(
        ["rule", "tightest at", "value", "limit"], ([c.rule, c.where, c.value, c.limit] for c in placement.checks)
    )
    print_table(
        ["gateway, on an embedded core", "spike counters", "bytes"],
        ([gateway.name, gateway.spike_counters, gateway.memory_bytes] for gateway in placement.gateways),
    )
    print_table(
        ["message, once a block", "goes to", "values"],
        ([message.what, "chip" if message.to_chip else "host", message.values] for message in placement.traffic),
    )
    results.print(f"On the host: {', '.join(placement.on_host)}.")
    if len(placement.cores) > board.cores_per_chip:
        results.print(
            "It spans several chips. Lava refuses a gateway whose neurons fall on two of them, "
            "and only Intel's compiler knows where they fall."
        )


def _print_words(model: Model) -> None:
    """Print how much of its integer range each quantity uses, and the saturations in the probe."""
    reports = {name: member.compiled.report for name, member in model.members.items() if member.compiled}
    print_table(
        ["stage", "quantity", "scale", "used", "available", "share"],
        (
            [
                model.stage_name(name, use.stage),
                use.quantity,
                use.scale,
                use.used,
                use.available,
                f"{use.used / use.available:.1%}",
            ]
            for name, report in reports.items()
            for use in report.words
        ),
    )
    results.print("For a signal, 'used' is the worst case over all inputs.")
    counts = ", ".join(
        f"{model.stage_name(name, stage)} {count}"
        for name, report in reports.items()
        for stage, count in report.saturations.items()
    )
    results.print(f"Saturations in {PROBE_BLOCKS} learning blocks of full-range input: {counts}.")
