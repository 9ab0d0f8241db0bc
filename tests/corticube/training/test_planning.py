"""What planning warns of. Any other warning fails a test."""

import numpy as np
import pytest

from corticube import InputWarning, Recording
from corticube.training.planning import choose_settings, plan_model, replan

NOISE = np.random.default_rng(0).standard_normal((3, 1200))


def plan(rate_hz, block_ms, **tracks):
    tracks = {f"trajectory_{name}": values for name, values in (tracks or {"x": NOISE[2]}).items()}
    settings = choose_settings(None, {"block_ms": block_ms, "frontend.kind": "shift"})
    return plan_model([Recording(1e-5 * NOISE[:2], rate_hz, tracks=tracks)], settings, None, None)


@pytest.mark.parametrize(("rate_hz", "asked_ms", "real_ms"), [(20, 70, 50), (20, 80, 100), (10, 50, 100)])
def test_a_block_of_another_length_is_warned_of_once(rate_hz, asked_ms, real_ms):
    with pytest.warns(InputWarning, match=f"last {real_ms} ms and not block_ms = {asked_ms}") as caught:
        model = plan(rate_hz, asked_ms)
        replan(model, model.settings, [])
    assert len(caught) == 1


@pytest.mark.parametrize(("rate_hz", "asked_ms"), [(585.6, 100), (160, 100), (250, 50), (128, 50), (20, 50)])
def test_usual_rounding_is_not(rate_hz, asked_ms):
    assert plan(rate_hz, asked_ms).timing.block_s == pytest.approx(asked_ms / 1000, rel=0.07)


@pytest.mark.parametrize("level", [0, 0.1])
@pytest.mark.parametrize("others", [{}, {"x": NOISE[2]}])
def test_a_constant_trajectory_is_warned_of(level, others):
    with pytest.warns(InputWarning, match="constant in trajectory_y over"):
        plan(200, 50, **others, y=np.where(NOISE[0] > 1, np.nan, level))


def test_a_trajectory_in_a_small_unit_or_far_from_zero_is_not():
    assert len(plan(200, 50, x=1e-15 * NOISE[2], y=1e6 + NOISE[2]).trajectory) == 2
