"""Channels: what kind of signal each holds, and how a recording's are matched to a model's."""

import re
from collections.abc import Sequence

from corticube.data.names import asks_for_ids, places_of
from corticube.data.names import channel_key as channel_key
from corticube.data.names import some as some
from corticube.data.recording import MISSING_ROW, Recording, contents_of
from reference.errors import InputError

BRAIN = "brain"
TRIGGER = "trigger"
AUXILIARY = "aux"
BEHAVIOUR = "behaviour"
NOT_PICKED = "not picked"
_BRAIN_TYPES = ("eeg", "ecog", "seeg", "ieeg", "dbs", "lfp")
_TRIGGER_TYPES = ("stim", "trig", "trigger", "triggers", "trg", "marker", "markers", "event", "events")
_TRIGGER_NAME = re.compile(
    r"(status|trig(ger)?|trg|sti(m)?|event|marker|mark)s?([ _-]?(\d+|ch(annel)?( \d+)?))?"
    r"|(trig(ger)?|event|stim(ulus)?)[ _-]?(event|marker|trigger|code)s?|trig(ger)?[ _-]?in(put)?",
    re.I,
)
# What recorders put before a name: the signal's type in EDF+, or its device.
_PREFIX = re.compile(r"(eeg|pol)[ ._]+(?=\S)", re.I)
_AXIS = r"[ _.-]?[xyz](\b|_|\d)"
_KINEMATIC = r"(pos(ition)?|vel(ocity)?|speed|kin(ematics)?|torque|angle)"
_MOVED = r"(hand|finger|wrist|arm|curs(or)?|target|joint|grip)"
# EDF stores a rate as samples per record over a duration of 8 characters, so it can differ slightly.
_RATE_TOLERANCE = 1e-5


def _patterns(**by_kind: str) -> dict[str, re.Pattern[str]]:
    return {kind: re.compile(pattern, re.I) for kind, pattern in by_kind.items()}


# No electrode has such a name. Each pattern is matched from the name's start.
_CERTAIN = _patterns(
    eog=r".*eog|[hv]eo[lru]?$",
    ecg=r".*ecg",
    ekg=r".*ekg",
    emg=r".*emg",
    acc=rf".*accel|acc{_AXIS}|[xyz][ _-]?acc",
    motion=rf".*(gyro|magnetom|quaternion)|(gyr|mag){_AXIS}|mot\.",
    resp=r"resp(irat|\b|[_\d])|airflow|snor",
    temp=r"temperature",
    spo2=r"spo2|osat$",
    sao2=r"sao2",
    pulse=r"ppg|plet|pulse|heart",
    gsr=r"gsr",
    time=r".*time[ _]?stamp|(lsl|unix|elapsed)?[ _]?times?($|[ _:(\[])",
    counter=r".*counter|(sample|packet|package|frame)s?([ _]?(index|number|num|count|id|no))?$|index$",
    device=r".*(batter(y|ie)|button)|interpolated|(raw_)?cq([._]|$)|validation|impedance|photo(diode|cell|sensor)",
    aux=r"(analog|digital)[ _]?(channel|in)|marker[a-z_]|digital$|ttl$|mkr\d?[+-]",
)
# These may name an electrode, as ACC1 does one in the cingulate, so a stated type overrules them.
_LIKELY = _patterns(
    exg=r"exg(?![ _]?ch)(\b|[_\d])",  # BioSemi's external leads; OpenBCI's "EXG Channel 0" is its EEG
    acc=r"acc(\b|[_\d])",
    temp=r"temp(\b|[_\d])",
    gsr=r"eda$",
    eog=r"[lr]oc($|[-:])",
    emg=r"chin(\b|[_\d])",
    pulse=r"hr$",
    resp=r"(thorax|thor|abdo|abdomen|chest)$",
    behaviour=r"(force|cursor|joystick|pupil|gaze)(\b|[_\d]|[xyz]$)"
    rf"|({_MOVED}[ _.-]?)?({_KINEMATIC}({_AXIS}|$|[ _.][a-z])|[xyz][ _.-]?{_KINEMATIC}$)|{_MOVED}{_AXIS}|v[ _]?[xy]$",
    aux=r"((left|right)[ _]?)?aux|erg\d$|dc0\d$|misc(\b|[_\d])|other(\b|[_\d])|photic|audio|microphone",
)


