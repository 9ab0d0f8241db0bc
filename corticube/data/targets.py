"""What a model is to learn: its states and its trajectory, from the user's choice and the training recordings."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from corticube.data.channels import some
from corticube.data.labels import States, find_track, label_key, labels_in, where_labels_are
from corticube.data.recording import Recording, contents_of
from corticube.data.tracks import TRAJECTORY_PREFIX, full_name
from corticube.support.limits import MAX_STATES, require_at_most
from reference.errors import InputError, InputWarning
from reference.session import Truth

_RESTING = ("idle", "rest")
_ROUNDING = 1e-12  # what interpolating a constant may leave, as a share of it


def define_states(states: Mapping[str, Any] | None, recordings: Sequence[Recording], optional: bool) -> States:
    """Without `states`, every label found is a state of its own, with the resting one first."""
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
    defined = {
        str(name): tuple(map(str, labels)) if isinstance(labels, list | tuple | set) else (str(labels),)
        for name, labels in states.items()
    }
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
    return defined


def define_trajectory(names: str | Sequence[str] | None, recording: Recording) -> tuple[str, ...]:
    if names is None:
        return tuple(name for name in contents_of(recording).tracks if name.startswith(TRAJECTORY_PREFIX))
    asked = [names] if isinstance(names, str) else names
    return tuple(dict.fromkeys(column for name in asked for column in _columns_named(recording, name)))


def _columns_named(recording: Recording, name: str) -> list[str]:
    """One track or channel, or every column of an array."""
    tracks = contents_of(recording).tracks
    if find_track(recording, name):
        return [name]
    if array := full_name(name, {track.array for track in tracks.values() if track.array}):
        return [column for column, track in tracks.items() if track.array == array]
    if column := full_name(name, tracks):
        return [column]
    raise InputError(
        f"{recording.name} has no column or channel {name}. It has: {some([*tracks, *recording.channels], 30)}."
    )


def require_every_target(truths: Sequence[Truth], states: States, trajectory: Sequence[str]) -> None:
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
