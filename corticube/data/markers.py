"""What annotations mean: which are labels, how long those last, and which only speak of the signal."""

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from reference.errors import InputWarning

# BrainVision puts a marker's type and a slash before its text.
_TYPE = r"((comment|stimulus)/)?"
_BREAK = re.compile(_TYPE + r"((bad|edge)[ _])?boundary|" + _TYPE + r"(?-i:EDGE)([ _].*)?|new segment(/.*)?", re.I)
_FLAGGED = re.compile(_TYPE + r"bad([ _@-].*)?|" + _TYPE + r"(?-i:BAD[a-z]|[Bb]ad[A-Z][a-z]).*", re.I | re.S)
_REMARK = re.compile(
    r"(syncstatus|dc correction|time 0)(/.*)?|comment/.*acticap.*|"
    + _TYPE
    + r"(recording (start|end|stop)(s|ed|ped)?|(start|end|stop)( of)? recording)",
    re.I,
)
_ARTEFACT = re.compile(
    r"art[ei]fact|segment|interval|epoch|trial|data|signal|chan|blink|eye|e[omck]g|muscle|motion|movement|noise|flat|peak"
    r"|jump|acq|break|nan|amplitude|stretch|span",
    re.I,
)
ON_CHANNEL = "@@"  # between a label and its channel, as MNE writes it in EDF
_ENDS = ("", "n/a")
# Where one sample is as long as a block, as with binned spikes, it is a true duration.
_LONGEST_POINT_S = 0.05


class Event(NamedTuple):
    onset_s: float
    duration_s: float
    label: str


@dataclass(frozen=True)
class Interruptions:
    """Lists where a recording has no signal to trust. All of it reads as NaN."""

    gaps: list[Event] = field(default_factory=list)  # without a duration, a break of unknown length
    flagged: list[Event] = field(default_factory=list)

    def sample_ranges(self, rate_hz: float) -> list[tuple[int, int]]:
        """Return the start and stop of each gap, and then of each flagged stretch, in samples.

        Each is at least one sample long, so that a block is flagged for it.
        """
        spans = [(event.onset_s, event.onset_s + event.duration_s) for event in self.gaps + self.flagged]
        ranges = [(round(start_s * rate_hz), round(stop_s * rate_hz)) for start_s, stop_s in spans]
        return [(start, max(stop, start + 1)) for start, stop in ranges]

    @property
    def lost(self) -> list[Event]:
        """Return the stretches in which nothing was recorded. They include pauses, which MNE marks as bad stretches."""
        return self.gaps + [event for event in self.flagged if event.label.upper() == "BAD_ACQ_SKIP"]

    def between(self, start_s: float, stop_s: float) -> "Interruptions":
        """Return the interruptions between two times, counted from the first."""
        return Interruptions(*(cut(events, start_s, stop_s) for events in (self.gaps, self.flagged)))


def is_housekeeping(label: str) -> bool:
    """Return whether a label marks a break or a bad stretch, or is a remark of the recording software."""
    return any(pattern.fullmatch(label.strip()) for pattern in (_BREAK, _FLAGGED, _REMARK))


def on_channels(label: str, channels: Iterable[str]) -> list[str]:
    """Return a bad mark's label once for each of the `channels` that it concerns. Any other label stays as it is."""
    is_bad = _FLAGGED.fullmatch(label.strip()) and not _BREAK.fullmatch(label.strip())
    return [f"{label}{ON_CHANNEL}{channel}" for channel in channels if is_bad] or [label]


def may_be_a_class(label: str) -> bool:
    """Return whether a bad mark's label may be a class. Software writes its own in capitals, or names an artefact."""
    return bool(re.match(r"[Bb]ad[ _-]?[A-Za-z]", label)) and not _ARTEFACT.search(label)


def housekeeping(events: Sequence[Event]) -> list[Event]:
    """Return the events that are no labels.

    As a pair, good and bad are feedback, and good_hand and bad_hand are classes.
    """
    labels = {event.label for event in events}
    paired = {
        "bad" + word[4:] for word in map(str.casefold, labels) if word[:4] == "good" and not _ARTEFACT.search(word)
    }
    kept = {label for label in labels if label.casefold() not in paired and is_housekeeping(label)}
    return [event for event in events if event.label in kept]


