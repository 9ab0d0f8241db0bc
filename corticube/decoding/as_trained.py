"""A recording in the units that a model was trained in.

A channel with a stated unit can be taken in two ways: in volts, or as the file's own numbers. They differ at least a
thousandfold, so the sizes that a model stores tell which of the two it knows.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from corticube.data.channels import channel_key, match_channels
from corticube.data.labels import block_truths, claim_labels, find_track, state_of_label
from corticube.data.recording import Blocks, Recording, contents_of, read_blocks, with_contents
from corticube.data.unit_matching import match_units
from corticube.decoding.amplitudes import AmplitudeWatch, warn_of_rates, warn_of_ratio
from corticube.model import Model
from reference.arrays import Floats
from reference.errors import InputWarning
from reference.frontend.kinds import transform_of
from reference.frontend.stage import FrontEnd
from reference.session import Truth


def signal_as_trained(model: Model, recording: Recording) -> Recording:
    """Return the recording in volts, or in the file's own numbers if only those are like the training's.

    It warns if the amplitudes are far from the training's, whether or not the file's own numbers are near.
    """
    if not (ratio := _far_ratio(model, recording)):
        return recording
    contents = contents_of(recording)
    if contents.volts:
        volts = np.array([[contents.volts.get(name, 1.0)] for name in recording.channels + contents.spare_channels])

        def read(rows: Sequence[int], start: int, stop: int) -> Floats:
            return contents.read(rows, start, stop) / volts[list(rows)]

        if not _far_ratio(model, unscaled := with_contents(recording, read=read, volts={})):
            message = (
                f"The model was trained on amplitudes like the numbers in {recording.name}, so those are not turned "
                "into volts. To work in volts, train again and give --unit for any file that states none."
            )
            warnings.warn(message, InputWarning, stacklevel=1)
            return unscaled
    warn_of_ratio(ratio, recording.name)
    return recording


def warn_of_amplitudes(model: Model, recording: Recording) -> None:
    """Warn if the recording's amplitudes are far from the training's."""
    if ratio := _far_ratio(model, recording):
        warn_of_ratio(ratio, recording.name)


def warn_of_counts(model: Model, recording: Recording) -> None:
    """Warn if the recording's spike counts are far from the training's.

    This is for a recording that is not decoded, whose blocks would otherwise be flagged without a word.
    """
    frontend = FrontEnd(model.settings.frontend, model.timing, next(iter(model.members.values())).frontend.at_rest())
    if follower := frontend.follower:
        for block in model_blocks(model, recording):
            follower.step(block.sum(axis=0, keepdims=True))
        if follower.far_ratio:
            warn_of_rates(follower.far_ratio, recording.name)


def model_rows(model: Model, recording: Recording, streamed: bool = False) -> list[int]:
    """Return the recording's row for each of the model's channels, and claim the labels of the model's states."""
    claim_labels(recording, state_of_label(model.states))
    if transform_of(model.settings.frontend).in_volts:
        return match_channels(recording, model.channels, model.timing.rate_hz, streamed)
    return match_units(recording, model.channels, model.unnamed_columns, model.timing.rate_hz, streamed)


def model_blocks(model: Model, recording: Recording) -> Blocks:
    """Return the recording's blocks, with the channels in the model's order."""
    return read_blocks(recording, model_rows(model, recording), model.timing.block_samples)


def _far_ratio(model: Model, recording: Recording) -> float | None:
    return AmplitudeWatch(model).see(model_blocks(model, recording))


def trajectory_as_trained(model: Model, recording: Recording) -> Recording:
    """Return the recording with its trajectory channels in the scale that is nearest to the training's.

    A channel that serves as the trajectory is in volts or not, by its format and by whether it was picked.
    """
    contents = contents_of(recording)
    scaled = {}
    volts_of = {channel_key(name): volts for name, volts in contents.volts.items()}
    sizes = np.hypot(model.targets.trajectory_centre, model.targets.trajectory_spread)
    for name, size in zip(model.trajectory, sizes, strict=True):
        if (volts := volts_of.get(channel_key(name))) and (track := find_track(recording, name)):
            values = track.load()
            if len(known := values[np.isfinite(values)]) and known.any():
                factors = np.array([1, volts, 1 / volts])
                misfits = np.abs(np.log(factors * np.sqrt(np.mean(known**2)) / size))
                scaled[name] = replace(track, load=(factors[misfits.argmin()] * values).copy)
    others = {name: track for name, track in contents.tracks.items() if name not in scaled}
    return with_contents(recording, tracks=scaled | others) if scaled else recording


def truths_of(model: Model, recording: Recording) -> list[Truth]:
    """Return what is known about each block of a recording, in the model's states and units."""
    return block_truths(trajectory_as_trained(model, recording), model.states, model.trajectory, model.timing)
