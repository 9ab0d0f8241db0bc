"""What a model is to learn: its states and its trajectory, from the user's choice and the training recordings."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from corticube.data.channels import some
from corticube.data.labels import States, claim_labels, find_track, label_key, labels_in, where_labels_are, why_unplaced
from corticube.data.markers import may_be_a_class
from corticube.data.recording import Recording, contents_of, with_contents
from corticube.data.tracks import TRAJECTORY_PREFIX, full_name
from corticube.support.limits import MAX_STATES, require_at_most
from reference.errors import InputError, InputWarning
from reference.session import Truth

_RESTING = ("idle", "rest")
_ROUNDING = 1e-12  # what interpolating a constant may leave, as a share of it


def define_states(states: Mapping[str, Any] | None, recordings: Sequence[Recording], optional: bool) -> States:
    """Return each state's name with its labels, and check them against the recordings.

    Without `states`, every label found is a state of its own, with the resting one first. If states are `optional`,
    there are none when `states` is empty, or when it is None and fewer than two labels are found.
    """
    given = {label_key(label) for labels in (states or {}).values() for label in _as_labels(labels)}
    for recording in recordings:
        claim_labels(recording, given)
        flagged = {event.label for event in contents_of(recording).interruptions.flagged}
        if states is None and (marks := some(sorted(filter(may_be_a_class, flagged)))):
            message = f"In {recording.name}, {marks} is taken for a bad stretch. If it is a class, name it in --state."
            warnings.warn(message, InputWarning, stacklevel=4)
    found = labels_in(recordings)
    if optional and not states and (states is not None or len(found) < 2):
        return {}
    if not found:
        raise InputError(
            "The recordings have no events to learn from. Add annotations, or put a table with the columns "
            "onset, duration and trial_type beside each, named like NAME_events.tsv." + where_labels_are(recordings)
        )
    if not states:
        states = {label: label for label in sorted(found, key=lambda label: label.casefold() not in _RESTING)}
    defined = {str(name): _as_labels(labels) for name, labels in states.items()}
    _check_states(defined, found, recordings)
    return defined


def _as_labels(labels: Any) -> tuple[str, ...]:
    """Return a state's one label, or its several, as a tuple of texts."""
    return tuple(map(str, labels)) if isinstance(labels, list | tuple | set) else (str(labels),)


def _check_states(defined: States, found: Collection[str], recordings: Sequence[Recording]) -> None:
    """Refuse too many or too few states, a label that was not `found`, and a label that is given twice."""
    require_at_most(len(defined), MAX_STATES, "states", "Name the labels that matter with --state.")
    used = [label for labels in defined.values() for label in labels]
    for label in used:
        if label_key(label) not in map(label_key, found):
            raise InputError(
                f"No event is labelled {label}. The labels are: {', '.join(found)}.{where_labels_are(recordings)}"
            )
        if list(map(label_key, used)).count(label_key(label)) > 1:
            raise InputError(f"The label {label} is given more than once. Give it to one state only.")
    if len(defined) < 2:
        raise InputError(
            f"At least two states are needed. The labels are: {', '.join(found)}.{where_labels_are(recordings)}"
        )


def define_trajectory(names: str | Sequence[str] | None, recording: Recording) -> tuple[str, ...]:
    """Return the columns to decode: those that `names` stand for, or by default the tracks named trajectory_..."""
    if names is None:
        return tuple(name for name in contents_of(recording).tracks if name.startswith(TRAJECTORY_PREFIX))
    asked = [names] if isinstance(names, str) else names
    return tuple(dict.fromkeys(column for name in asked for column in _columns_named(recording, name)))


def with_trajectory_from(recording: Recording, names: str | Sequence[str], trajectory: Sequence[str]) -> Recording:
    """Return a copy of the recording in which the tracks `names` stand for a model's `trajectory`, in order."""
    columns = define_trajectory(names, recording)
    if len(columns) != len(trajectory):
        raise InputError(
            f"--trajectory gives {len(columns)} value(s) in {recording.name} ({some(columns)}), and the model decodes "
            f"{len(trajectory)} ({some(trajectory) or 'none'}). Name one for each, in order."
        )
    tracks = (find_track(recording, column) for column in columns)
    renamed = {name: track for name, track in zip(trajectory, tracks, strict=True) if track}
    others = {name: track for name, track in contents_of(recording).tracks.items() if name not in renamed}
    return with_contents(recording, tracks=renamed | others)


def _columns_named(recording: Recording, name: str) -> list[str]:
    """Return the columns that a name means: one track or channel, or all of an array or of a group of arrays."""
    tracks = contents_of(recording).tracks
    if find_track(recording, name):
        return [name]
    if array := full_name(name, {track.array for track in tracks.values() if track.array}):
        return [column for column, track in tracks.items() if track.array == array]
    if column := full_name(name, tracks):
        return [column]
    if members := [column for column, track in tracks.items() if track.group == name]:
        return members
    if why := why_unplaced(recording, name):
        raise InputError(why)
    raise InputError(
        f"{recording.name} has no column or channel {name}. It has: {some([*tracks, *recording.channels], 30)}."
    )


def require_every_target(truths: Sequence[Truth], states: States, trajectory: Sequence[str]) -> None:
    """Refuse training data that have no block of some state, or none with the whole trajectory."""
    seen = {truth.state for truth in truths}
    for index, (name, labels) in enumerate(states.items()):
        if index not in seen:
            raise InputError(
                f"No training block has the state {name} (labels {', '.join(labels)}): its events are shorter "
                f"than a block or outside the recordings. The states are: {', '.join(states)}."
            )
    if trajectory and all(truth.trajectory is None for truth in truths):
        raise InputError(f"No training block has a value for all of {', '.join(trajectory)}. Leave some out.")


def warn_of_constant_targets(truths: Sequence[Truth], trajectory: Sequence[str]) -> None:
    """Warn of any part of the trajectory that never changes in the training blocks."""
    if not trajectory:
        return
    paths = np.array([truth.trajectory for truth in truths if truth.trajectory is not None])
    steady = np.ptp(paths, axis=0) <= _ROUNDING * np.abs(paths).max(axis=0)
    if constant := [name for name, is_steady in zip(trajectory, steady, strict=True) if is_steady]:
        message = (
            f"The trajectory is constant in {some(constant)} over all training blocks, so nothing can be learned of "
            "that. Check the recordings, or name only what varies with --trajectory."
        )
        warnings.warn(message, InputWarning, stacklevel=4)
