"""A pandas table is read by its column names, and is never transposed in silence."""

import numpy as np
import pandas as pd
import pytest
from helpers import RATE_HZ, SMALL, scores, toy_recording, values

import corticube
from corticube import InputError, InputWarning, Recording
from corticube.decoding.decoder import snapshot_of

NAMES = ["C3", "Cz", "C4"]
SAMPLES = np.random.default_rng(0).standard_normal((3, 400))
TABLE = pd.DataFrame(SAMPLES.T, columns=NAMES)


def samples_for(decoder):
    return values(toy_recording(seed=2))[:, : 40 * len(decoder.channels)]


def test_a_recording_takes_its_channels_from_the_columns():
    recording = Recording(TABLE, RATE_HZ)
    assert list(recording.channels) == NAMES
    assert np.array_equal(values(recording), SAMPLES)
    assert np.array_equal(values(Recording(TABLE[:3], RATE_HZ)), SAMPLES[:, :3])


def test_channels_pick_columns_and_the_others_may_hold_anything():
    table = TABLE.assign(cue="rest")
    assert np.array_equal(values(Recording(table, RATE_HZ, channels=["c4", "C3"])), SAMPLES[[2, 0]])
    with pytest.raises(InputError, match="column cue holds no numbers"):
        Recording(table, RATE_HZ)


def test_a_column_that_is_also_a_track_gets_a_warning():
    table = TABLE.assign(vel=1.0)
    with pytest.warns(InputWarning, match="vel are channels as well as tracks"):
        Recording(table, RATE_HZ, tracks=table[["vel"]])
    assert list(Recording(table, RATE_HZ, channels=NAMES, tracks=table[["vel"]]).channels) == NAMES


def test_a_table_without_names_is_an_array_and_warns_if_it_looks_transposed():
    assert np.array_equal(values(Recording(pd.DataFrame(SAMPLES), RATE_HZ)), SAMPLES)
    with pytest.warns(InputWarning, match="its 400 rows are taken for them"):
        Recording(pd.DataFrame(SAMPLES.T), RATE_HZ)
    with pytest.warns(InputWarning, match="its 3 rows are taken for them"):
        Recording(pd.DataFrame(SAMPLES.T[:3]), RATE_HZ)


def test_events_labels_and_positions_may_be_tables_too():
    expected = [(0, 1, "rest"), (1, 1, "move")]
    events = pd.DataFrame({"trial_type": ["rest", "move"], "duration": [1, 1], "onset": [0, 1]})
    assert Recording(SAMPLES, RATE_HZ, events=events).events == expected
    with pytest.raises(InputError, match="needs the columns onset, duration"):
        Recording(SAMPLES, RATE_HZ, events=events[["onset"]])
    labels = pd.DataFrame({"state": np.repeat(["rest", "move"], 200)})
    assert Recording(SAMPLES, RATE_HZ, labels=labels).events == expected
    places = pd.DataFrame({"z": [3, 6, 9], "x": [1, 4, 7], "y": [2, 5, 8]}, index=["C4", "C3", "Cz"])
    assert Recording(TABLE, RATE_HZ, positions=places).positions.tolist() == [[4, 5, 6], [7, 8, 9], [1, 2, 3]]


def test_square_chunks_with_their_columns_in_another_order_decode_as_the_array(trained):
    samples = samples_for(trained)
    expected = scores(trained.feed(samples))
    table = pd.DataFrame(samples.T, columns=trained.channels).iloc[:, ::-1]
    trained.reset()
    size = len(trained.channels)
    decisions = [decision for first in range(0, len(table), size) for decision in trained.feed(table[first:][:size])]
    assert len(expected) > 10
    assert np.array_equal(scores(decisions), expected)


def test_a_missing_column_is_named(trained):
    table = pd.DataFrame(samples_for(trained).T, columns=trained.channels)
    with pytest.raises(InputError, match=f"no column for 1 of the .* channels: {trained.channels[-1]}"):
        trained.feed(table.iloc[:, :-1])


def test_a_further_column_is_passed_over(trained):
    samples = samples_for(trained)
    expected = scores(trained.feed(samples))
    trained.reset()
    table = pd.DataFrame(samples.T, columns=trained.channels).assign(**{"99": 0.0})
    assert np.array_equal(scores(trained.feed(table)), expected)


def test_a_table_that_may_be_meant_either_way_says_how_it_is_read(trained):
    square = samples_for(trained)[:, : len(trained.channels)]
    for table in (pd.DataFrame(square), pd.DataFrame(square, columns=trained.channels).iloc[:, :-1]):
        with pytest.warns(InputWarning, match="rows are taken for them"):
            trained.feed(table)


def test_slices_of_a_table_with_a_row_for_each_channel_decode_as_the_array(trained):
    samples = samples_for(trained)
    expected = scores(trained.feed(samples))
    trained.reset()
    table = pd.DataFrame(samples)
    decisions = [
        decision for first in range(0, 320, 20) for decision in trained.feed(table.iloc[:, first : first + 20])
    ]
    assert np.array_equal(scores(decisions), expected)


def test_a_step_takes_a_trajectory_by_its_names():
    samples = values(toy_recording(seed=2))
    tracks = {"x": np.abs(samples[0]), "y": np.abs(samples[5])}
    model = snapshot_of(
        corticube.fit(Recording(samples, RATE_HZ, tracks=tracks), trajectory=["x", "y"], settings=SMALL)
    )

    def after_learning(trajectory):
        decoder = corticube.Decoder(model)
        return [decoder.step(samples[:, : decoder.block_samples], trajectory=trajectory) for _ in range(5)][
            -1
        ].trajectory

    by_name = after_learning(pd.Series({"y": 2.0, "x": 1.0}))
    assert by_name == after_learning([1.0, 2.0])
    assert by_name != after_learning([2.0, 1.0])
