"""Where outputs go: an LSL stream, a CSV file, and for a trigger a marker and a serial port."""

import contextlib
import csv
import math
from pathlib import Path
from typing import Any

from corticube.decoding.decision import Decision, as_row
from corticube.live import lsl
from corticube.live.session import HEALTH, Output
from corticube.model import Model
from corticube.support.output import as_text
from reference.errors import BackendError, InputError, import_extra

TRIGGER_MARKER = "trigger"
TRIGGER_BYTE = b"T"
_SERIAL_TIMEOUT_S = 0.02


class Publisher:
    """Sends each output over LSL, and each trigger as a marker and to any serial port."""

    def __init__(
        self, stack: contextlib.ExitStack, model: Model, name: str, triggers: bool, port: str | None, baud: int
    ) -> None:
        self._model = model
        self._states = list(model.states)
        channels = ["time_s", "health", "state", "satisfaction", *model.trajectory]
        self._decisions = lsl.outlet(name, "Decisions", channels, 0, "double64", states=self._states)
        self._triggers = lsl.outlet(f"{name}-triggers", "Triggers", ["trigger"], 0, "string") if triggers else None
        self._serial = stack.enter_context(_open_serial(port, baud)) if port else None

    def publish(self, output: Output) -> None:
        """Send one output. Its trigger goes first, since that acts on the person."""
        if output.trigger:
            self._stimulate()
        decision = output.decision
        state = self._states.index(decision.state) if decision and decision.state is not None else math.nan
        satisfied = math.nan if decision is None or decision.satisfied is None else float(decision.satisfied)
        path = list(decision.trajectory.values()) if decision else [math.nan] * len(self._model.trajectory)
        self._decisions.push_sample([output.time_s, HEALTH.index(output.health), state, satisfied, *path])

    def _stimulate(self) -> None:
        if self._serial:
            try:
                self._serial.write(TRIGGER_BYTE)
            except OSError as error:
                raise BackendError(
                    f"The trigger could not be sent to {self._serial.port}: {error}. The session has ended."
                ) from error
        assert self._triggers
        self._triggers.push_sample([TRIGGER_MARKER])


class Log:
    """Writes a CSV row for each output. Each row is on disk as soon as it is written."""

    def __init__(self, stack: contextlib.ExitStack, model: Model, path: Path) -> None:
        blank = Decision(
            0,
            None,
            dict.fromkeys(model.states, 0.0),
            dict.fromkeys(model.trajectory, 0.0),
            True if model.has_critic else None,
            False,
            False,
        )
        names = [*as_row(blank), "health", "gap_s", "trigger", "latency_ms"]
        try:
            self._file = stack.enter_context(path.open("x", newline="", encoding="utf-8", buffering=1))
        except OSError as error:
            raise InputError(f"{path} cannot be created: {error.strerror}.") from None
        self._writer = csv.DictWriter(self._file, names, lineterminator="\n")
        self._writer.writeheader()

    def add(self, output: Output, latency_ms: float | None) -> None:
        row = as_row(output.decision) if output.decision else {}
        row |= {"time_s": round(output.time_s, 6), "health": output.health, "gap_s": round(output.gap_s, 6)}
        row |= {"trigger": int(output.trigger), "latency_ms": latency_ms and round(latency_ms, 3)}
        try:
            self._writer.writerow({name: as_text(value) for name, value in row.items()})
        except OSError as error:
            raise InputError(
                f"{self._file.name} cannot be written: {error.strerror}. The session has ended."
            ) from error


def _open_serial(port: str, baud: int) -> Any:
    serial = import_extra("serial", "live", "A serial trigger")
    try:
        return serial.Serial(port, baud, write_timeout=_SERIAL_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"The serial port {port} cannot be opened: {error}.") from None
