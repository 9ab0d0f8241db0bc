"""The presets `spikes` and `rsnn`, beside a GRU of 64 units trained on the same counts."""

import itertools
import os
from pathlib import Path

import numpy as np
import pytest
import scipy
from compiled_grus import compiled_grus

import corticube
from corticube.studies.baselines.gru import GRU
from corticube.studies.task import make_task
from corticube.training.planning import choose_settings

pytestmark = [pytest.mark.timeout(900), pytest.mark.filterwarnings("ignore:On the held-out end")]
RATE_HZ, UNITS = 20.0, 171


def reaching():
    """Counts (units, bins), the hand's velocity, and where they come from."""
    path = Path(os.environ.get("CORTICUBE_DATA", "")) / "spikes/m1_stevenson_2011.mat"
    if path.exists():
        held = scipy.io.loadmat(path, simplify_cells=True)
        return held["spikes"], held["handVel"][:2], "monkey M1"
    rng = np.random.default_rng(0)
    velocity = scipy.ndimage.gaussian_filter1d(rng.standard_normal((2, 15_000)), 5)
    velocity /= velocity.std()
    return rng.poisson(0.7 * np.exp(0.15 * rng.standard_normal((UNITS, 2)) @ velocity)), velocity, "simulated counts"


@pytest.fixture(scope="module")
def contest():
    """The recordings to train and to test on, where they come from, the study's task, and the trained GRU."""
    counts, velocity, source = reaching()
    cut = round(0.8 * counts.shape[1])
    training, testing = (
        corticube.Recording(counts[:, part], RATE_HZ, tracks={"trajectory_x": x[part], "trajectory_y": y[part]})
        for x, y in [velocity]
        for part in (slice(cut), slice(cut, None))
    )
    # The compiled GRUs follow no drift, so they are spared that work.
    task = make_task([training], [testing], choose_settings("spikes", {"frontend.follow_s": 0}), metric="r2")
    return training, testing, source, task, GRU.train(task, task.training, GRU.choices(task, 1)[0])


def test_an_rsnn_over_a_whole_recording_against_the_tuned_gru(contest, race, record):
    training, testing, source, task, gru = contest
    decoder, step = corticube.fit(training, preset="rsnn").compile(), compiled_grus(gru)["numba, tuned by hand"]
    blocks, labels = [block.T.copy() for block in task.testing[0].session.blocks()], task.labels(task.testing)
    ours = np.array([list(each.trajectory.values()) for each in decoder.run(testing)])
    times_s = race({"ours": lambda: decoder.run(testing), "gru": lambda: [step(block) for block in blocks]}, 50)
    ours_us, theirs_us = (1e6 * each / len(blocks) for each in times_s.values())
    record(
        "rsnn",
        f"rsnn on {source}, R2 {task.goal.score(labels, ours):.3f}: run takes {ours_us:.2f} us a block\n"
        f"  GRU, tuned by hand: {theirs_us:.2f} us, {theirs_us / ours_us:.2f} times as long",
    )


def test_the_trained_decoder_against_compiled_grus(contest, race, record):
    training, _, source, task, gru = contest
    decoder = corticube.fit(training, preset="spikes").compile()
    blocks, labels = [block.T.copy() for block in task.testing[0].session.blocks()], task.labels(task.testing)
    ours = np.array([list(decoder.step(block).trajectory.values()) for block in blocks])
    theirs, steps = gru.run(task.testing[0]), compiled_grus(gru)
    for step in steps.values():
        np.testing.assert_allclose([step(block) for block in blocks], theirs, atol=0.01 * theirs.std())

    def on_blocks(step):
        following = itertools.cycle(blocks).__next__
        return lambda: step(following())

    times_s = race({name: on_blocks(step) for name, step in {"ours": decoder.step, **steps}.items()}, 200, together=100)
    ours_s = times_s.pop("ours")
    lines = [f"64 + 64 on {source}, R2 {task.goal.score(labels, ours):.3f}: fixed {1e6 * ours_s:.1f} us"]
    lines += [
        f"  GRU, R2 {task.goal.score(labels, theirs):.3f}, in {name}: {1e6 * time_s:.1f} us, "
        f"{time_s / ours_s:.2f} times as long"
        for name, time_s in times_s.items()
    ]
    record("64 + 64", "\n".join(lines))
