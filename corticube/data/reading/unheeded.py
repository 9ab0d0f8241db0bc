"""Options that had no effect on how a recording was read. To pass over one would mislead."""

import math
from collections.abc import Mapping, Sequence

from corticube.data.channels import some
from corticube.data.reading.options import ReadOptions
from corticube.data.reading.signals import Signals
from corticube.data.tracks import full_name
from corticube.support.text import DETECT
from reference.errors import InputError, warn

_TEXT_ENDINGS = (".csv", ".tsv", ".txt")
_HARMLESS = "encoding"  # it is for any table that may turn up, so a script may well give it for every file


def unheeded(signals: Signals, options: ReadOptions) -> dict[str, str]:
    """For each, the message."""
    rates_hz, found = {each.rate_hz for each in signals.channels}, {}
    if options.rate_hz and not any(math.isclose(each, options.rate_hz, rel_tol=1e-3) for each in rates_hz):
        found["rate"] = f"--rate {options.rate_hz:g}", f"states {max(rates_hz):g} Hz. --resample changes the rate."
    if options.variable:
        found["variable"] = f"--variable {options.variable}", "holds one signal. --channels picks among its channels."
    if options.axes:
        found["axes"] = "--axes", "is no array whose axes are in doubt. Leave it out."
    if options.time_unit:
        found["time_unit"] = f"--unit {options.time_unit}", "has no spike times whose unit is in doubt. Leave it out."
    if options.encoding != DETECT and not any(file.suffix.lower() in _TEXT_ENDINGS for file in signals.files):
        found[_HARMLESS] = "--encoding", "is no text, and has no table beside it. Leave it out."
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


def what_else(signals: Signals) -> str:
    """For one who names a column or trigger that is not there."""
    tracks = f"Its tracks are: {some(list(signals.tracks), 20)}." if signals.tracks else "It has no tracks."
    return f"{tracks} {signals.label_hint}".strip()


def require_heeded(of_each: Sequence[Mapping[str, str]]) -> None:
    """Recordings that are read together share their options, and one that needs an option is enough."""
    for option, message in of_each[0].items() if of_each else ():
        if all(option in each for each in of_each):
            if option != _HARMLESS:
                raise InputError(message)
            warn(message)
