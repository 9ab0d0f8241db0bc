"""`profile` and `diff`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import corticube
from corticube.checking.profile import profile_with_timings
from corticube.checking.profile.summary import (
    QUANTITIES,
    chip_notes,
    comparison_rows,
    cost_rows,
    latency_rows,
    microcontroller_note,
    microcontroller_rows,
)
from corticube.cli import options
from corticube.cli.reading import PLAIN, Reading
from corticube.cli.terminal import print_json, print_table, results
from corticube.support.settings_files import read_settings_file
from corticube.support.text import read_text
from profiling.figures import compare_profiles
from reference.errors import InputError


def profile(
    model: options.CompiledPath,
    recording: options.RecordingPath,
    backend: options.Backend = None,
    blocks: Annotated[int | None, typer.Option(help="How many blocks to time. By default 500; 20 on lava.")] = None,
    coefficients: Annotated[Path | None, typer.Option(help="A TOML file of costs, as check-board writes.")] = None,
    report: options.Report = None,
    host: options.Host = None,
    loihi_gen: options.LoihiGen = None,
    as_json: options.Json = False,
    reading: Reading = PLAIN,
) -> None:
    """Measure latency, model time and energy on the chip, and compare with a CPU and a microcontroller."""
    page = options.start_report(report, [model, recording])
    decoder = corticube.load(model, backend=backend)
    (source,) = reading.open([recording], decoder.channels, outputs=[report])
    found, timings = profile_with_timings(
        decoder, source, blocks, read_settings_file(coefficients) if coefficients else None
    )
    if as_json:
        print_json(found)
    else:
        print_profile(found)
    page(decoder, source, profiled=(found, timings))


def print_profile(found: dict[str, Any]) -> None:
    results.print(
        f"Measured over {found['blocks']} blocks of {found['block_ms']:.1f} ms, "
        f"in {found['latency']['startup']['basis']}:"
    )
    print_table(*latency_rows(found))
    print_table(*cost_rows(found))
    for quantity in QUANTITIES:
        print_table(*comparison_rows(found, quantity))
    if "unavailable" not in (third := found["system"]["microcontroller"]):
        print_table(*microcontroller_rows(third))
    results.print("", *chip_notes(found), microcontroller_note(third), "", sep="\n")
    results.print(found["system"]["verdict"], style="bold")


def diff(
    before: Annotated[Path, typer.Argument(help="The JSON of an earlier profile.")],
    after: Annotated[Path, typer.Argument(help="The JSON of a later one.")],
    tolerance: Annotated[float, typer.Option(min=0, help="The share by which a figure may grow.")] = 0.25,
) -> None:
    """Compare two profiles; exit 1 on a regression."""
    try:
        changes = compare_profiles(json.loads(read_text(before)), json.loads(read_text(after)), tolerance)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{before} and {after} must both be the output of profile --json ({error}).") from error
    if not changes:
        raise InputError(f"{before} and {after} share no figure. Both must be the output of profile --json.")
    if regressed := [change for change in changes if change.regressed]:
        print_table(
            ["regressed", "before", "after", "unit"], ([c.figure, c.before, c.after, c.unit] for c in regressed)
        )
    results.print(f"{len(regressed)} of {len(changes)} figures grew by more than {tolerance:.0%}.")
    if regressed:
        raise typer.Exit(1)
