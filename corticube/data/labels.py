"""From a recording's events to what is known about each block."""

import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence

import numpy as np

from corticube.data.channels import channel_key, some
from corticube.data.markers import cut
from corticube.data.names import column_key
from corticube.data.recording import Event, Recording, contents_of, with_durations
from corticube.data.tracks import Track, full_name
from reference.arrays import Floats, Ints
from reference.errors import InputError, InputWarning
from reference.rules import Mode
from reference.session import UNKNOWN, Truth
from reference.timing import Timing

States = dict[str, tuple[str, ...]]  # each state's name, and the event labels that mean it
UNLABELLED = -1
_FEW_BLOCKS = 0.1  # of a recording
# In the order of their fields in `Truth`.
_YES_OR_NO_TRACKS = ("satisfaction", "update_actor", "update_critic", "update_reinforcement")
# Onsets and durations are often rounded apart, so neighbouring events may overlap by this much.
_OVERLAP_TOLERANCE_S = 0.11


def where_labels_are(recordings: Sequence[Recording]) -> str:
    """Return a hint at where else labels could come from, to end an error about too few of them."""
    return next((f" {hint}" for recording in recordings if (hint := contents_of(recording).label_hint)), "")


def labels_in(recordings: Iterable[Recording]) -> list[str]:
    """Return the recordings' labels in sorted order, each in the spelling that comes first."""
    labels = [event.label for recording in recordings for event in recording.events]
    return sorted({label_key(label): label for label in reversed(labels)}.values())


def label_key(label: str) -> str:
    """Return the form in which labels are compared.

    Letter case, width and spacing do not tell labels apart, and neither does a spreadsheet's 1.0 for 1.
    """
    words = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
    return words.removesuffix(".0") if words.removesuffix(".0").isdigit() else words


def state_of_label(states: States) -> dict[str, int]:
    """Map the `label_key` of each label to the index of its state.

    A state's own name also serves as a label, unless another state claims it.
    """
    by_name = {label_key(name): index for index, name in enumerate(states)}
    return by_name | {label_key(label): index for index, labels in enumerate(states.values()) for label in labels}


def claim_labels(recording: Recording, keys: Container[str]) -> None:
    """Turn the flagged stretches whose labels are among `keys` into labelled events, in place.

    A label like bad_hand marks a bad stretch until a state has it.
    """
    contents = contents_of(recording)
    if claimed := [event for event in contents.interruptions.flagged if label_key(event.label) in keys]:
        contents.claimed |= {event.label for event in claimed}
        recording.events[:] = sorted(recording.events + claimed)
        contents.interruptions.flagged[:] = [event for event in contents.interruptions.flagged if event not in claimed]


