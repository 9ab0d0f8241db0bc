"""An rsnn on blocks that are too short for a random cube, as the field's bins are."""

import functools
import subprocess

import numpy as np
import pytest
import scipy
from helpers import QUICK_RSNN, mean_r2

import corticube

RATE_HZ = 250
BLOCKS_MS = [4, pytest.param(20, marks=pytest.mark.long)]


def binned(seed, seconds):
    """Counts in 4 ms bins of 48 cosine-tuned units that fire at about 20 Hz."""
    rng = np.random.default_rng(seed)
    velocity = scipy.ndimage.gaussian_filter1d(rng.standard_normal((2, RATE_HZ * seconds)), RATE_HZ / 4)
    velocity /= velocity.std()
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    drive = np.column_stack([np.cos(angles), np.sin(angles)]) @ velocity
    counts = rng.poisson(20 / RATE_HZ * np.exp(0.5 * drive))
    return corticube.Recording(counts, RATE_HZ, tracks={"trajectory_x": velocity[0], "trajectory_y": velocity[1]})


@functools.cache
def trained_on(block_ms):
    return corticube.fit(binned(1, 20), preset="rsnn", settings=QUICK_RSNN | {"block_ms": block_ms}).compile()._model


@pytest.mark.parametrize("block_ms", BLOCKS_MS)
def test_it_trains_without_the_random_rival_and_decodes_every_block(block_ms):
    model = trained_on(block_ms)
    assert model.findings.held_out_scores.keys() == {"gradient", "linear"}
    decisions = corticube.Decoder(model).run(binned(2, 10))
    assert [decision.flagged for decision in decisions] == [False] * (10_000 // block_ms)
    assert mean_r2(corticube.Decoder(model), binned(2, 10)) > 0.7


@pytest.mark.parametrize("block_ms", BLOCKS_MS)
def test_it_exports(command, tmp_path, block_ms):
    corticube.Decoder(trained_on(block_ms)).save(tmp_path / "model.h5")
    for kind in ("nir", "netx", "c"):
        assert command("export", tmp_path / "model.h5", "--to", kind, "--out", tmp_path / kind)[0] == 0
    assert f"CORTICUBE_BLOCK_US {1000 * block_ms}\n" in (tmp_path / "c/corticube_decoder.h").read_text()
    assert subprocess.run(["make", "check"], cwd=tmp_path / "c", capture_output=True).returncode == 0


@pytest.mark.long
@pytest.mark.parametrize(("block_ms", "deadline"), [(4, "missed"), (20, "met")])
def test_it_verifies_and_its_profile_tells_whether_the_chip_keeps_up(block_ms, deadline):
    decoder = corticube.Decoder(trained_on(block_ms)).compile(board="oheo-gulch")
    assert corticube.verify(decoder, binned(2, 4), blocks=50)["first_failure"] is None
    profile = corticube.profile(decoder, binned(2, 4))
    assert f"the deadline of {block_ms} ms is {deadline}" in profile["system"]["verdict"]
