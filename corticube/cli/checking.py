"""`verify` and `inspect`."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

import corticube
from corticube.checking.verification import ALL_BLOCKS, DEFAULT_BLOCKS
from corticube.checking.verification.summary import (
    comparison_rows,
    conclusion,
    decisions_equal,
    headline,
    spike_timing,
    stage_rows,
)
from corticube.cli.options import CompiledPath, Host, Json, LoihiGen, RecordingPath, Report, start_report
from corticube.cli.reading import PLAIN, Reading
from corticube.cli.terminal import print_json, print_table, results
from corticube.data.channels import some
from corticube.data.inspection import describe
from corticube.decoding.backends import LAVA


def _number_or_all(word: str | int) -> str | int:
    try:
        return word if word == ALL_BLOCKS else int(word)
    except ValueError:
        raise typer.BadParameter(f"{word} is neither a whole number nor {ALL_BLOCKS}.") from None


Blocks = Annotated[
    Any,
    typer.Option(
        parser=_number_or_all,
        metavar="N|all",
        help="How many blocks to compare, from the start; all takes the whole recording.",
    ),
]


def verify(
    model: CompiledPath,
    recording: RecordingPath,
    blocks: Blocks = DEFAULT_BLOCKS,
    backend: Annotated[str, typer.Option(help="lava, or loihi2 for a board (untested on hardware).")] = LAVA,
    report: Report = None,
    host: Host = None,
    loihi_gen: LoihiGen = None,
    reading: Reading = PLAIN,
    as_json: Json = False,
    show_all: Annotated[bool, typer.Option("--all", help="Print every comparison, and the spikes' timing.")] = False,
) -> None:
    """Compare NEST, float, fixed and Lava block for block."""
    if not show_verdict(model, recording, blocks, report, backend, reading, as_json, show_all)["passed"]:
        raise typer.Exit(1)


def show_verdict(
    model: Path,
    recording: Path,
    blocks: Any,
    report: Path | None,
    backend: str = LAVA,
    reading: Reading = PLAIN,
    as_json: bool = False,
    show_all: bool = False,
) -> dict[str, Any]:
    """Verify a compiled model on a recording, print the verdict, write the report if asked, and return the verdict."""
    page = start_report(report, [model, recording])
    decoder = corticube.load(model)
    (source,) = reading.open([recording], decoder.channels, outputs=[report])
    verdict = corticube.verify(decoder, source, blocks=blocks, backend=backend)
    if as_json:
        print_json(verdict)
    else:
        print_table(*(comparison_rows(verdict["comparisons"]) if show_all else stage_rows(verdict)))
        if remarks := [text for text in (show_all and spike_timing(verdict), decisions_equal(verdict)) if text]:
            results.print("", *remarks, sep="\n")
        results.print(f"\n{headline(verdict).upper()}: {conclusion(verdict)}")
    page(decoder, source, verdict=verdict)
    return verdict


def inspect(recording: RecordingPath, reading: Reading = PLAIN, as_json: Json = False) -> None:
    """Show what was understood of a recording."""
    found = describe(recording, reading.options_for([recording])[0])
    if as_json:
        print_json(found)
        return
    lines = {
        "Length": f"{found['duration_s']:g} s at {found['rate_hz']:g} Hz" + ", simulated" * found["simulated"],
        "Starts": found["start_s"]
        and f"at {found['start_s']:.12g} s on the file's clock, which tables and decisions keep",
        f"{len(found['channels'])} channels": ", ".join(found["channels"]),
        "Units": ", ".join(f"{unit} ({count})" for unit, count in found["units"].items()),
        "Dropped": ", ".join(f"{channel['name']} ({channel['reason']})" for channel in found["dropped_channels"]),
        "Positions": f"for {found['channels_with_positions']} channels",
        "Mains": found["mains_hz"] and f"{found['mains_hz']:g} Hz",
        "Gaps": some([_stretch(gap) for gap in found["gaps"] if gap["duration_s"]], 20),
        "Breaks of unknown length": some([_stretch(gap) for gap in found["gaps"] if not gap["duration_s"]], 20),
        "Marked bad": some([_stretch(span) for span in found["flagged_stretches"]], 20),
        "Label columns": ", ".join(found["tracks"]),
        "Flat, clipped or NaN": ", ".join(f"{name} ({share:.1%})" for name, share in found["suspect_channels"].items()),
        "Flagged blocks": found["flagged_blocks"],
        "Cannot be decoded as it is": " ".join(found["problems"]),
    }
    for title, text in lines.items():
        if text:
            results.print(f"{title}: {text}")
    counts = Counter(event["label"] for event in found["events"])
    if counts:
        print_table(
            ["label", "events", "seconds"],
            ([label, counts[label], s] for label, s in found["seconds_per_label"].items()),
        )
    else:
        results.print(f"No events. {found['label_hint']}".strip())


def _stretch(span: dict[str, float]) -> str:
    return f"{span['duration_s']:g} s " * bool(span["duration_s"]) + f"at {span['onset_s']:g} s"
