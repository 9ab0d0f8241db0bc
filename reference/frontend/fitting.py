"""Fits a front end on the training sessions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reference.arrays import Floats
from reference.errors import InputError
from reference.frontend.kinds import transform_of
from reference.frontend.stage import FrontEnd, FrontEndModel
from reference.session import Session
from reference.settings import FrontEndSettings
from reference.timing import Timing


def fit_frontend(
    settings: FrontEndSettings,
    timing: Timing,
    frequencies_hz: tuple[float, ...],
    sessions: Sequence[Session],
    positions: Floats,
) -> FrontEndModel:
    """Suspect blocks take no part in the scaling."""
    filters = transform_of(settings).fit(settings, timing.rate_hz, sessions, positions)
    unscaled = FrontEndModel(frequencies_hz, filters, np.zeros(1), np.ones(1), None)
    rows = []
    for session in (stretch for whole in sessions for stretch in whole.unbroken()):
        results = map(FrontEnd(settings, timing, unscaled).features, session.blocks())
        rows += [features[-1].copy() for features, suspect in results if not suspect]
    if not rows:
        raise InputError(
            "Every training block has a channel that is flat, clipped or NaN. Find it with corticube inspect."
        )
    centre, spread = transform_of(settings).scaling(np.array(rows))
    return replace(unscaled, centre=centre, spread=spread)
