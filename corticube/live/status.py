"""What the operator is told: the terminal's view, and warnings while there is still time to put things right."""

import math
import warnings
from collections import Counter, deque
from collections.abc import Callable

import numpy as np
from rich.console import Console
from rich.text import Text

from corticube.decoding.amplitudes import warn_of_ratio
from corticube.decoding.decoder import runtime_of
from corticube.decoding.drift import Drift, describe_drift
from corticube.live.session import FLAGGED, LATE, MISSCALED, OK, SLOW, STALE, LiveSession, Output
from corticube.live.timeline import STEADY_S
from reference.errors import InputWarning

_RECENT_BLOCKS = 600
# A source that sends long chunks is late and ok by turns, which would flood the terminal.
_FLICKER_S = 5.0
_NO_UPDATE_S = 30.0
_DRIFT_S = 1.0  # how often the drift is looked at
_DRIFT_STEP = 0.25  # by how many spreads it must change to be printed


class View:
    """Shows the latest output in the terminal, where rich redraws it from a thread of its own.

    Changes of health are also printed, so that a log has them.
    """

    def __init__(self, console: Console, drift: Callable[[], Drift | None] = lambda: None) -> None:
        self._console = console
        self._find_drift = drift
        self._drift = ""
        self._drift_due_s = 0.0
        self._reported_drift = 0.0
        self._last: Output | None = None
        self._latencies_ms: deque[float] = deque(maxlen=_RECENT_BLOCKS)
        self._reported = OK
        self._flickered_s = -math.inf
        self.counts: Counter[str] = Counter()

    def add(self, output: Output, latency_ms: float | None) -> None:
        flickers = {output.health, self._reported} == {OK, LATE}
        if output.health != self._reported and not (flickers and output.time_s - self._flickered_s < _FLICKER_S):
            self._reported = output.health
            self._flickered_s = output.time_s if flickers else self._flickered_s
            self._console.print(f"{output.time_s:.1f} s: the signal is {output.health}.")
        if output.gap_s:
            self._console.print(f"{output.time_s:.1f} s: resumed after a gap of {output.gap_s:.2f} s.")
        if output.time_s >= self._drift_due_s and (drift := self._find_drift()):
            self._drift = describe_drift(drift.as_json())
            self._drift_due_s = output.time_s + _DRIFT_S
            if abs(drift.overall - self._reported_drift) >= _DRIFT_STEP:
                self._reported_drift = drift.overall
                self._console.print(f"{output.time_s:.1f} s: {self._drift}")
        self._last = output
        self.counts.update([output.health, *["triggers"] * output.trigger])
        if latency_ms is not None:
            self._latencies_ms.append(latency_ms)

    def __rich__(self) -> Text:
        last = self._last
        latencies = self._latencies_ms.copy()
        if last is None:
            return Text("Waiting for the first block.")
        decision = last.decision
        words = (
            [decision.state or "", *(f"{value:+.2f}" for value in decision.trajectory.values())] if decision else ["-"]
        )
        median, slow = np.percentile(latencies or [np.nan], [50, 99])
        return Text.assemble(
            f"time      {last.time_s:.1f} s\ndecision  ",
            (" ".join(words), "bold"),
            "  (critic: dissatisfied)" if decision and decision.satisfied is False else "",
            "\nsignal    ",
            (last.health, {OK: "green", STALE: "bold red"}.get(last.health, "yellow")),
            f"\nlatency   {median:.1f} ms, 99th percentile {slow:.1f} ms\n",
            f"drift     {self._drift}\n" if self._drift else "",
            self.summary(),
        )

    def summary(self) -> str:
        return "so far    " + ", ".join(f"{count} {name}" for name, count in self.counts.copy().items())


