"""What is behaviour and what is a fault, from training to a decision: rare movement, lost units and a stuck buffer."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import counts_in, member, reaching, toy_recording, values, with_counts

import corticube
from corticube import Decoder, InputWarning, Recording

PLAIN = {"frontend.kind": "counts", "block_ms": 50, "reservoir.size": 30}
MOVING = np.arange(6000) % 600 >= 580


def rare_movement(seed, moving=MOVING):
    """Return a recording of 48 units that go from 3 to 40 Hz while a force is made."""
    rng, gains = np.random.default_rng(seed), np.random.default_rng(0).lognormal(0, 0.3, (2, 48))
    counts = rng.poisson(0.05 * np.where(moving[:, None], 40 * gains[0], 3 * gains[1])).T
    return Recording(counts, 20, tracks={"trajectory_force": moving + rng.normal(0, 0.02, len(moving))})


def score(decoder, recording):
    found = corticube.evaluate(decoder, recording)
    return found["trajectory"]["r2"]["trajectory_force"], found["flagged_blocks"]


def test_rare_movement_is_learned_and_never_flagged_even_by_a_file_that_holds_no_rates():
    model = corticube.fit(rare_movement(1), settings=PLAIN)._model
    frontend = replace(member(model).frontend, rates=None, rate_activity=None)
    older = replace(model, members={"main": replace(member(model), frontend=frontend)})
    for own in (model, older):
        r2, flagged = score(Decoder(own), rare_movement(2))
        assert r2 > 0.9 and flagged == 0


@pytest.mark.filterwarnings("ignore:.*afresh")
def test_a_refit_passes_a_movement_that_the_first_training_never_saw():
    resting = corticube.fit(rare_movement(1, np.zeros(2000, bool)), settings=PLAIN)
    assert score(resting, rare_movement(2))[1] > 0.9 * MOVING.sum()
    refitted = corticube.fit(rare_movement(1), resume=resting, settings={"training.past_weight": 0})
    assert score(refitted, rare_movement(2))[1] == 0


def test_train_warns_when_the_blocks_that_it_left_out_hold_other_labels():
    recording = rare_movement(1)
    counts = counts_in(recording).astype(float)
    counts[3, MOVING] = np.nan
    with pytest.warns(InputWarning, match="200 flagged blocks were left out of training, and their labels differ"):
        corticube.fit(with_counts(recording, counts), settings=PLAIN)
    counts[3] = np.where(np.roll(MOVING, 200), np.nan, 1)
    corticube.fit(with_counts(recording, counts), settings=PLAIN)  # any warning would be an error


def paths(decisions):
    return np.array([list(decision.trajectory.values()) for decision in decisions])


def test_half_of_the_units_are_lost_named_and_decoded_rightly_on_their_return(_rsnn):
    today = reaching(2, 50)
    counts = counts_in(today)
    counts[12:, 230:830] = 0
    with pytest.warns(InputWarning, match="At least 12 of the 24 units fell silent together: 13, 14"):
        decisions = Decoder(_rsnn).run(with_counts(today, counts))
        (found,) = corticube.evaluate(Decoder(_rsnn), with_counts(today, counts))["recordings"]
    assert np.flatnonzero([decision.flagged for decision in decisions]).tolist() == list(range(239, 839))
    assert (found["partly_silent_blocks"], found["lost_units"]) == (600, [str(unit) for unit in range(13, 25)])
    sound = paths(Decoder(_rsnn).run(today))[850:]
    assert np.mean((paths(decisions)[850:] - sound) ** 2) < 0.05 * sound.var()


def test_counts_from_a_stuck_buffer_are_flagged_and_teach_nothing(_rsnn):
    today, decoder = reaching(2, 10), Decoder(_rsnn)
    counts = counts_in(today)
    counts[:, 100:140] = 1 + counts[:, 100:101]
    with pytest.warns(InputWarning, match="stuck buffer"):
        decisions = decoder.run(with_counts(today, counts), adapt="supervised")
    assert np.flatnonzero([decision.flagged for decision in decisions]).tolist() == list(range(101, 140))
    assert decoder._runtime.block_counts.updates == 200 - 39


def test_so_are_voltages_from_a_stuck_buffer(compiled):
    samples, length = np.array(values(toy_recording(2, 4))), compiled.block_samples
    samples[:, 11 * length : 20 * length] = np.tile(samples[:, 10 * length : 11 * length], 9)
    assert np.flatnonzero([decision.flagged for decision in compiled.feed(samples)]).tolist() == list(range(11, 20))
