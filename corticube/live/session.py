"""From chunks and markers to outputs. It is given a clock, and does no input or output itself."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from corticube.data.recording import DROPOUT_BLOCKS
from corticube.decoding.amplitudes import AmplitudeGuard
from corticube.decoding.decision import Decision
from corticube.decoding.decoder import Decoder, runtime_of, snapshot_of
from corticube.live.backlog import Backlog
from corticube.live.markers import MarkerState
from corticube.live.timeline import STALE_BLOCKS, ArrivalWatch, Chunk, SourceClock, TimedSamples, Timeline
from reference.frontend.rates.rule import FAR
from reference.rules import Mode
from reference.session import UNUSABLE
from reference.trigger import Trigger, TriggerSettings

# Listeners know each by its index, so a new one goes at the end.
HEALTH = OK, FLAGGED, SLOW, STALE, LATE, MISSCALED = "ok", "flagged", "slow", "stale", "late", "misscaled"
_MAX_AGE_WITHOUT_TRIGGER_S = 1.0
_LSL_BUFFER_S = 360.0


@dataclass(frozen=True)
class Stimulation:
    state: str
    cue: str
    settings: TriggerSettings


@dataclass(frozen=True)
class Output:
    time_s: float  # of signal since the first sample, gaps included; it stands still while the signal is stale
    health: str
    decision: Decision | None = None  # a stale output never repeats the last command
    taken_s: float | None = None  # the block's last sample, on this machine's clock
    gap_s: float = 0.0  # lost just before this block
    trigger: bool = False
    backlog_s: float = 0.0  # by which the block may be older than `taken_s` says


class LiveSession:
    """Decodes chunks as they come, and judges the health of each block and whether it triggers."""

    _source: SourceClock  # from the first chunk on

    def __init__(
        self,
        decoder: Decoder,
        mode: Mode,
        stimulation: Stimulation | None,
        clock: Callable[[], float],
        max_age_s: float | None = None,
    ) -> None:
        self.decoder = decoder
        self.mode = mode
        self.stimulation = stimulation
        self._clock = clock
        self.block_s = decoder.block_samples / decoder.rate_hz
        self.max_age_s = max_age_s or (STALE_BLOCKS * self.block_s if stimulation else _MAX_AGE_WITHOUT_TRIGGER_S)
        self.watch = ArrivalWatch(decoder.rate_hz, self.block_s, clock())
        self.markers = MarkerState(snapshot_of(decoder).states, stimulation.cue if stimulation else None)
        self._trigger = Trigger(stimulation.settings if stimulation else TriggerSettings())
        self._waiting = np.empty((0, len(decoder.channels)))
        self._offset_s = self._time_s = self._gap_s = 0.0
        self._quiet_since_s = clock()
        self._stale_outputs = 0
        self._last_taken_s: float | None = None
        self._earlier_saturations: Counter[str] = Counter()
        decoder.reset()
        self._begin_source()

    def take(self, chunk: Chunk | None) -> Iterator[Output]:
        """Take a chunk, and yield an output for each block that can now be decoded.

        Call this also while nothing arrives. It then gives one stale output per block of silence.
        """
        now_s = self._clock()
        if chunk:
            self._source = chunk.clock
            self._timeline.add(chunk, now_s)
            self.watch.add(len(chunk.samples), now_s)
        yield from self._release(now_s)
        silent_blocks = int((now_s - self._quiet_since_s) / self.block_s)
        if silent_blocks >= STALE_BLOCKS + self._stale_outputs:
            self._stale_outputs = silent_blocks - STALE_BLOCKS + 1
            self._trigger.distrust()
            yield Output(self._time_s, STALE)

    def change_source(self) -> Iterator[Output]:
        """Yield what is left of the old source, and prepare for a new one, whose stamps have nothing to do with it."""
        yield from self._release(math.inf)
        self._begin_source()
        self.watch.forget_rate()
        self._trigger.disarm()

    def saturations(self) -> Counter[str]:
        """Return how many values saturated in each stage, over the whole session."""
        return self._earlier_saturations + Counter(runtime_of(self.decoder).saturations())

    def _begin_source(self) -> None:
        jitter_s = DROPOUT_BLOCKS * self.block_s
        self._source_is_new = self._last_taken_s is not None
        self._timeline = Timeline(self.decoder.rate_hz, len(self.decoder.channels), jitter_s)
        self._backlog = Backlog(jitter_s, takes_over=self._source_is_new)
        self.amplitudes = AmplitudeGuard(runtime_of(self.decoder).model)
        self.stamps_lead = False  # the source has stamped the future, so its stamps tell no age

    def _release(self, now_s: float) -> Iterator[Output]:
        """Decode the samples that the timeline no longer holds back, and restart at each gap among them."""
        if not self._timeline.is_holding:
            return
        samples, stamps_s, cautious_s, *_, gaps_s = timed = self._timeline.release(now_s)
        if not len(samples):
            return
        if self._source_is_new and self._last_taken_s is not None:
            gaps_s[0] = self._time_between_sources(self._source.taken_s(stamps_s[0]) - self._last_taken_s)
        self._last_taken_s = self._source.taken_s(float(stamps_s[-1]))
        self._source_is_new = False
        self._quiet_since_s = self._clock()
        self._stale_outputs = 0
        self.stamps_lead |= self._source.taken_s(float(cautious_s[-1])) - self._clock() > self.max_age_s
        for start, stop in itertools.pairwise(sorted({0, *np.flatnonzero(gaps_s).tolist(), len(samples)})):
            if gaps_s[start]:
                self._restart(float(gaps_s[start]))
            yield from self._decode(TimedSamples(*(field[start:stop] for field in timed)))

    def _time_between_sources(self, by_stamps_s: float) -> float:
        """Return the time lost between two sources: by their stamps if that is plausible, or else the silence.

        The stamps also count what died in the old source's buffer. Those that follow no LSL clock are of no use.
        """
        silence_s = self._clock() - self._quiet_since_s
        lost_s = by_stamps_s - 1 / self.decoder.rate_hz
        return lost_s if 0 < lost_s < silence_s + _LSL_BUFFER_S else silence_s

    def _restart(self, gap_s: float) -> None:
        """Start decoding anew after a gap, keeping what was learned. The filters must not join its two sides."""
        self._gap_s += gap_s
        self._offset_s = self._time_s = self._time_s + len(self._waiting) / self.decoder.rate_hz + gap_s
        self._waiting = self._waiting[:0]
        self._earlier_saturations = self.saturations()
        runtime_of(self.decoder).reset(keep_rates=True)
        self.markers.forget()
        self._trigger.distrust()

    def _decode(self, timed: TimedSamples) -> Iterator[Output]:
        """Yield an output for each block that these samples complete, and keep the rest for the next call."""
        length = self.decoder.block_samples
        held = len(self._waiting)
        queue = np.concatenate([self._waiting, timed.samples])
        came_s = self._source.stamp_s(self._quiet_since_s)
        self._waiting = queue[len(queue) - len(queue) % length :]
        for end in range(length, len(queue) + 1, length):
            block = queue[end - length : end]
            last = end - held - 1
            slow = self.watch.is_slow
            marked_s = self._source.among_markers_s(float(timed.stamps_s[last]))
            taken_s = self._source.taken_s(float(timed.cautious_s[last]))
            backlog_s = self._backlog.most_s(came_s, float(timed.delays_s[last]), float(timed.held_s[0]))
            # Half a sample on, so that a marker stamped on this sample counts whichever way it was rounded.
            truth, cue_s = self.markers.advance(marked_s + 0.5 / self.decoder.rate_hz)
            self.amplitudes.see(block)
            fault = SLOW if slow else MISSCALED if self.amplitudes.far else None
            (decision,) = runtime_of(self.decoder).decode([block], [UNUSABLE if fault else truth], self.mode)
            # The age is taken last of all, since decoding takes time too. It never changes a decision or an update.
            if decision.flagged:
                fault = MISSCALED if runtime_of(self.decoder).frontend.array_fault == FAR else FLAGGED
            health = fault or (LATE if self._is_late(taken_s - backlog_s) else OK)
            self._time_s = self._offset_s + decision.time_s
            gap_s, self._gap_s = self._gap_s, 0.0
            fired = self._stimulates(decision, health, marked_s, cue_s)
            yield Output(self._time_s, health, decision, taken_s, gap_s, fired, backlog_s)

    def _is_late(self, taken_s: float) -> bool:
        return self._clock() - taken_s > self.max_age_s or (self.stamps_lead and self.stimulation is not None)

    def _stimulates(self, decision: Decision, health: str, marked_s: float, cue_s: float | None) -> bool:
        """Pass a block and any cue to the trigger, and return whether it fires. Only a trusted block can fire it."""
        if self.stimulation is None:
            return False
        if cue_s is not None:
            self._trigger.arm(cue_s)
        # A source's first moments may look sound only because too little of it has been seen.
        if health != OK or not (self._backlog.was_steady and self.amplitudes.trusted):
            self._trigger.distrust()
            return False
        return self._trigger.fires(marked_s + 1 / self.decoder.rate_hz, decision.state == self.stimulation.state)
