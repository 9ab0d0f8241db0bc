"""When each sample of one source was taken, on this machine's clock, how fast they arrive, and where some were lost.

A sample's delay is its stamp less its place in the count. A loss raises the delay for good. A backlog that is stamped
as it is sent raises it too, and then takes it back. So after a jump, samples are held until one of the two is likely.
They cannot be held until it is certain, so `Backlog` goes on doubting. Timestamps never cut blocks.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reference.arrays import Floats

# A jump is taken for a loss once the delay has gone this long without falling by this much.
_SETTLE_S = 0.25
FALL_S = 0.025
# A backlog on its way is taken to pause for less than this.
STEADY_S = 3.0
STALE_BLOCKS = 2
# Fewer samples than this share of the nominal rate, over this long, make a stream slow.
_SLOW_SHARE = 0.6
_RATE_WINDOW_S = 3.0


@dataclass(frozen=True)
class Pace:
    """Converts between a source's stamps and its clock.

    A replay stamps its samples at the recording's own pace, so its stamps run `speed` times as fast as its clock.
    """

    speed: float = 1.0
    origin_s: float = 0.0  # when the two agreed

    def stamp_s(self, clock_s: float) -> float:
        return self.origin_s + (clock_s - self.origin_s) * self.speed

    def clock_s(self, stamp_s: float) -> float:
        return self.origin_s + (stamp_s - self.origin_s) / self.speed


@dataclass(frozen=True)
class SourceClock:
    offset_s: float  # this machine's clock less the source's. There is no default: two machines may be days apart.
    pace: Pace

    def among_markers_s(self, stamp_s: float) -> float:
        """Return a sample's stamp on the time scale of the markers' stamps."""
        return stamp_s + self.offset_s

    def taken_s(self, stamp_s: float) -> float:
        """Return when the sample with this stamp came to be, on this machine's clock."""
        return self.pace.clock_s(stamp_s) + self.offset_s

    def stamp_s(self, taken_s: float) -> float:
        return self.pace.stamp_s(taken_s - self.offset_s)


class Chunk(NamedTuple):
    samples: Floats  # (any number, the model's channels), in volts or counts
    stamps_s: Floats  # as the source gave them, so that a new estimate of the offset cannot look like a gap
    clock: SourceClock


class TimedSamples(NamedTuple):
    samples: Floats
    stamps_s: Floats  # with bunches and backlogs spread over the time that they took
    cautious_s: Floats  # the same, but never later than the source's own stamps: for telling the age
    delays_s: Floats  # of `stamps_s`
    held_s: Floats  # for how long each was in doubt
    gaps_s: Floats  # lost just before each


