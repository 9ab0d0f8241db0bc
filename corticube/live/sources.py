"""Finds the signal and its markers, and keeps a session supplied while they come and go.

No call to an inlet waits long, so a dead source cannot silence the loop.
"""

import contextlib
import math
import threading
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from corticube.data.reading.spikes import bin_ratio
from corticube.data.reading.units import COUNT, HERTZ, unit_of_stream, volts_per
from corticube.data.recording import MISSING_ROW, Recording
from corticube.decoding.as_trained import model_rows
from corticube.live import lsl
from corticube.live.binning import Binned, Rebinner, SpikeCounter
from corticube.live.session import LiveSession, Output
from corticube.live.timeline import Chunk, SourceClock
from corticube.model import Model
from reference.arrays import Floats
from reference.errors import InputError, InputWarning
from reference.frontend.kinds import transform_of

_CONNECT_S = 0.5
_FORGET_S = 2.0
_PULL_SAMPLES = 8192
_PULL_MARKERS = 64
# Discovery takes a moment, and a choice made on the first answer could miss a second stream.
_SURVEY_S = 1.0
# A new source waits this long to see its markers, which may be coming back too: their first must not be missed.
_MARKERS_GRACE_S = 1.0
_CLOCK_PATIENCE_S = 5.0


@dataclass
class _Link:
    inlet: Any
    info: Any  # with the description
    rivals: set[str]  # the sources of its name that were on offer, itself included
    since_s: float
    offset_s: float | None = None  # liblsl takes about 0.64 s for its first


class _Inlet:
    """Follows a stream by name. When its source dies, it takes up the next one of that name.

    A source is taken up only once its clock's offset is known, so no stamp is ever read without one.
    """

    def __init__(self, name: str | None) -> None:
        self._lsl = lsl.library()
        self.name = name
        self._resolver = self._lsl.ContinuousResolver(forget_after=_FORGET_S)
        self._failures = (self._lsl.util.LostError, self._lsl.util.TimeoutError)
        self._link: _Link | None = None
        self._next: _Link | None = None
        self._tried: set[str] = set()
        self._asked_s: dict[str, float] = {}

    @property
    def connected(self) -> bool:
        return self._link is not None

    @property
    def waited_s(self) -> float | None:
        """Return the time since the next source was found, or None if none was."""
        return self._lsl.local_clock() - self._next.since_s if self._next else None

    def visible(self) -> list[Any]:
        """Return the streams that are on offer, without those of the types that we publish."""
        return [info for info in self._resolver.results() if info.type() not in lsl.OWN_TYPES]

    def approach(self) -> bool:
        """Look for a new source, and return whether one is ready. Call it only while the present one gives nothing."""
        offers = {info.uid(): info for info in self.visible() if info.name() == self.name}
        offers = {uid: info for uid, info in offers.items() if uid not in self._tried}
        if self._next and self._next.info.uid() not in offers:
            self._next = None
        try:
            if self._next is None and offers:
                inlet = self._lsl.StreamInlet(offers[self._take_turn(offers)], recover=False)
                info = inlet.info(_CONNECT_S)
                self._greet(inlet)
                self._next = _Link(inlet, info, set(offers), self._lsl.local_clock())
            if self._next:
                self._next.offset_s = self._next.inlet.time_correction(0.0)
        except self._lsl.util.LostError:
            self._next = None
        except self._lsl.util.TimeoutError:
            return False
        return self._next is not None

    def connect(self) -> bool:
        """Take up a new source if one is ready, and return whether that succeeded."""
        if not self.approach():
            return False
        self._drop()
        link, self._next = self._next, None
        assert link
        self._accept(link.info)
        try:
            link.inlet.open_stream(_CONNECT_S)
        except self._failures:
            return False
        self._link = link
        self._tried |= link.rivals
        return True

    def _take_turn(self, offers: Mapping[str, Any]) -> str:
        """Return the source to ask next: the newest first, but each in turn.

        A dead source is listed for a while, and its clock may be ahead.
        """
        uid = max(offers, key=lambda uid: (-self._asked_s.get(uid, -math.inf), offers[uid].created_at()))
        self._asked_s[uid] = self._lsl.local_clock()
        return uid

    def _greet(self, inlet: Any) -> None:
        """Do with a new inlet whatever cannot wait for its clock's offset."""

    def _accept(self, info: Any) -> None:
        """Check a source's description before any sample is taken."""

    def _drop(self) -> None:
        """Let go of the present source. A broken connection need not mean a dead one, so it may be tried again."""
        if self._link:
            self._tried.discard(self._link.info.uid())
        self._link = None

    @contextlib.contextmanager
    def _watching_for_loss(self) -> Iterator[None]:
        try:
            yield
        except self._lsl.util.LostError:
            self._drop()

    def _offset_s(self, link: _Link) -> float:
        with contextlib.suppress(*self._failures):
            link.offset_s = link.inlet.time_correction(0.0)
        assert link.offset_s is not None
        return link.offset_s


