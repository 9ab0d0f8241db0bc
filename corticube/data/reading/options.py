"""What a user can say about how to read a recording. `corticube.read` describes each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from corticube.data.reading.units import COUNT, HERTZ, SECONDS_PER, volts_per
from corticube.support.text import DETECT, check_encoding
from reference.errors import InputError, suggest

ROLES = (
    "onset",
    "duration",
    "label",
    "time_s",
    "state",
    "satisfaction",
    "update_actor",
    "update_critic",
    "update_reinforcement",
    "label_mask",
)
EVENT_ROLES = ("onset", "duration", "label")
TRACK_ROLES = ROLES[ROLES.index("satisfaction") :]
UNIT_ROLE = "unit"  # of a table with a row for each spike
AXES = ("trials", "channels", "samples")


@dataclass(frozen=True)
class ReadOptions:
    channels: tuple[str, ...] = ()
    rate_hz: float | None = None
    unit: str | None = None
    variable: str | None = None
    resample_hz: float | None = None
    trigger: str | None = None
    events: Path | None = None
    labels: Path | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    start_s: float | None = None
    stop_s: float | None = None
    encoding: str = DETECT
    axes: tuple[str, ...] = ()
    needed: tuple[str, ...] = ()  # the channels of the model that the recording is read for
    time_unit: str | None = None  # of spike times; it is given as `unit`

    @property
    def has_counts(self) -> bool:
        """Return whether the user says that the numbers are spike counts or firing rates."""
        return self.unit in (COUNT, HERTZ)

    def __post_init__(self) -> None:
        check_encoding(self.encoding)
        if self.unit in SECONDS_PER:
            object.__setattr__(self, "time_unit", self.unit)
            object.__setattr__(self, "unit", None)
        if self.axes and (len(set(self.axes) & set(AXES)) < max(2, len(self.axes)) or "samples" not in self.axes):
            raise InputError(
                f"{','.join(self.axes)} is no order of axes. Write one such as --axes {','.join(AXES)} "
                "or --axes samples,channels."
            )
        for role in self.columns:
            if role not in (*ROLES, UNIT_ROLE):
                raise InputError(f"A column cannot play the role {role}. {suggest(role, (*ROLES, UNIT_ROLE))}")
        if self.unit is not None and self.unit not in (COUNT, HERTZ) and volts_per(self.unit) is None:
            raise InputError(
                f"{self.unit} is no unit of voltage. Choose from: V, mV, uV, nV, pV; or {COUNT} or {HERTZ} for spikes, "
                "and s, ms or us for their times."
            )
        for rate_hz in (self.rate_hz, self.resample_hz):
            if rate_hz is not None and not 0 < rate_hz < math.inf:
                raise InputError(f"A sampling rate must be above zero, not {rate_hz}.")
        for time_s in (self.start_s, self.stop_s):
            if time_s is not None and not math.isfinite(time_s):
                raise InputError(f"--start and --stop take a time in seconds, not {time_s}.")
