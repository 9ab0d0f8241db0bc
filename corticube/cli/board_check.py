"""`check-board`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from corticube.cli.options import Host, Json, LoihiGen
from corticube.cli.terminal import print_json, print_table, results
from corticube.decoding.backends import BACKENDS, LOIHI2
from corticube.model.file import load_model
from corticube.support.output import check_destination


def check_board(
    model: Annotated[
        Path | None, typer.Argument(help="A compiled model, to run at the end against fixed and the clock.")
    ] = None,
    backend: Annotated[
        str, typer.Option(help="loihi2 for a board (untested on hardware), or lava for the CPU simulator.")
    ] = LOIHI2,
    out: Annotated[
        Path | None,
        typer.Option(metavar="BOARD.toml", help="Write a file for compile --board and profile --coefficients."),
    ] = None,
    host: Host = None,
    loihi_gen: LoihiGen = None,
    as_json: Json = False,
) -> None:
    """Try each thing that corticube assumes of the chip, and calibrate a board."""
    from corticube.checking.board import board_verdict

    if out:
        check_destination(out, [model] if model else [])
    verdict = board_verdict(backend, out, load_model(model) if model else None)
    if as_json:
        print_json(verdict)
    else:
        _show(verdict, out)
    if not verdict["passed"]:
        raise typer.Exit(1)


def _show(verdict: dict[str, Any], out: Path | None) -> None:
    checks = verdict["checks"]
    print_table(
        ["check", "result", "seen", "needed by"],
        ([check["name"], check["status"], check["seen"], check["needed_by"]] for check in checks),
    )
    if calibration := verdict["calibration"]:
        _show_calibration(calibration)
    held = f"{sum(check['passed'] for check in checks)} of {len(checks)} assumptions held on {verdict['checked_on']}."
    results.print(f"\n{'PASSED' if verdict['passed'] else 'FAILED'}: {held}")
    for check in checks:
        if check["name"] in verdict["failed"]:
            results.print(f"{check['name']} ({check['status']}): {check['assumption']}. Affects {check['needed_by']}.")
    if verdict["left_out"]:
        results.print(f"No C compiler works here, so these were not tried: {', '.join(verdict['left_out'])}.")
    if not BACKENDS[verdict["backend"]].on_board:
        results.print("This says nothing about a chip. On a board, use --backend loihi2.")
    if out:
        results.print(f"Wrote {out}, with the widths found and {'the' if calibration else 'no'} calibration.")


def _show_calibration(calibration: dict[str, Any]) -> None:
    print_table(
        ["calibrated on this board", "low", "high"],
        ([name, cost["low"], cost["high"]] for name, cost in calibration["coefficients"].items()),
    )
    results.print(
        f"The fit leaves {calibration['time_misfit']:.0%} of the times and {calibration['energy_misfit']:.0%} "
        "of the powers unexplained."
    )
    if calibration["uncalibrated"]:
        results.print(f"These keep their published values: {', '.join(calibration['uncalibrated'])}.")
