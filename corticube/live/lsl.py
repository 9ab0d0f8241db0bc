"""Lab Streaming Layer's library, our outlets, and what a stream's description says."""

import math
from collections.abc import Sequence
from typing import Any

from corticube.live.timeline import Pace
from reference.errors import InputError, import_extra

OWN_TYPES = ("Decisions", "Triggers")
_PACE = "corticube_replay"


def library() -> Any:
    """Import and return pylsl, which is an extra."""
    return import_extra("pylsl", "live", "Lab Streaming Layer")


def outlet(
    name: str,
    kind: str,
    channels: Sequence[str],
    rate_hz: float,
    form: str,
    unit: str = "",
    states: Sequence[str] = (),
    pace: Pace | None = None,
) -> Any:
    """Open an LSL outlet whose description lists its channels, and any states and pace."""
    lsl = library()
    try:
        name.encode()  # before pylsl does, since a half-made StreamInfo prints to standard output as it goes
    except UnicodeEncodeError:
        raise InputError("The name to publish under is not UTF-8. Give another with --name.") from None
    info = lsl.StreamInfo(name, kind, len(channels), rate_hz, form, f"corticube-{name}")
    listed = info.desc().append_child("channels")
    for channel in channels:
        listed.append_child("channel").append_child_value("label", channel).append_child_value("unit", unit)
    for state in states:
        info.desc().append_child_value("state", state)
    if pace:
        stated = info.desc().append_child(_PACE)
        stated.append_child_value("speed", repr(pace.speed)).append_child_value("origin_s", repr(pace.origin_s))
    return lsl.StreamOutlet(info)


def pace_of(info: Any) -> Pace:
    """Return the pace that a replay states in its description. Any other stream runs in real time."""
    stated = info.desc().child(_PACE)
    try:
        speed, origin_s = float(stated.child_value("speed")), float(stated.child_value("origin_s"))
    except ValueError:
        return Pace()
    return Pace(speed, origin_s) if 0 < speed < math.inf and math.isfinite(origin_s) else Pace()


def described(info: Any, field: str) -> list[str]:
    """Return one field, such as "label", of each channel in a stream's description."""
    values = []
    channel = info.desc().child("channels").child("channel")
    while not channel.empty():
        values.append(channel.child_value(field))
        channel = channel.next_sibling("channel")
    return values
