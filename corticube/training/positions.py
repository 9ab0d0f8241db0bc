"""Where the cube's neurons sit, from whatever the user gives."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from corticube.data.channels import channel_key, match_channels, some
from corticube.data.reading.points import read_electrodes, read_points
from corticube.data.recording import Recording
from corticube.model import Model
from reference.arrays import Floats
from reference.errors import InputError, suggest
from reference.frontend.kinds import transform_of
from reference.layout import place_unknown, square_grid, wimagine_grids, with_template
from reference.settings import Settings

Positions: TypeAlias = str | os.PathLike[str] | ArrayLike | None


def cube_positions(
    model: Model, recording: Recording, electrodes: Positions, template: Positions
) -> Callable[[int], Floats]:
    """A function of the number of input neurons, which only the fitted front end knows."""
    return layout_at(model.settings, electrode_positions(model, recording, electrodes), template)


def layout_at(settings: Settings, known: Floats | None, template: Positions = None) -> Callable[[int], Floats]:
    if template is not None and settings.training.by_gradient:
        raise InputError("A cube that is trained by gradient takes no template. Size it with training.cube_size.")
    at_electrodes = transform_of(settings.frontend).at_electrodes
    if template is not None and (known is None or not at_electrodes):
        raise InputError(
            "A template needs electrode positions, and a front end with one neuron per electrode (not csp)."
        )
    if known is None or not at_electrodes:
        return square_grid
    positions = place_unknown(known)
    if template is not None:
        points = read_points(Path(template)) if isinstance(template, str | os.PathLike) else _as_points(template)
        positions = with_template(positions, points)
    return lambda _: positions


def electrode_positions(model: Model, recording: Recording, electrodes: Positions) -> Floats | None:
    """NaN stands for an unknown position."""
    if electrodes is None:
        if recording.positions is None:
            return None
        positions = recording.positions[match_channels(recording, model.channels, model.timing.rate_hz)]
        return positions if np.isfinite(positions).any() else None
    if not isinstance(electrodes, str | os.PathLike):
        positions = _as_points(electrodes)
    elif electrodes == "wimagine":
        positions = wimagine_grids()[: 32 if len(model.channels) == 32 else 64]
    else:
        named = read_electrodes(Path(electrodes)) if Path(electrodes).is_file() else _montage(str(electrodes))
        return _by_name(named, model.channels, str(electrodes))
    if len(positions) != len(model.channels):
        raise InputError(f"There are {len(positions)} electrode positions and {len(model.channels)} channels.")
    return positions


def _as_points(points: ArrayLike) -> Floats:
    array = np.asarray(points, float)
    if array.ndim != 2 or array.shape[1] != 3 or not len(array) or not np.isfinite(array).all():
        raise InputError(f"Positions must be finite and shaped (points, 3), not {array.shape}.")
    return array


def _montage(name: str) -> Mapping[str, Floats]:
    import mne

    montages = mne.channels.get_builtin_montages()
    if (renamed := name.replace("standard_", "colin27_")) in montages:  # by MNE 1.13, with the same positions
        name = renamed
    if name not in montages:
        raise InputError(f"{name} is neither a file nor a montage. {suggest(name, ['wimagine', *montages])}")
    return dict(mne.channels.make_standard_montage(name).get_positions()["ch_pos"])


def _by_name(named: Mapping[str, Floats], channels: Sequence[str], origin: str) -> Floats:
    by_key = {channel_key(name): position for name, position in named.items()}
    if missing := [name for name in channels if channel_key(name) not in by_key]:
        raise InputError(f"{origin} does not list {some(missing)}. Add them, with n/a where a position is unknown.")
    positions = np.array([by_key[channel_key(name)] for name in channels])
    if not np.isfinite(positions).any():
        raise InputError(f"{origin} gives no position for any channel. Leave it out to get the default layout.")
    return positions