class SignalInlet(_Inlet):
    def __init__(self, name: str | None, model: Model, unit: str | None) -> None:
        super().__init__(name)
        self._model = model
        self._unit = unit
        self._counter: SpikeCounter | None = None
        self._rebinner: Rebinner | None = None
        self._of_counts = not transform_of(model.settings.frontend).in_volts

    def choose(self) -> None:
        """Choose the only stream of regular samples or of spikes, if none was named. Refuse several."""
        names = sorted({info.name() for info in self.visible() if info.nominal_srate() or self._has_spikes(info)})
        if self.name is None and len(names) > 1:
            raise InputError(f"There are several streams: {', '.join(names)}. Choose one with --stream.")
        self.name = self.name or next(iter(names), None)

    def _has_spikes(self, info: Any) -> bool:
        """Return whether each of a stream's samples is a spike that names its unit, for a model of counts."""
        return self._of_counts and not info.nominal_srate() and "spike" in info.type().casefold()

    def _accept(self, info: Any) -> None:
        count = info.channel_count()
        title = f"The stream {self.name}"
        timing = self._model.timing
        self._pace = lsl.pace_of(info)
        self._counter = None
        self._rebinner = None
        if self._has_spikes(info):
            if count > 2 or self._unit not in (None, COUNT):
                raise InputError(
                    f"{title} has a sample for each spike. That must hold its unit, or its electrode and unit, and "
                    "takes no --unit."
                )
            self._counter = SpikeCounter(title, self._model.channels, timing)
            return
        if info.channel_format() == self._lsl.cf_string or not (rate_hz := info.nominal_srate()):
            spikes = " A stream with a sample for each spike needs the type Spikes." * self._of_counts
            raise InputError(f"{title} carries markers, not samples. Choose another with --stream.{spikes}")
        if self._of_counts and (ratio := bin_ratio(title, rate_hz, timing.rate_hz)) != 1:
            self._rebinner = Rebinner(len(self._model.channels), rate_hz, ratio)
        labels, units = lsl.described(info, "label"), lsl.described(info, "unit")
        names = labels if len(labels) == count and all(labels) else None
        described = Recording(np.empty((count, 0)), timing.rate_hz if self._of_counts else rate_hz, channels=names)
        described.name = title
        self._rows = model_rows(self._model, described, streamed=True)
        self._scales = self._scales_of(
            [units[row] if len(units) == count else "" for row in self._rows], title, rate_hz
        )
        self._scales[np.equal(self._rows, MISSING_ROW)] = 0
        self._buffer = np.empty((_PULL_SAMPLES, count), np.dtype(self._lsl.lib.fmt2type[info.channel_format()]))

    def _scales_of(self, stated: Sequence[str], title: str, rate_hz: float) -> Floats:
        """Return the factor that turns each channel into volts.

        Counts stay as they are, whatever a stream calls them.
        """
        if self._of_counts and not self._unit:
            return np.ones(len(stated))
        units = [self._unit or unit_of_stream(unit) for unit in stated]
        of_spikes = {COUNT: 1.0, HERTZ: 1 / rate_hz}
        volts = [of_spikes.get(unit) or volts_per(unit) for unit in units]
        if None in volts:
            warnings.warn(
                f"{title} states no known unit, so microvolts are assumed. --unit overrides that.",
                InputWarning,
                stacklevel=3,
            )
        return np.array([scale or 1e-6 for scale in volts])

    def pull(self, timeout_s: float) -> Chunk | None:
        """Return the samples that have come, or None if none come within `timeout_s`.

        Spikes and narrow bins are gathered until they finish one of the model's.
        """
        deadline_s = self._lsl.local_clock() + timeout_s
        while link := self._link:
            with self._watching_for_loss():
                first, first_s = link.inlet.pull_sample(max(0.0, deadline_s - self._lsl.local_clock()))
                if first is None:
                    break
                samples, stamps_s = self._with_the_rest(link.inlet, first, first_s)
                if len(samples):
                    return Chunk(np.ascontiguousarray(samples), stamps_s, SourceClock(self._offset_s(link), self._pace))
                if self._lsl.local_clock() >= deadline_s:
                    break
        return None

    def _with_the_rest(self, inlet: Any, first: Sequence[Any], first_s: float) -> Binned:
        """Return the first sample with those that wait behind it, in the model's channels and bins."""
        if self._counter:
            ids, stamps_s = inlet.pull_chunk(0.0, _PULL_SAMPLES)
            return self._counter.add([first, *ids], np.array([first_s, *stamps_s]))
        stamps_s = np.array([first_s, *inlet.pull_chunk(0.0, _PULL_SAMPLES, self._buffer)[1]])
        samples = np.vstack([first, self._buffer[: len(stamps_s) - 1]])[:, self._rows] * self._scales
        return self._rebinner.add(samples, stamps_s) if self._rebinner else (samples, stamps_s)


