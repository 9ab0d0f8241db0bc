"""Noise on an input that is named like a trigger gives no events, and unusual triggers still do."""

import numpy as np
import pytest

from corticube import InputWarning, read

RATE_HZ = 200
LENGTH = 6000
RNG = np.random.default_rng(0)
WHITE = RNG.standard_normal(LENGTH)
STEPS = np.arange(LENGTH)
NOISE = {
    "a few steps of the converter": np.rint(WHITE),
    "a rare flicker": np.rint(0.27 * WHITE),
    "one bit": (WHITE > 0).astype(float),
    "mains hum": np.rint(3 * np.sin(2 * np.pi * 50.3 * STEPS / RATE_HZ)),
    "a slow drift": 0.05 * np.cumsum(WHITE),
    "a held voltage": np.repeat(np.rint(np.cumsum(5 * WHITE[:600])), 10),
}
SOUND = {
    "ten flashes a second": (np.where(STEPS % 20 == 5, np.repeat(RNG.integers(1, 37, 300), 20), 0), 300),
    "a pulse for each frame": (np.where(STEPS % 4 == 1, 1, 0), 1500),
    "levels on both sides of rest": (np.repeat(np.tile([2, 3, 2, 1], 15), 100), 60),
    "the number of the trial": (np.repeat(np.arange(1, 61), 100), 60),
}


def with_trigger(folder, trigger):
    rows = np.c_[1e-5 * np.random.default_rng(1).standard_normal((LENGTH, 2)), trigger]
    np.savez(folder / "a.npz", eeg=rows.T, fs=RATE_HZ, ch_names=["C3", "C4", "Event marker"])
    return folder / "a.npz"


@pytest.mark.parametrize("kind", NOISE)
def test_noise_gives_no_events_unless_it_is_named(tmp_path, kind):
    path = with_trigger(tmp_path, NOISE[kind])
    assert read(path).events == []
    with pytest.warns(InputWarning, match="Event marker .* looks like noise"):
        assert read(path, trigger="Event marker").events


@pytest.mark.parametrize("kind", SOUND)
def test_an_unusual_trigger_gives_its_events(tmp_path, kind):
    trigger, count = SOUND[kind]
    assert len(read(with_trigger(tmp_path, trigger)).events) == count
