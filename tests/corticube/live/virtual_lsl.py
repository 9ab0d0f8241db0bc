"""A stand-in for pylsl on a virtual clock, where each source has a clock of its own and nothing opens a socket.

Descriptions, errors and formats are pylsl's own. `Inlet` has the signatures and results of pylsl's `StreamInlet`, and
test_live_streams.py holds the two against each other.
"""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np
import pylsl

FIRST_OFFSET_S = 0.64  # liblsl's 8 probes, 0.064 s apart, and 0.128 s for the last reply


class Info(pylsl.StreamInfo):
    """Only an outlet would fill in these two."""

    def uid(self):
        return str(id(self))

    def created_at(self):
        return self.source.born_s + self.source.ahead_s


@dataclass
class Source:
    """Times are on the receiving machine's clock. Only the stamps are on the source's, which is `ahead_s` ahead."""

    name: str
    channels: int = 1
    rate_hz: float = 0.0  # 0 for markers
    unit: str = "volts"
    ahead_s: float = 0.0
    born_s: float = -math.inf
    dies_s: float = math.inf
    first_offset_s: float = FIRST_OFFSET_S
    spikes: bool = False  # each sample is a spike, and holds its unit
    queue: deque = field(default_factory=deque)

    def __post_init__(self):
        form, kind = (
            ("double64", "EEG") if self.rate_hz else ("int32", "Spikes") if self.spikes else ("string", "Markers")
        )
        self.info = Info(self.name, kind, self.channels, self.rate_hz, form, self.name)
        self.info.source = self
        self.info.set_channel_units([self.unit] * self.channels)

    def send(self, rows, stamps_s, sent_s, arrival_s=None):
        for row, stamp_s in zip(rows, stamps_s, strict=True):
            self.queue.append((sent_s, arrival_s or sent_s, list(row), float(stamp_s + self.ahead_s)))


class Inlet:
    def __init__(self, network, source):
        self._network, self._source, self._asked_s, self._open = network, source, None, False

    def _check(self):
        if self._network.now_s >= self._source.dies_s:
            raise pylsl.util.LostError("the stream has been lost.")

    def info(self, timeout=pylsl.FOREVER):
        self._check()
        return self._source.info

    def open_stream(self, timeout=pylsl.FOREVER):
        self._check()
        queue = self._source.queue
        while not self._open and queue and queue[0][0] < self._network.now_s:
            queue.popleft()
        self._open = True

    def time_correction(self, timeout=pylsl.FOREVER):
        self._check()
        self._asked_s = self._network.now_s if self._asked_s is None else self._asked_s
        left_s = self._asked_s + self._source.first_offset_s - self._network.now_s
        self._network.sleep(np.clip(left_s, 0, timeout))
        if left_s > timeout:
            raise pylsl.util.TimeoutError("the operation failed due to a timeout.")
        return -self._source.ahead_s

    def pull_sample(self, timeout=pylsl.FOREVER, sample=None):
        self.open_stream()
        queue = self._source.queue
        left_s = queue[0][1] - self._network.now_s if queue else math.inf
        self._network.sleep(min(max(left_s, 0), timeout))
        return (None, None) if left_s > timeout else queue.popleft()[2:]

    def pull_chunk(self, timeout=0.0, max_samples=1024, dest_obj=None, min_samples=None, as_numpy=None):
        self.open_stream()
        queue, rows, stamps_s = self._source.queue, [], []
        while queue and queue[0][1] <= self._network.now_s and len(rows) < max_samples:
            _, _, row, stamp_s = queue.popleft()
            rows.append(row)
            stamps_s.append(stamp_s)
        if dest_obj is None and as_numpy:
            raw = [[each.encode() if isinstance(each, str) else each for each in row] for row in rows]
            return np.array(raw, object).reshape(-1, self._source.channels), np.array(stamps_s)
        if dest_obj is None:
            return [[each.decode() if isinstance(each, bytes) else each for each in row] for row in rows], stamps_s
        dest_obj[: len(rows)] = np.reshape(rows, (-1, self._source.channels))
        return None, stamps_s


class Network:
    """It stands for the modules `pylsl` and `time`, and for the event that ends a session."""

    util, lib, cf_string, StreamInfo = pylsl.util, pylsl.lib, pylsl.cf_string, pylsl.StreamInfo

    def __init__(self):
        self.now_s, self.end_s, self.sources, self.published = 0.0, math.inf, [], []

    def add(self, *words, **options):
        self.sources.append(Source(*words, **options))
        return self.sources[-1]

    def local_clock(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += float(seconds)

    def is_set(self):
        return self.now_s >= self.end_s

    def ContinuousResolver(self, forget_after=5.0):
        self._forget_s = forget_after
        return self

    def results(self):
        return [each.info for each in self.sources if each.born_s <= self.now_s < each.dies_s + self._forget_s]

    def StreamInlet(self, info, recover=True):
        return Inlet(self, info.source)

    def StreamOutlet(self, info):
        return self

    def push_sample(self, x):
        self.published.append(x)