class MarkerInlet(_Inlet):
    def _greet(self, inlet: Any) -> None:
        """Open the stream at once, so that markers queue up in the inlet. A label is sent only once."""
        inlet.open_stream(_CONNECT_S)

    def pull(self) -> list[tuple[float, str]]:
        """Return all markers that have come, each with its stamp on this machine's clock."""
        if link := self._link:
            with self._watching_for_loss():
                texts, stamps_s = [], []
                # All of them: a backlog of samples is decoded at once, and must find its labels.
                while (more := link.inlet.pull_chunk(0.0, _PULL_MARKERS, as_numpy=True))[1].size:
                    texts += [_marker_text(row[0]) for row in more[0]]
                    stamps_s += more[1].tolist()
                offset_s = self._offset_s(link)
                return [(stamp_s + offset_s, text) for stamp_s, text in zip(stamps_s, texts, strict=True)]
        return []


def _marker_text(value: bytes | float) -> str:
    """Return a marker as text, read as UTF-8 or else as Latin-1.

    LSL fixes no encoding. pylsl reads names and descriptions in this way, but would fail on such a marker.
    """
    if not isinstance(value, bytes):
        return f"{value:g}"
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


class Sources:
    def __init__(self, signals: SignalInlet, markers: MarkerInlet | None, stop: threading.Event) -> None:
        self.signals = signals
        self._markers = markers
        self._stop = stop
        self._clock = lsl.library().local_clock
        self._complaints: set[str] = set()

    def connect(self, wait_s: float) -> bool:
        """Wait for the streams and connect to them. Return False if told to stop first.

        The markers come first, so that none is missed once the samples flow.
        """
        signals = self.signals
        markers = self._markers
        deadline_s = self._clock() + wait_s
        time.sleep(0 if signals.name else _SURVEY_S)
        while not self._stop.is_set():
            time.sleep(0.02)
            signals.choose()
            missing = markers if markers and not (markers.connected or markers.connect()) else signals
            if signals.approach() and missing is signals and signals.connect():
                return True
            if self._clock() <= deadline_s:
                continue
            if complaint := _clock_complaint(missing):
                raise InputError(complaint)
            if missing.waited_s is None:
                seen = ", ".join(sorted({info.name() for info in signals.visible()})) or "none"
                wanted = missing.name or "of samples"
                raise InputError(f"No stream {wanted} appeared in {wait_s:g} s. Streams seen: {seen}.")
        return False

    def outputs(self, session: LiveSession) -> Iterator[Output]:
        """Feed the session, and yield its outputs until told to stop. A source that has gone stale is replaced."""
        poll_s = session.block_s / 4
        while not self._stop.is_set():
            start_s = self._clock()
            chunk = self.signals.pull(poll_s)
            self._read_markers(session)
            yield from session.take(chunk)
            if chunk:
                continue
            if session.watch.is_stale(self._clock()) and self._reconnect():
                yield from session.change_source()
            else:
                time.sleep(max(0, start_s + poll_s - self._clock()))

    def _read_markers(self, session: LiveSession) -> None:
        if markers := self._markers:
            if not markers.connected and not markers.connect():
                self._warn_of_clock(markers)
            for marker in markers.pull():
                session.markers.add(*marker)
            if not markers.connected:
                session.markers.clear()

    def _reconnect(self) -> bool:
        if not self.signals.approach():
            self._warn_of_clock(self.signals)
            return False
        return not self._markers_are_coming() and self.signals.connect()

    def _markers_are_coming(self) -> bool:
        if self._markers is None or self._markers.connected:
            return False
        found = self._markers.waited_s is not None
        return (self.signals.waited_s or 0) < (_CLOCK_PATIENCE_S if found else _MARKERS_GRACE_S)

    def _warn_of_clock(self, inlet: SignalInlet | MarkerInlet) -> None:
        if (complaint := _clock_complaint(inlet)) and complaint not in self._complaints:
            self._complaints.add(complaint)
            warnings.warn(complaint, InputWarning, stacklevel=1)


def _clock_complaint(inlet: SignalInlet | MarkerInlet) -> str | None:
    """Return a message if a source has not told its clock's time for too long, and otherwise None."""
    if (inlet.waited_s or 0) < _CLOCK_PATIENCE_S:
        return None
    return (
        f"The stream {inlet.name} does not tell the time of its clock, so its timestamps cannot be used. "
        "LSL asks for it over UDP: check the firewall of the machine that sends it."
    )
