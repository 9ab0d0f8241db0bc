"""Arguments and options that several commands share."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from corticube.decoding.modes import ADAPTATIONS
from corticube.support.names import split_names
from corticube.support.output import check_destination
from corticube.support.settings_files import parse_assignments, read_settings_file
from lava_processes.runtime.extension import GENERATION_VARIABLE, HOST_VARIABLE
from reference.errors import InputError
from reference.settings import PRESETS, flatten


def _set_host(host: str | None) -> None:
    if host:
        os.environ[HOST_VARIABLE] = host


def _set_generation(generation: str | None) -> None:
    if generation:
        os.environ[GENERATION_VARIABLE] = generation


ModelPath = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file, trained or compiled.")]
CompiledPath = Annotated[Path, typer.Argument(metavar="COMPILED", help="A compiled model file.")]
RecordingPath = Annotated[Path, typer.Argument(metavar="REC", help="A recording.")]
RecordingPaths = Annotated[list[Path], typer.Argument(metavar="REC...", help="Recordings.")]
Backend = Annotated[
    str | None,
    typer.Option(help="nest, float, fixed, lava, or loihi2 (untested on hardware). By default fixed if compiled."),
]
ModelOut = Annotated[Path, typer.Option(help="The model file to write.")]
States = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=LABEL[,LABEL]", help="A state and its event labels; rest first. By default each label."),
]
Trajectory = Annotated[
    list[str] | None, typer.Option(metavar="NAME[,NAME]", help="Columns or channels to decode as continuous values.")
]
Electrodes = Annotated[str | None, typer.Option(help="An electrodes table, an MNE montage, or wimagine.")]
TestLast = Annotated[int, typer.Option(help="How many of the last recordings to test on.")]
Preset = Annotated[str | None, typer.Option(help=f"One of: {', '.join(PRESETS)}.")]
Config = Annotated[Path | None, typer.Option(help="A TOML file of settings.")]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting, such as reservoir.size=1500.")
]
Feedback = Annotated[bool, typer.Option("--feedback", help="Let the critic overturn the actor's choice.")]
HoldDead = Annotated[
    bool,
    typer.Option(
        "--hold-dead-channels", help="Hold a channel that stays dead at its training level, and go on learning."
    ),
]
Adapt = Annotated[list[str] | None, typer.Option(help=f"Learn while decoding: {', '.join(ADAPTATIONS)}.")]
Host = Annotated[
    str | None,
    typer.Option(
        metavar="slurm[:PARTITION[:BOARD]]|ADDRESS",
        help="For loihi2: the board's host. By default slurm.",
        callback=_set_host,
    ),
]
LoihiGen = Annotated[
    str | None,
    typer.Option(
        "--loihi-gen",
        help="For loihi2: the chips' generation, such as N3C1. By default LOIHI_GEN, or N3B3.",
        callback=_set_generation,
    ),
]
Report = Annotated[Path | None, typer.Option(help="Also write an HTML report here.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON alone.")]


def gather_settings(config: Path | None, assignments: list[str] | None) -> dict[str, Any]:
    """Return the settings of --config and --set by their dotted keys. Those of --set win."""
    from_file = read_settings_file(config) if config else {}
    return dict([*flatten(from_file), *flatten(parse_assignments(assignments or []))])


def parse_names(words: list[str] | None) -> list[str] | None:
    return split_names(words) if words else None


def require_split(recordings: list[Path], test_last: int, least: int = 1) -> int:
    """Refuse a --test-last that does not split the recordings. Return how many are left for training."""
    if not least <= test_last < len(recordings):
        raise InputError(
            f"--test-last {test_last} does not split {len(recordings)} recording(s) into training and test ones. "
            "Give more recordings, or another number."
        )
    return len(recordings) - test_last


def parse_states(words: list[str] | None) -> dict[str, list[str]] | None:
    """Turn the words of --state into each state's labels, or None if there are none."""
    states: dict[str, list[str]] = {}
    for word in words or []:
        name, _, labels = word.partition("=")
        if not name.strip() or not labels.strip():
            raise InputError(f"--state {word} is incomplete. Write NAME=LABEL, as in move=T1,T2.")
        states.setdefault(name.strip(), []).extend(label.strip() for label in labels.split(","))
    return states or None


def start_report(path: Path | None, inputs: list[Path]) -> Callable[..., None]:
    """Check the report's path now, and return the function that writes the page once the work is done."""
    if path is None:
        return lambda *_, **__: None
    from corticube.report.decoder_page import write_report  # matplotlib is slow to load

    check_destination(path, inputs)
    return functools.partial(write_report, path)