def block_truths(recording: Recording, states: States, trajectory: Sequence[str], timing: Timing) -> list[Truth]:
    """Return what is known of each block: the labels of its last sample, and none in a gap or a flagged stretch."""
    truths = cued_truths(recording, states, trajectory, timing)
    length = timing.block_samples
    for start, stop in contents_of(recording).interruptions.sample_ranges(recording.rate_hz):
        if stop - start >= length:
            blocks = slice(start // length, stop // length)
            truths[blocks] = [UNKNOWN] * len(truths[blocks])
    return truths


def cued_truths(recording: Recording, states: States, trajectory: Sequence[str], timing: Timing) -> list[Truth]:
    """Return what the events and tracks say of each block, whether or not there is a signal."""
    claim_labels(recording, state_of_label(states))
    last_samples = np.arange(timing.block_samples - 1, recording.sample_count, timing.block_samples)
    paths = np.array([_values(recording, name, last_samples) for name in trajectory]).T
    known = np.isfinite(paths).all(axis=1) if trajectory else np.zeros(len(last_samples), bool)
    answers = [_yes_or_no(recording, name, last_samples) for name in _YES_OR_NO_TRACKS]
    kept = _yes_or_no(recording, "label_mask", last_samples)
    return [
        Truth(None if state == UNLABELLED else state, paths[block] if known[block] else None, *flags)
        if kept[block] is not False
        else UNKNOWN
        for block, (state, *flags) in enumerate(zip(_states(recording, states, last_samples), *answers, strict=True))
    ]


def find_track(recording: Recording, name: str) -> Track | None:
    """Return the track of this name, or else the channel of this name as a track, or else None."""
    for candidate, track in contents_of(recording).tracks.items():
        if column_key(candidate) == column_key(name):
            return track
    for row, candidate in enumerate(recording.channels):
        if channel_key(candidate) == channel_key(name):
            return Track(f"Channel {name}", lambda: contents_of(recording).read([row], 0, recording.sample_count)[0])  # noqa: B023
    return None


def _values(recording: Recording, name: str, last_samples: Ints) -> Floats:
    """Return a track's value at each of `last_samples`, or NaN throughout if there is no such track."""
    track = find_track(recording, name)
    return (
        track.at(last_samples, recording.sample_count, recording.rate_hz)
        if track
        else np.full(len(last_samples), np.nan)
    )


def _yes_or_no(recording: Recording, name: str, last_samples: Ints) -> list[bool | None]:
    """Return a track of 0, 1 and NaN as False, True and None. Refuse any other finite value."""
    values = _values(recording, name, last_samples)
    if len(others := values[np.isfinite(values) & (values != 0) & (values != 1)]):
        raise InputError(f"In {recording.name}, {name} holds {others[0]:g}. It must be 0, 1 or n/a.")
    return [None if value != value else bool(value) for value in values.tolist()]


def _states(recording: Recording, states: States, last_samples: Ints) -> list[int]:
    """Return the index of the state at each of `last_samples`, or `UNLABELLED`."""
    indices = np.full(len(last_samples), UNLABELLED)
    state_of = state_of_label(states)
    for event in _spans(recording, state_of):
        span = np.rint(np.array([event.onset_s, event.onset_s + event.duration_s]) * recording.rate_hz)
        indices[slice(*np.searchsorted(last_samples, span))] = state_of[label_key(event.label)]
    return indices.tolist()


def why_unplaced(recording: Recording, name: str) -> str:
    """Return why the file's array of this name, or with this column, is no track; or "" if there is no such array."""
    unplaced = contents_of(recording).unplaced
    return unplaced.get(full_name(name, unplaced) or full_name(name.rpartition("_")[0], unplaced) or "", "")


def missing_trajectory(recording: Recording, trajectory: Sequence[str]) -> str:
    """Return a message that names the tracks of `trajectory` which the recording lacks, or "" if it has all."""
    if not (missing := [name for name in trajectory if not find_track(recording, name)]):
        return ""
    tracks = some(list(contents_of(recording).tracks), 30) or "none"
    why = why_unplaced(recording, missing[0])
    return f"{some(missing)} is not among the tracks of {recording.name}, which are: {tracks}. {why}".strip()


def require_labelled(truths: Sequence[Truth], recording: Recording, states: States, trajectory: Sequence[str]) -> None:
    """Refuse blocks of which none has a state or a trajectory that the model knows."""
    if all(truth.state is None and truth.trajectory is None for truth in truths):
        if not states and (missing := missing_trajectory(recording, trajectory)):
            raise InputError(f"The model's {missing} evaluate --trajectory takes other names.")
        known = ", ".join(label for labels in states.values() for label in labels)
        raise InputError(
            f"No block used from {recording.name} has one of the model's labels ({known or 'its trajectory'}). "
            f"Its labels are: {', '.join(labels_in([recording])) or 'none'}.{where_labels_are([recording])}"
        )


def require_labels_for(
    truths: Sequence[Truth], recording: Recording, states: States, trajectory: Sequence[str], mode: Mode
) -> None:
    """Refuse blocks that lack the labels from which this `mode` learns."""
    if mode.supervised:
        require_labelled(truths, recording, states, trajectory)
    if mode.reinforcement in ("satisfaction", "td") and all(truth.satisfied is None for truth in truths):
        raise InputError(
            f"Adaptation by {mode.reinforcement} needs satisfaction labels, and {recording.name} has none."
        )


def warn_if_few_blocks(used: int, blocks: int, name: str, use: str) -> None:
    """Warn if under a tenth of the blocks can be put to this `use`, such as "scored"."""
    if used < _FEW_BLOCKS * blocks:
        message = (
            f"Only {used:,} of the {blocks:,} blocks of {name} ({used / blocks:.1%}) can be {use}, so the result says "
            "little. corticube inspect shows how long each label lasts, and which blocks are flagged."
        )
        warnings.warn(message, InputWarning, stacklevel=3)


def warn_of_unknown_labels(recording: Recording, states: States) -> None:
    """Warn of the recording's labels that belong to none of the model's states."""
    unknown = [label for label in labels_in([recording]) if label_key(label) not in state_of_label(states)]
    if unknown and states:
        known = [label for labels in states.values() for label in labels]
        message = f"In {recording.name}, {some(unknown)} are not scored. The model knows: {some(known)}."
        warnings.warn(message, InputWarning, stacklevel=3)


def seconds_per_label(events: Sequence[Event], duration_s: float, gaps: Sequence[Event] = ()) -> dict[str, float]:
    """Return how long each label lasts within the recording, without the time that is lost in `gaps`."""
    seconds: dict[str, float] = defaultdict(float)
    lost = [gap for gap in gaps if gap.duration_s]
    for event in with_durations(events, duration_s):
        start_s, stop_s = max(event.onset_s, 0), min(event.onset_s + event.duration_s, duration_s)
        seconds[event.label] += max(0, stop_s - start_s - sum(gap.duration_s for gap in cut(lost, start_s, stop_s)))
    return {label: round(total, 6) for label, total in sorted(seconds.items())}


def _spans(recording: Recording, state_of: Mapping[str, int]) -> list[Event]:
    """Return the events that name a state, with their durations.

    Refuse them if two of different states overlap, or if at least half start after the recording's end.
    """
    spans = [
        event for event in with_durations(recording.events, recording.duration_s) if label_key(event.label) in state_of
    ]
    if late := [event for event in spans if event.onset_s > recording.duration_s]:
        message = (
            f"{recording.name} lasts {recording.duration_s:g} s, and {len(late)} of its {len(spans)} events start "
            f"after that, from {late[0].label} at {late[0].onset_s:g} s. "
            "Onsets must be in seconds from the first sample."
        )
        # A few may only have lost their signal with the end of a cut file.
        if 2 * len(late) >= len(spans):
            raise InputError(message)
        warnings.warn(message, InputWarning, stacklevel=4)
    longest = None
    for event in spans:
        overlap_s = longest.onset_s + longest.duration_s - event.onset_s if longest else 0.0
        if (
            longest
            and overlap_s > _OVERLAP_TOLERANCE_S
            and state_of[label_key(longest.label)] != state_of[label_key(event.label)]
        ):
            raise InputError(
                f"In {recording.name}, {longest.label} at {longest.onset_s:g} s and {event.label} at "
                f"{event.onset_s:g} s overlap and name different states. Shorten or remove one."
            )
        if event.duration_s > overlap_s:
            longest = event
    return spans