class Alerts:
    """Warns of late blocks, of wrong amplitudes, and of adaptation that learns nothing.

    Dead channels and saturations are warned of by the decoder's own block counts, as in `decode`.
    """

    def __init__(self, session: LiveSession) -> None:
        self._session = session
        self._block_counts = runtime_of(session.decoder).block_counts
        self._updates = self._block_counts.updates
        self._since_update: Counter[str] = Counter()  # the health of each block since the last update
        self._reported: set[str] = set()

    def add(self, output: Output, latency_ms: float | None) -> None:
        if latency_ms is None:
            return
        if output.health == LATE:
            self._late(latency_ms, output.backlog_s)
        if not (ratio := self._session.amplitudes.verdict):
            self._reported.discard("amplitudes")
        elif "amplitudes" not in self._reported:
            self._reported.add("amplitudes")
            warn_of_ratio(ratio, "the signal")
        if self._block_counts.updates > self._updates:
            self._updates = self._block_counts.updates
            self._since_update.clear()
            self._reported.discard("untaught")
        elif self._session.mode.adapts:
            self._since_update[output.health] += 1
            if self._since_update.total() * self._session.block_s >= _NO_UPDATE_S and "untaught" not in self._reported:
                self._once(
                    "untaught",
                    f"At {output.time_s:.0f} s: adaptation was asked for, and nothing has been learned for "
                    f"{_NO_UPDATE_S:g} s. {self._why_no_update()}",
                )

    def summary(self) -> list[str]:
        """Return the lines to print at the end of the session, and warn if it was to learn and did not."""
        if not self._block_counts.blocks:
            return []
        self._block_counts.warn_if_idle(self._session.mode, "this session")
        counts = ", ".join(f"{count:,} in {stage}" for stage, count in self._session.saturations().items())
        lines = [self._block_counts.describe(), *([f"Values that saturated: {counts}."] if counts else [])]
        drift = runtime_of(self._session.decoder).drift()
        return [*lines, describe_drift(drift.as_json())] if drift else lines

    def _late(self, latency_ms: float, backlog_s: float) -> None:
        """Warn, once for each cause, that a block is late."""
        session = self._session
        if session.stamps_lead and session.stimulation:
            self._once(
                "lead",
                "The stream's timestamps lie in the future, so the signal's age is unknown and no trigger is sent. "
                "Have its source stamp by LSL's local_clock, and start that source again.",
            )
        elif backlog_s:
            self._once(
                "backlog",
                "The stream fell behind or is catching up, so its signal may be older than its timestamps say. It is "
                f"late{', and sends no trigger,' if session.stimulation else ''} until it has kept its nominal rate "
                f"for {STEADY_S:g} s. If this goes on, check the source and its connection to the amplifier.",
            )
        else:
            self._once(
                "late",
                f"A block was decided {latency_ms:,.0f} ms after its last sample. Beyond {1000 * session.max_age_s:.0f}"
                f" ms a block is late{', and sends no trigger' if session.stimulation else ''}. If the source always "
                "takes this long and you accept that, raise --max-age-ms.",
            )

    def _why_no_update(self) -> str:
        """Return the likeliest reason why nothing has been learned of late."""
        session = self._session
        half = self._since_update.total() / 2
        if self._since_update[FLAGGED] > half and runtime_of(session.decoder).frontend.follower:
            return "Most blocks had NaN, or far too few or too many spikes, or repeated. Check the array."
        if self._since_update[FLAGGED] > half:
            hint = "" if session.mode.hold_dead_channels else ", or use --hold-dead-channels"
            return f"Most blocks had a flat, clipped or NaN channel. Check the electrodes{hint}."
        if self._since_update[SLOW] > half:
            return "Samples arrive at far less than the stream's nominal rate. Check the source."
        if self._since_update[MISSCALED] > half:
            return "The amplitudes are far from those of the training. Check the amplifier's gain, and --unit."
        if not session.decoder.states:
            return "This model has only a trajectory, and markers cannot label one."
        if session.mode.supervised:
            return f"No marker named a label of one of the model's states: {', '.join(session.decoder.states)}."
        return "No block had the satisfaction label, or the dissatisfaction, that the rule needs."

    def _once(self, topic: str, message: str) -> None:
        if topic not in self._reported:
            self._reported.add(topic)
            warnings.warn(message, InputWarning, stacklevel=1)
