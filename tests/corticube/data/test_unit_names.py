"""A unit keeps its identity from file to file, and for models that were trained before its name was read."""

import numpy as np
import pytest
from helpers import values
from nwb_files import write_session

from corticube import InputWarning, read
from corticube.data.reading import as_recording
from corticube.data.unit_matching import match_units

TRAINS = [np.sort(np.random.default_rng(unit).uniform(0, 10, 50 + unit)) for unit in range(4)]
SHUFFLED = [2, 0, 3, 1]


def session(path, names, order=range(4)):
    return write_session(path, [{"spike_times": TRAINS[unit], "unit_name": names[unit]} for unit in order])


def totals_for(path, units):
    """Return the number of spikes that a model of these units gets for each."""
    recording = as_recording(path, units)
    return values(recording)[match_units(recording, units, 0, recording.rate_hz)].sum(axis=1).tolist()


@pytest.mark.parametrize(
    ("names", "channels"),
    [
        (["elec1", "elec2", "elec3", "elec4"], ("elec1", "elec2", "elec3", "elec4")),
        (["1", "0", "3", "2"], ("#1", "#0", "#3", "#2")),
    ],
)
def test_the_units_of_an_nwb_file_are_matched_by_their_names(tmp_path, names, channels):
    assert read(session(tmp_path / "a.nwb", names)).channels == channels
    assert totals_for(session(tmp_path / "b.nwb", names, SHUFFLED), channels) == [50, 51, 52, 53]


@pytest.mark.parametrize("names", [["elec1", "elec2", "elec3", "elec4"], ["1", "0", "3", "2"]])
def test_a_model_or_a_script_that_knows_only_ids_still_gets_its_units(tmp_path, names):
    path = session(tmp_path / "a.nwb", names)
    with pytest.warns(InputWarning, match="matched by id"):
        assert totals_for(path, ["3", "0", "1", "2"]) == [53, 50, 51, 52]
    assert values(read(path, channels=["2", "0"])).sum(axis=1).tolist() == [52, 50]


def test_names_that_repeat_tell_no_unit_apart(tmp_path):
    assert read(session(tmp_path / "a.nwb", ["good", "good", "mua", "mua"])).channels == ("0", "1", "2", "3")


def counts_table(path, header):
    counts = np.random.default_rng(0).poisson([0.5, 1, 2], (200, 3))
    np.savetxt(path, np.c_[np.arange(1, 201) / 20, counts], "%g", ",", header=header, comments="")
    return counts.sum(axis=0).tolist()


@pytest.mark.filterwarnings("ignore:.*is read at 20 Hz")
def test_titles_in_words_are_the_same_units(tmp_path):
    totals = counts_table(tmp_path / "a.csv", "Time S,Unit 2,Unit-3,UNIT 1")
    assert totals_for(tmp_path / "a.csv", ["unit_2", "unit_3", "unit_1"]) == totals
    assert totals_for(tmp_path / "a.csv", ["unit_1", "unit_3", "unit_2"]) == totals[::-1]
    assert read(tmp_path / "a.csv", channels=["unit_1"]).channels == ("UNIT 1",)


@pytest.mark.filterwarnings("ignore:.*is read at 20 Hz")
def test_the_closer_spelling_wins(tmp_path):
    totals = counts_table(tmp_path / "a.csv", "time_s,unit 1,unit 2,unit_1")
    assert totals_for(tmp_path / "a.csv", ["unit_1", "unit_2", "unit 1"]) == totals[::-1]