class Timeline:
    def __init__(self, rate_hz: float, channels: int, jitter_s: float) -> None:
        """Start an empty timeline. Jumps of up to `jitter_s` are put down to the stamping."""
        self._period_s = 1 / rate_hz
        self._jitter_s = jitter_s
        self._samples = np.empty((0, channels))
        self._delays_s = np.empty(0)
        self._arrivals_s = np.empty(0)
        self._released = 0
        self._level_s = math.nan  # the delay that means no loss
        self._level_before_s = self._first_s = math.nan  # the level before the present bunch, and its first delay
        self._previous_s = -math.inf

    @property
    def is_holding(self) -> bool:
        return bool(len(self._samples))

    def add(self, chunk: Chunk, now_s: float) -> None:
        samples, stamps_s, clock = chunk
        places_s = (self._released + len(self._samples) + np.arange(len(samples))) * self._period_s
        if math.isnan(self._level_s):
            self._level_s = clock.stamp_s(now_s) - places_s[-1]
        self._samples = np.concatenate([self._samples, samples])
        self._delays_s = np.concatenate([self._delays_s, stamps_s - places_s])
        self._arrivals_s = np.concatenate([self._arrivals_s, np.full(len(samples), now_s)])

    def release(self, now_s: float) -> TimedSamples:
        """Remove and return all the samples before the first jump that is still in doubt."""
        least_s = np.minimum.accumulate(self._delays_s[::-1])[::-1]
        gaps_s = []
        levels_s = []
        for index, (delay_s, low_s) in enumerate(zip(self._delays_s.tolist(), least_s.tolist(), strict=True)):
            jump_s = low_s - self._level_s if self._released + index else 0.0
            if jump_s > self._jitter_s:
                if not self._has_settled(index, low_s, now_s):
                    break
                self._level_s = self._level_before_s = low_s
            gaps_s.append(jump_s if jump_s > self._jitter_s else 0.0)
            self._follow(delay_s, low_s)
            levels_s.append(self._level_s)
        count = len(gaps_s)
        places_s = (self._released + np.arange(count)) * self._period_s
        timed = TimedSamples(
            self._samples[:count],
            places_s + levels_s,
            places_s + least_s[:count],
            np.array(levels_s),
            now_s - self._arrivals_s[:count],
            np.array(gaps_s),
        )
        self._samples = self._samples[count:]
        self._delays_s = self._delays_s[count:]
        self._arrivals_s = self._arrivals_s[count:]
        self._released = self._released + count
        return timed

    def _has_settled(self, jump: int, low_s: float, now_s: float) -> bool:
        """Return whether a jump of the delay has lasted long enough to be taken for a loss.

        Silence says little, and a delay that has risen again needs time to come back, if a backlog only paused.
        """
        if now_s - self._arrivals_s[-1] >= STEADY_S:
            return True
        fell = jump + int(np.argmax(self._delays_s[jump:] <= low_s + FALL_S))
        since_s = self._delays_s[fell:]
        # Within a bunch, the delay falls by a period per sample.
        bunch_ends_s = since_s[np.append(np.diff(since_s) > -self._period_s / 2, True)]
        wait_s = STEADY_S if bunch_ends_s.max() > low_s + self._jitter_s else _SETTLE_S
        return min(self._arrivals_s[-1] - self._arrivals_s[fell], len(since_s) * self._period_s) >= wait_s

    def _follow(self, delay_s: float, low_s: float) -> None:
        """Move the level along with drift and jitter, since no source keeps its nominal rate exactly.

        A bunch shares the stamp of its last sample or of its first. The true one is the one that continues the count.
        """
        if delay_s > self._previous_s - self._period_s / 2:  # the stamp has moved on, which ends a bunch
            self._level_before_s = self._level_s
            self._first_s = delay_s
        first_is_true = abs(self._first_s - self._level_before_s) < abs(low_s - self._level_before_s)
        self._level_s = self._first_s if first_is_true else low_s
        self._previous_s = delay_s


class ArrivalWatch:
    """Watches when samples arrive, to tell a stream that has stopped or runs slow."""

    def __init__(self, rate_hz: float, block_s: float, now_s: float) -> None:
        self._rate_hz = rate_hz
        self._block_s = block_s
        self.last_arrival_s = now_s
        self._arrivals: deque[tuple[float, int]] = deque()  # each time, and the count of samples by then
        self._count = 0

    def is_stale(self, now_s: float) -> bool:
        return now_s - self.last_arrival_s >= STALE_BLOCKS * self._block_s

    @property
    def is_slow(self) -> bool:
        (first_s, first), (last_s, last) = self._arrivals[0], self._arrivals[-1]
        return last_s - first_s >= _RATE_WINDOW_S and last - first < _SLOW_SHARE * self._rate_hz * (last_s - first_s)

    def add(self, samples: int, now_s: float) -> None:
        self._count = self._count + samples
        self.last_arrival_s = now_s
        self._arrivals.append((now_s, self._count))
        while len(self._arrivals) > 2 and now_s - self._arrivals[1][0] >= _RATE_WINDOW_S:
            self._arrivals.popleft()

    def forget_rate(self) -> None:
        self._arrivals.clear()
