"""From recordings and settings to a model that has yet to be trained, and the sessions to train it on."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from corticube.data.channels import BRAIN, channel_key, kind_of_name, match_channels, some
from corticube.data.labels import block_truths, missing_trajectory
from corticube.data.quality import assess
from corticube.data.recording import Recording, contents_of, read_blocks, restart_blocks
from corticube.data.targets import define_states, define_trajectory, require_every_target, warn_of_constant_targets
from corticube.decoding.as_trained import model_rows
from corticube.model import Model
from corticube.support import limits
from reference.arrays import Floats
from reference.errors import InputError, InputWarning, suggest
from reference.frontend.faults import FaultFinder
from reference.frontend.kinds import transform_of
from reference.session import Session
from reference.settings import METHOD_DEFAULTS, PRESETS, Settings, make_settings
from reference.targets import fit_targets
from reference.timing import Timing, make_timing

_MOSTLY, _SAMPLED = 0.5, 1000
_BLOCK_TOLERANCE = 0.1  # rounding stays within this for any block of 5 samples or more


def choose_settings(preset: str | None, settings: Mapping[str, Any] | None) -> Settings:
    if preset is not None and preset not in PRESETS:
        raise InputError(f"There is no preset {preset}. {suggest(preset, PRESETS)}")
    layers = PRESETS.get(preset or "", {}), settings or {}
    return make_settings(METHOD_DEFAULTS[make_settings(*layers).training.method], *layers)


def plan_model(
    sources: Sequence[Recording],
    settings: Settings,
    states: Mapping[str, Any] | None,
    trajectory: str | Sequence[str] | None,
) -> Model:
    """A model that knows its channels and targets, and has no members yet."""
    first = sources[0]
    timing = make_timing(settings, first.rate_hz, transform_of(settings.frontend).held)
    names = define_trajectory(trajectory, first)
    defined = define_states(states, sources, optional=bool(names))
    limits.require_at_most(
        timing.block_samples * len(first.channels), limits.MAX_BLOCK_VALUES, "values in a block", "Resample."
    )
    channels = _usable_channels(sources, names, timing.block_samples, transform_of(settings.frontend).faulty)
    if not transform_of(settings.frontend).in_volts:
        _warn_unless_counts(first, channels)
    elif contents_of(first).left_out is None:
        _warn_unless_brain(channels)
    truths = [truth for source in sources for truth in block_truths(source, defined, names, timing)]
    for missing in filter(None, (missing_trajectory(source, names) for source in sources)):
        warnings.warn(f"{missing} So it teaches nothing of the trajectory.", InputWarning, stacklevel=3)
    require_every_target(truths, defined, names)
    warn_of_constant_targets(truths, names)
    _warn_if_rounded(settings.block_ms, timing)
    satisfactions = {truth.satisfied for truth in truths} - {None}
    if settings.critic.approach != "ta1" and len(satisfactions) < 2:
        raise InputError(
            f"Approach {settings.critic.approach} needs satisfaction labels of both kinds. Put a table "
            "NAME_labels.tsv with a column satisfaction beside each recording."
        )
    if settings.critic.approach in ("ta3", "ta4") and len(sources) == 1:
        message = f"Approach {settings.critic.approach} trains its first recording by ta1, and there is no second."
        warnings.warn(message, InputWarning, stacklevel=3)
    targets = fit_targets(truths, len(defined), settings)
    model = Model(settings, timing, channels, defined, names, targets, {}, 1, 0, np.empty((0, len(channels))))
    return replace(model, unnamed_columns=contents_of(first).unnamed_columns)


def replan(plan: Model, settings: Settings, sessions: Sequence[Session]) -> Model:
    """The same channels and targets, under other settings or on other sessions."""
    trainable = [
        truth
        for session in sessions
        for truth in session.truths
        if truth.update_actor is not False or truth.update_critic is not False
    ]
    targets = fit_targets(trainable, len(plan.states), settings)
    timing = make_timing(settings, plan.timing.rate_hz, transform_of(settings.frontend).held)
    return replace(plan, settings=settings, timing=timing, targets=targets)


def _usable_channels(
    sources: Sequence[Recording], trajectory: Sequence[str], block_samples: int, faulty: FaultFinder
) -> tuple[str, ...]:
    """A channel that is mostly faulty would flag most blocks, and leave little to learn from."""
    broken = {
        channel_key(name)
        for source in sources
        for name, share in assess(source, block_samples, faulty).faulty_share.items()
        if share > _MOSTLY
    }
    candidates = [name for name in sources[0].channels if channel_key(name) not in map(channel_key, trajectory)]
    if dropped := [name for name in candidates if channel_key(name) in broken]:
        warnings.warn(f"Left out as mostly flat, clipped or NaN: {some(dropped)}.", InputWarning, stacklevel=4)
    if len(dropped) == len(candidates):
        raise InputError("No channel is left to decode from: each is faulty or a trajectory.")
    return tuple(name for name in candidates if name not in dropped)


def _warn_if_rounded(asked_ms: float, timing: Timing) -> None:
    if abs(1000 * timing.block_s - asked_ms) > _BLOCK_TOLERANCE * 1000 * timing.block_s + 1e-9:
        message = (
            f"Blocks last {1000 * timing.block_s:.4g} ms and not block_ms = {asked_ms:g}, since a block holds whole "
            f"samples. At {timing.rate_hz:g} Hz, choose a multiple of {1000 / timing.rate_hz:.4g} ms."
        )
        warnings.warn(message, InputWarning, stacklevel=4)


def _warn_unless_brain(channels: Sequence[str]) -> None:
    """Who builds a `Recording` has picked its channels, so they stay."""
    if others := [name for name in channels if kind_of_name(name, typed_brain=True) != BRAIN]:
        message = (
            f"By their names, these are no brain signal, and decoding them inflates the score: {some(others)}. "
            "Leave them out of the Recording's samples, or give them as its tracks."
        )
        warnings.warn(message, InputWarning, stacklevel=4)


def _warn_unless_counts(recording: Recording, channels: Sequence[str]) -> None:
    rows = match_channels(recording, channels, recording.rate_hz)
    if np.any(contents_of(recording).read(rows, 0, min(recording.sample_count, _SAMPLED)) < 0):
        message = (
            f"The front end expects spike counts, and {recording.name} has negative samples. "
            "--variable chooses another array, or the units of an NWB file."
        )
        warnings.warn(message, InputWarning, stacklevel=4)


def open_sessions(model: Model, sources: Sequence[Recording], advance: Callable[[], None]) -> list[Session]:
    def open_session(recording: Recording) -> Session:
        rows = model_rows(model, recording)

        def blocks() -> Iterator[Floats]:
            for block in read_blocks(recording, rows, model.timing.block_samples):
                yield block
                advance()

        truths = block_truths(recording, model.states, model.trajectory, model.timing)
        return Session(blocks, truths, restart_blocks(recording, model.timing.block_samples))

    return [open_session(recording) for recording in sources]