def sort_out(
    events: Sequence[Event], rate_hz: float, duration_s: float, gaps: Sequence[Event] = (), written: str = ""
) -> tuple[list[Event], Interruptions]:
    """Return the events that are labels, and the interruptions that the others and the known `gaps` make.

    `written` names the table or list that they come from, if they are not a file's own, which cropping may have cut.
    """
    sample_s = 1 / rate_hz
    no_labels = {event.label for event in housekeeping(events)}
    cues = []
    breaks = list(gaps)
    flagged = []
    edges_s = [0.0, duration_s, *(gap.onset_s for gap in gaps), *(gap.onset_s + gap.duration_s for gap in gaps)]
    for event in events:
        if event.label not in no_labels:
            cues.append(event._replace(duration_s=0.0) if _is_point(event, sample_s) else event)
        elif _BREAK.fullmatch(event.label.strip()):
            # Its duration, if it has one, is of what was cut out.
            if 0 < event.onset_s < duration_s and not _near(event.onset_s, edges_s, sample_s):
                breaks.append(event._replace(duration_s=0.0))
                edges_s.append(event.onset_s)
        elif _FLAGGED.fullmatch(event.label.strip()):
            flagged.append(event)
    cues = _ended(_without_remnants(cues, edges_s, sample_s, written))
    return cues, Interruptions(sorted(breaks), sorted(set(cut(flagged, 0.0, duration_s))))


def _is_point(event: Event, sample_s: float) -> bool:
    """Return whether an event is so short that it only marks a moment."""
    return not event.duration_s >= min(1.5 * sample_s, _LONGEST_POINT_S - 1e-9)  # NaN is no duration either


def _near(time_s: float, edges_s: Iterable[float], sample_s: float) -> bool:
    return any(abs(time_s - edge_s) < 1.5 * sample_s for edge_s in edges_s)


def _without_remnants(cues: list[Event], edges_s: Sequence[float], sample_s: float, written: str) -> list[Event]:
    """Drop the cues that cropping has left at an edge without a length, where they would pass for markers."""
    lasting = [cue for cue in cues if cue.duration_s]
    if not lasting:
        return cues
    at_edge = [not cue.duration_s and _near(cue.onset_s, edges_s, sample_s) for cue in cues]
    markers = {cue.label for cue, edge in zip(cues, at_edge, strict=True) if not (cue.duration_s or edge)}
    spans = {cue.label for cue in lasting}
    onsets_s = [cue.onset_s for cue in lasting]

    def is_remnant(cue: Event) -> bool:
        overlapped = _near(cue.onset_s, onsets_s, sample_s)
        return (overlapped and cue.label not in markers) or (cue.label in spans and not markers and not written)

    remnants = [cue for cue, edge in zip(cues, at_edge, strict=True) if edge and is_remnant(cue)]
    for cue in remnants:
        if written and cue.label.strip().casefold() not in _ENDS:
            message = (
                f"In {written}, {cue.label} at {cue.onset_s:g} s is left out, since it has no duration and another "
                "event starts with it. Give it a duration, or remove it."
            )
            warnings.warn(message, InputWarning, stacklevel=4)
    return [cue for cue in cues if cue not in remnants]


def _ended(cues: list[Event]) -> list[Event]:
    """Drop the events without a label. Each gives the marker before it a duration."""
    labelled = [cue for cue in cues if cue.label.strip().casefold() not in _ENDS]
    ends_s = _following_s(labelled, [cue.onset_s for cue in cues if cue.label.strip().casefold() in _ENDS], np.inf)
    nexts_s = _following_s(labelled, [cue.onset_s for cue in labelled], np.inf)
    return [
        cue._replace(duration_s=round(end_s - cue.onset_s, 9)) if end_s < next_s and not cue.duration_s else cue
        for cue, end_s, next_s in zip(labelled, ends_s, nexts_s, strict=True)
    ]


def _following_s(events: Sequence[Event], times_s: Sequence[float], last_s: float) -> list[float]:
    """Return for each event the first of `times_s` after its onset, or `last_s` if there is none."""
    ordered_s = np.sort(times_s)
    following = np.searchsorted(ordered_s, [event.onset_s for event in events], side="right")
    return list(np.append(ordered_s, last_s)[following].tolist())


def with_durations(events: Sequence[Event], end_s: float) -> list[Event]:
    """Return the events in order. One without a duration lasts until the next, or until `end_s`."""
    ordered = sorted(events)
    following = _following_s(ordered, [event.onset_s for event in ordered], end_s)
    return [
        event if event.duration_s else event._replace(duration_s=max(0, stop - event.onset_s))
        for event, stop in zip(ordered, following, strict=True)
    ]


def cut(events: Iterable[Event], start_s: float, stop_s: float) -> list[Event]:
    """Return the parts of the events that lie between two times, counted from the first."""
    kept = []
    for event in events:
        begin_s, end_s = max(event.onset_s, start_s), min(event.onset_s + event.duration_s, stop_s)
        if start_s <= event.onset_s < stop_s and event.onset_s + event.duration_s <= stop_s:
            kept.append(event._replace(onset_s=begin_s - start_s))
        elif begin_s < end_s:
            kept.append(Event(begin_s - start_s, end_s - begin_s, event.label))
    return kept