def kind_of_type(declared: str) -> str:
    """Return the kind of channel that a stated type means: `BRAIN`, `TRIGGER`, or else the type in lower case."""
    word = declared.strip().casefold()
    if word in _BRAIN_TYPES:
        return BRAIN
    return TRIGGER if word in _TRIGGER_TYPES else word


def kind_of_name(name: str, typed_brain: bool = False) -> str:
    """Return the kind of channel that a name suggests, which is `BRAIN` unless it suggests another.

    Many writers type every channel as EEG, so a name that leaves no doubt counts even if `typed_brain`.
    """
    word = _PREFIX.sub("", name.strip(), 1) if _PREFIX.match(name.strip()) else name.strip()
    # STI1 and MARK2 could be contacts of a depth electrode.
    if _TRIGGER_NAME.fullmatch(word) and not (typed_brain and re.fullmatch(r"[a-z]{3,4}\d\d?", word, re.I)):
        return TRIGGER
    patterns = [*_CERTAIN.items(), *(() if typed_brain else _LIKELY.items())]
    return next((kind for kind, pattern in patterns if pattern.match(word)), BRAIN)


def kind_of_free_type(declared: str | None, name: str) -> str:
    """Return a channel's kind in a format whose types are free text.

    A type that says nothing, such as "signal", leaves it to the name.
    """
    kind = kind_of_type(declared or "")
    if kind == BRAIN:
        return BRAIN
    if kind in (TRIGGER, "mocap", "gaze", "position", "orientation", "force", "bio", "ref"):
        return kind
    by_type = BRAIN if kind == "exg" else kind_of_name(kind)
    if by_type == BRAIN:
        return kind_of_name(name)
    return TRIGGER if by_type == TRIGGER else kind


def match_channels(recording: Recording, channels: Sequence[str], rate_hz: float, streamed: bool = False) -> list[int]:
    """Return the row in `recording` of each of `channels`. Refuse another rate, or a channel that is missing."""
    require_rate(recording, rate_hz, streamed)
    rows = find_channels(recording, channels)
    if missing := [name for name, row in zip(channels, rows, strict=True) if row == MISSING_ROW]:
        raise InputError(
            f"{recording.name} lacks {len(missing)} of the model's channels: {some(missing)}. "
            f"It has {some(recording.channels)}."
        )
    return rows


def require_rate(recording: Recording, rate_hz: float, streamed: bool = False) -> None:
    """Refuse a recording whose rate is not the model's. A `streamed` one gets other advice than a file."""
    if abs(recording.rate_hz / rate_hz - 1) > _RATE_TOLERANCE:
        way_out = f"Have its source send {rate_hz:g} Hz" if streamed else f"Read it with --resample {rate_hz:g}"
        raise InputError(
            f"{recording.name} is sampled at {recording.rate_hz:g} Hz and the model at {rate_hz:g} Hz. "
            f"{way_out}, or train a model at its rate."
        )


def matched_by_id(recording: Recording, channels: Sequence[str]) -> bool:
    """Return whether these are the ids of a recording's units, which it calls by other names."""
    contents = contents_of(recording)
    return asks_for_ids(channels, recording.channels + contents.spare_channels, contents.ids)


def find_channels(recording: Recording, channels: Sequence[str]) -> list[int]:
    """Return the row of each of `channels`, found by its name, id or number, or else `MISSING_ROW`."""
    if tuple(channels) == recording.channels:
        return list(range(len(channels)))
    if matched_by_id(recording, channels):
        return places_of(channels, contents_of(recording).ids)
    numbers = contents_of(recording).numbers
    names = recording.channels + contents_of(recording).spare_channels
    by_number = set(channels) <= set(numbers) and not set(channels) <= set(names)
    return places_of(channels, numbers if by_number else names)
