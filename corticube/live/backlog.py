"""How much older a signal may be than its stamps say.

A source that stamps on sending hides its backlog. A delay that rose may be a loss or such a backlog, and only what
follows tells which: a backlog makes the delay move again. So no rise is trusted until the delay has been steady.
"""

import itertools
import math
from collections import deque

from corticube.live.timeline import FALL_S, STEADY_S

# Sound clocks differ from their nominal rate by far less than this in `STEADY_S`, however short the blocks.
_LEAST_MOVE_S = 0.1
_SLICE_S = 0.5  # long enough for its lowest delay to be free of jitter
# A backlog of unknown size is taken to need this much slow falling. Any more would bar a fast clock for longer.
_UNSEEN_S = 0.5


class Backlog:
    """Estimates the backlog of one source. It goes by the lowest delays over a while, which jitter leaves alone."""

    def __init__(self, jitter_s: float, takes_over: bool) -> None:
        """Start with no delays seen. A source that `takes_over` may bring all that the last one failed to send."""
        self._move_s = max(jitter_s, _LEAST_MOVE_S)
        self._delays: deque[tuple[float, float]] = deque()  # each time and delay, since the last rise
        self._least_s = self._low_s = math.inf  # ever, and lately
        self._unbounded = takes_over
        self._is_steady = self.was_steady = False

    def most_s(self, now_s: float, delay_s: float, held_s: float) -> float:
        """Return the largest backlog that a block with this delay may have.

        `now_s` is when the block came, at the pace of the stamps.
        """
        # While the timeline held samples back, the delay was up, whatever it is by now.
        delays = self._delays
        rose = delay_s - self._low_s > self._move_s or held_s > _SLICE_S
        if rose:
            delays.clear()
        delays.append((now_s, delay_s))
        while len(delays) > 1 and delays[1][0] <= now_s - 2 * STEADY_S:
            delays.popleft()
        earlier_s = [seen_s for time_s, seen_s in delays if time_s <= now_s - STEADY_S]
        self._low_s = min(seen_s for time_s, seen_s in delays if time_s > now_s - STEADY_S)
        fall_s = min(earlier_s, default=delays[0][1]) - self._low_s
        # Even the least delay may hold a backlog, if the source began with one.
        begins_in_doubt = self._unbounded and self._least_s == math.inf
        suspect = begins_in_doubt or fall_s > self._move_s or (rose and not self.was_steady)
        self._least_s = min(self._least_s, delay_s - suspect * _UNSEEN_S)
        self._unbounded |= suspect
        owed_s = delay_s - self._least_s if delay_s - self._least_s > self._move_s else 0.0
        limit_s = FALL_S if owed_s else self._move_s  # with nothing to make up, a slow fall is a fast clock
        self._is_steady = bool(earlier_s) and fall_s <= limit_s and (self._is_steady or self._dip_s(now_s) <= limit_s)
        if self._is_steady:
            self.was_steady = True
            self._unbounded = False
            return 0.0
        return math.inf if self._unbounded else owed_s

    def _dip_s(self, now_s: float) -> float:
        """Return the deepest recent fall of the delay.

        Short pauses can cancel a drain, and this still shows it. Jitter dips too, so a dip ends no trust.
        """
        slices = itertools.groupby(self._delays, lambda entry: (now_s - entry[0]) // _SLICE_S)
        lows_s = [min(delay_s for _, delay_s in part) for age, part in slices if age * _SLICE_S < STEADY_S]
        return max(high_s - low_s for high_s, low_s in zip(itertools.accumulate(lows_s, max), lows_s, strict=True))
