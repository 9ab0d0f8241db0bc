"""Tells the operator what is going wrong while there is still time to put it right."""

import warnings
from collections import Counter

from corticube.decoding.amplitudes import warn_of_ratio
from corticube.decoding.decoder import runtime_of
from corticube.live.session import FLAGGED, LATE, MISSCALED, SLOW, LiveSession, Output
from corticube.live.timeline import STEADY_S
from reference.errors import InputWarning

_NO_LESSON_S = 30.0


class Alerts:
    """Dead channels and saturations are warned of by the decoder's own tally, as in `decode`."""

    def __init__(self, session: LiveSession) -> None:
        self._session, self._tally = session, runtime_of(session.decoder).tally
        self._updates = self._tally.updates
        self._untaught: Counter[str] = Counter()  # the health of each block since the last update
        self._said: set[str] = set()

    def add(self, output: Output, latency_ms: float | None) -> None:
        if latency_ms is None:
            return
        if output.health == LATE:
            self._late(latency_ms, output.backlog_s)
        if not (ratio := self._session.amplitudes.verdict):
            self._said.discard("amplitudes")
        elif "amplitudes" not in self._said:
            self._said.add("amplitudes")
            warn_of_ratio(ratio, "the signal")
        if self._tally.updates > self._updates:
            self._updates = self._tally.updates
            self._untaught.clear()
            self._said.discard("untaught")
        elif self._session.mode.adapts:
            self._untaught[output.health] += 1
            if self._untaught.total() * self._session.block_s >= _NO_LESSON_S and "untaught" not in self._said:
                self._once(
                    "untaught",
                    f"At {output.time_s:.0f} s: adaptation was asked for, and nothing has been learned for "
                    f"{_NO_LESSON_S:g} s. {self._why_untaught()}",
                )

    def summary(self) -> list[str]:
        """At the end of the session."""
        if not self._tally.blocks:
            return []
        self._tally.warn_if_idle(self._session.mode, "this session")
        counts = ", ".join(f"{count:,} in {stage}" for stage, count in self._session.saturations().items())
        return [self._tally.describe(), *([f"Values that saturated: {counts}."] if counts else [])]

    def _late(self, latency_ms: float, backlog_s: float) -> None:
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

    def _why_untaught(self) -> str:
        session, half = self._session, self._untaught.total() / 2
        if self._untaught[FLAGGED] > half:
            hint = "" if session.mode.hold_dead_channels else ", or use --hold-dead-channels"
            return f"Most blocks had a flat, clipped or NaN channel. Check the electrodes{hint}."
        if self._untaught[SLOW] > half:
            return "Samples arrive at far less than the stream's nominal rate. Check the source."
        if self._untaught[MISSCALED] > half:
            return "The amplitudes are far from those of the training. Check the amplifier's gain, and --unit."
        if not session.decoder.states:
            return "This model has only a trajectory, and markers cannot label one."
        if session.mode.supervised:
            return f"No marker named a label of one of the model's states: {', '.join(session.decoder.states)}."
        return "No block had the satisfaction label, or the dissatisfaction, that the rule needs."

    def _once(self, topic: str, message: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            warnings.warn(message, InputWarning, stacklevel=1)
