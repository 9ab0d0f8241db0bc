"""Reads what users bring: recordings, tables and settings files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from corticube.data.reading.assembly import assemble, crop
from corticube.data.reading.formats import open_signals
from corticube.data.reading.formats.mne_objects import from_mne
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.sidecars import with_sidecars
from corticube.data.reading.signals import Signals, as_asked
from corticube.data.reading.unheeded import warn_of_unheeded
from corticube.data.recording import Recording, contents_of
from corticube.support.text import DETECT
from reference.errors import InputError

# A `Recording`, a path, or an MNE `Raw` or `Epochs`, not named here so that MNE loads only when needed.
Source: TypeAlias = Recording | str | os.PathLike[str] | Any
PathLike: TypeAlias = str | os.PathLike[str]


def read(
    path: PathLike,
    *,
    channels: Sequence[str] | None = None,
    rate_hz: float | None = None,
    unit: str | None = None,
    variable: str | None = None,
    resample_hz: float | None = None,
    trigger: str | None = None,
    events: PathLike | None = None,
    labels: PathLike | None = None,
    columns: Mapping[str, str] | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    encoding: str | None = None,
    axes: Sequence[str] | None = None,
) -> Recording:
    """Open a recording with the tables beside it. Where the format allows, the samples stay in the file.

    An argument that has no effect on this file gets an `InputWarning`.

    Parameters
    ----------
    path
        The recording's file or folder.
    channels
        Names or patterns such as "ECOG*". By default every good brain channel.
    rate_hz
        The sampling rate of an array file, which states none. For spike times it is the bins per second; or, from
        5 kHz up, the clock of times that are sample numbers.
    unit
        The true unit of the file's numbers, where it states none or a wrong one. "count" for spike counts, and
        "Hz" for firing rates that are to be turned into counts. "s", "ms" or "us" for spike times.
    variable
        The array, stream or series to read from a file that has several: "struct.field" in a MAT file, or
        "units" for the spike times of an NWB file.
    resample_hz
        Resample causally to this rate. Spike counts are put into bins of that rate.
    trigger
        A channel whose values are the labels, or a variable beside an array that holds them.
        In a vendor's file, one or more lists of events, as in "CueLeft,CueRight".
    events, labels
        A table of events, and a table with a row per block or sample.
    columns
        Which column plays a role, as in ``{"satisfaction": "SATIS"}``.
    start_s, stop_s
        Read only this part, with its events and tracks. A negative time counts from the end.
    encoding
        The encoding of a text recording and of the tables beside it, such as "cp1251", where they are not Unicode.
    axes
        The order of an array's axes, where the file does not tell it, as in ``["trials", "channels", "samples"]``.
    """
    if isinstance(axes, str):
        axes = axes.split(",")
    options = ReadOptions(
        channels=tuple(channels or ()),
        rate_hz=rate_hz,
        unit=unit,
        variable=variable,
        resample_hz=resample_hz,
        trigger=trigger,
        events=None if events is None else Path(events),
        labels=None if labels is None else Path(labels),
        columns=dict(columns or {}),
        start_s=start_s,
        stop_s=stop_s,
        encoding=encoding or DETECT,
        axes=tuple(axes or ()),
    )
    recording = read_recording(Path(path), options)
    warn_of_unheeded([contents_of(recording).unheeded])
    return recording


def survey(path: Path, options: ReadOptions, needed: Sequence[str] = ()) -> Signals:
    """Return all that the file and its sidecars hold, before any channel is picked."""
    signals = open_signals(path, replace(options, needed=tuple(needed)))
    return with_sidecars(as_asked(signals, options.channels or needed), path, options)


def read_recording(path: Path, options: ReadOptions, needed: Sequence[str] = ()) -> Recording:
    """Open a file as a recording, cut to the start and stop in `options`. `needed` are a model's channels."""
    recording = assemble(survey(path, options, needed), options, needed)
    crop(recording, options)
    return recording


def as_recording(source: Source, needed: Sequence[str] = ()) -> Recording:
    """Turn a path or an MNE object into a recording. If a model `needed` channels, only those are picked."""
    if isinstance(source, Recording):
        return source
    if isinstance(source, str | os.PathLike):
        return read_recording(Path(source), ReadOptions(), needed)
    if hasattr(source, "info") and hasattr(source, "annotations"):
        return assemble(from_mne(source, f"the {type(source).__name__} object"), ReadOptions(), needed)
    raise InputError(
        f"Expected a path, an MNE Raw or Epochs, or a corticube.Recording, not {type(source).__name__}. "
        "Wrap an array as corticube.Recording(samples, rate_hz)."
    )


def as_recordings(sources: Source | Sequence[Source], needed: Sequence[str] = ()) -> list[Recording]:
    """Turn one source, or a list of them, into a list of at least one recording."""
    listed = sources if isinstance(sources, list | tuple) else [sources]
    recordings = [as_recording(source, needed) for source in listed]
    if not recordings:
        raise InputError("The list of recordings is empty. Give at least one.")
    return recordings
