"""Options that had no effect on how a recording was read. To pass over one would mislead."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from corticube.data.channels import some
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import Signals
from corticube.data.reading.units import COUNT
from corticube.data.tracks import full_name
from corticube.support.text import DETECT
from reference.errors import warn

_TEXT_ENDINGS = (".csv", ".tsv", ".txt")


def unheeded(signals: Signals, options: ReadOptions) -> dict[str, str]:
    """Return a message for each option that had no effect on this file."""
    rates_hz = {channel.rate_hz for channel in signals.channels}
    found = {}
    if options.rate_hz and not any(math.isclose(rate_hz, options.rate_hz, rel_tol=1e-3) for rate_hz in rates_hz):
        found["rate"] = f"--rate {options.rate_hz:g}", f"states {max(rates_hz):g} Hz. --resample changes the rate."
    if options.variable:
        found["variable"] = f"--variable {options.variable}", "holds one signal. --channels picks among its channels."
    if options.axes:
        found["axes"] = "--axes", "is no array whose axes are in doubt. Leave it out."
    if options.time_unit:
        found["time_unit"] = f"--unit {options.time_unit}", "has no spike times whose unit is in doubt. Leave it out."
    if signals.counted and options.unit not in (None, COUNT):
        found["unit of samples"] = f"--unit {options.unit}", "holds spike times, which are counted. Leave it out."
    if options.encoding != DETECT and not any(file.suffix.lower() in _TEXT_ENDINGS for file in signals.files):
        found["encoding"] = "--encoding", "is no text, and has no table beside it. Leave it out."
    for role, title in options.columns.items():
        why = f"has no such column that can play that role. {what_else(signals)}"
        if role in ("label", "state") and full_name(title, signals.tracks):
            why = f"has that as a track, from which --trigger {title} takes the labels."
        found[role] = f"--column {role}={title}", why
    return {
        option: f"{given} has no effect: {signals.name} {why}".strip()
        for option, (given, why) in found.items()
        if option not in signals.heeded
    }


def applicable(signals: Signals, options: ReadOptions) -> ReadOptions:
    """Return the options without a unit that would scale the counts of spike times."""
    return replace(options, unit=None) if signals.counted else options


def what_else(signals: Signals) -> str:
    """Return a message that lists the file's tracks, for a user who names a column or trigger that is not there."""
    tracks = f"Its tracks are: {some(list(signals.tracks), 20)}." if signals.tracks else "It has no tracks."
    return f"{tracks} {signals.label_hint}".strip()


def warn_of_unheeded(by_recording: Sequence[Mapping[str, str]]) -> None:
    """Warn of each option that had no effect on any of the recordings that were read together."""
    for option, message in by_recording[0].items() if by_recording else ():
        if all(option in messages for messages in by_recording):
            warn(message)
