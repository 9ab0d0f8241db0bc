"""The options for reading recordings, which every command that takes one shares."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from corticube.data.reading import read_recording
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.unheeded import warn_of_unheeded
from corticube.data.recording import Recording, contents_of
from corticube.support.output import check_destination
from corticube.support.text import DETECT
from reference.errors import InputError


@dataclass(frozen=True)
class Reading:
    """Holds a command's reading options: those that all recordings share, and a table for each."""

    shared: ReadOptions = field(default_factory=ReadOptions)
    events: Sequence[Path] = ()
    labels: Sequence[Path] = ()

    def options_for(self, paths: Sequence[Path]) -> list[ReadOptions]:
        """Return the options of each recording, with its own tables of events and labels."""
        for flag, tables in (("--events", self.events), ("--labels", self.labels)):
            if tables and len(tables) != len(paths):
                raise InputError(
                    f"There are {len(paths)} recordings and {len(tables)} {flag}. Give one each, in order."
                )
        return [
            replace(
                self.shared,
                events=self.events[n] if self.events else None,
                labels=self.labels[n] if self.labels else None,
            )
            for n in range(len(paths))
        ]

    def open(
        self, paths: Sequence[Path], needed: Sequence[str] = (), outputs: Sequence[Path | None] = ()
    ) -> list[Recording]:
        """Read the recordings. Refuse `outputs` that would overwrite any of their files, or a table beside them."""
        recordings = [read_recording(*pair, needed) for pair in zip(paths, self.options_for(paths), strict=True)]
        warn_of_unheeded([contents_of(recording).unheeded for recording in recordings])
        for output in filter(None, outputs):
            check_destination(output, [file for recording in recordings for file in contents_of(recording).files])
        return recordings


PLAIN = Reading()


def _gather(
    channels: Annotated[str | None, typer.Option(help="Names or patterns, as in C3,C4 or ECOG*.")] = None,
    events: Annotated[list[Path] | None, typer.Option(help="An events table, once per recording.")] = None,
    labels: Annotated[
        list[Path] | None, typer.Option(help="A table with a row per block or sample, once per recording.")
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="ROLE=NAME", help="Names a table's column, as in label=cue.")
    ] = None,
    trigger: Annotated[
        str | None, typer.Option(help="A channel or variable whose values are the labels, or lists of events.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="The sampling rate of an array, or the bins of spike times.")
    ] = None,
    resample: Annotated[
        float | None, typer.Option(metavar="HZ", help="Resample causally, or rebin counts, to this rate.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help="The true unit of the file's numbers, such as uV, count, Hz or ms.")
    ] = None,
    variable: Annotated[
        str | None, typer.Option(help="The array, struct.field, stream or series to read, or NWB's units.")
    ] = None,
    start: Annotated[
        float | None, typer.Option(metavar="S", help="Read from this second; negative counts from the end.")
    ] = None,
    stop: Annotated[float | None, typer.Option(metavar="S", help="Read up to this second.")] = None,
    encoding: Annotated[str, typer.Option(help="Of tables that are not Unicode, such as cp1251 or gbk.")] = DETECT,
    axes: Annotated[str | None, typer.Option(help="An array's axes in order, as in trials,channels,samples.")] = None,
) -> Reading:
    """Collect the reading options of a command line. Its parameters are the options that typer shows."""
    if incomplete := [word for word in column or [] if "=" not in word]:
        raise InputError(f"--column {incomplete[0]} is incomplete. Write ROLE=NAME, as in label=cue.")
    columns = {role.strip(): name.strip() for role, _, name in (word.partition("=") for word in column or [])}
    picked = tuple(name.strip() for name in channels.split(",")) if channels else ()
    return Reading(
        ReadOptions(
            picked,
            rate,
            unit,
            variable,
            resample,
            trigger,
            columns=columns,
            start_s=start,
            stop_s=stop,
            encoding=encoding,
            axes=tuple(axis.strip() for axis in axes.split(",")) if axes else (),
        ),
        events or (),
        labels or (),
    )


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that typer shows the options above in place of its parameter `reading`."""
    shared = inspect.signature(_gather).parameters
    own = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != "reading"]

    @functools.wraps(command)
    def call(**given: Any) -> None:
        reading = _gather(**{name: given.pop(name) for name in shared})
        command(**given, reading=reading)

    parameters = [*own, *shared.values()]
    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call
