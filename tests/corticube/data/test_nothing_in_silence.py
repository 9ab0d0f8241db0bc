"""Options without an effect, kinematics among units, and bad marks that are something else."""

import mne
import numpy as np
import pytest
import scipy.io
from helpers import SMALL, toy_signal, values, write_edf

import corticube
from corticube import InputWarning, read
from corticube.cli.reading import Reading
from corticube.data.reading.options import ReadOptions
from corticube.data.recording import contents_of

COUNTS = np.random.default_rng(0).poisson(1, (400, 8))
POSITION = np.sin(np.arange(400)[:, None] / [9, 14])


@pytest.fixture
def edf(tmp_path):
    return write_edf(tmp_path / "a.edf", *toy_signal(2, 5))


@pytest.mark.parametrize(
    "words",
    [
        ("--rate", "123"),
        ("--variable", "spikes"),
        ("--axes", "samples,channels"),
        ("--unit", "ms"),
        ("--column", "update_actor=mask"),
        ("--column", "label=cue"),
    ],
)
def test_an_option_without_an_effect_is_an_error(edf, command, tmp_path, words):
    for job in (("inspect", edf), ("train", edf, "--out", tmp_path / "m.h5")):
        status, _, said = command(*job, *words)
        assert (status, words[0] in said, "has no effect" in " ".join(said.split())) == (2, True, True)


def test_an_option_that_agrees_with_the_file_or_serves_another_is_none(edf, tmp_path):
    rate_hz = read(edf).rate_hz
    assert read(edf, rate_hz=rate_hz).rate_hz == rate_hz
    np.savez(tmp_path / "b.npz", spikes=COUNTS, fs=20)
    assert len(Reading(ReadOptions(variable="spikes")).open([edf, tmp_path / "b.npz"])) == 2
    with pytest.warns(InputWarning, match="--encoding has no effect"):
        read(edf, encoding="cp1251")


@pytest.mark.parametrize("unit", [None, "count"])
def test_kinematics_among_counts_are_no_units(tmp_path, unit):
    both, titles = np.c_[COUNTS, POSITION], [f"unit_{n}" for n in range(8)]
    np.savetxt(tmp_path / "named.csv", both, "%g", ",", header=",".join([*titles, "pos_x", "pos_y"]), comments="")
    assert read(tmp_path / "named.csv", rate_hz=20, unit=unit).channels == tuple(titles)
    np.savetxt(tmp_path / "odd.csv", both, "%g", ",", header=",".join([*titles, "p", "q"]), comments="")
    scipy.io.savemat(tmp_path / "a.mat", {"data": both})
    for name, others in (("odd.csv", r"p \(no counts\), q"), ("a.mat", "9, 10")):
        with pytest.warns(InputWarning, match=f"{others} .* left out"):
            assert np.array_equal(values(read(tmp_path / name, rate_hz=20, unit=unit)), COUNTS.T)


@pytest.mark.parametrize(
    ("names", "kept"),
    [
        (["POL G1", "POL DC01", "POL DC10", "POL DC12"], ["POL G1"]),
        (["G1", "DC1", "DC9", "DC10"], ["G1", "DC1", "DC9", "DC10"]),
    ],
)
def test_dc10_is_what_the_dc_channels_before_it_are(tmp_path, names, kept):
    samples, events = toy_signal(2, 5)
    assert list(read(write_edf(tmp_path / "a.edf", samples[:4], events, names=names)).channels) == kept


def raw_with(labels):
    info = mne.create_info(["C3", "Cz", "C4", "Pz"], 128, "eeg")
    raw = mne.io.RawArray(np.random.default_rng(0).normal(0, 1e-5, (4, 128 * 24)), info, verbose="error")
    return raw.set_annotations(mne.Annotations(2 * np.arange(12), 2, np.resize(labels, 12)))


def test_a_class_whose_name_starts_with_bad_does_not_vanish():
    def fitted(labels, **more):
        return corticube.fit(raw_with(labels), settings=SMALL, **more)

    assert set(fitted(["rest", "good_hand", "bad_hand"]).states) == {"rest", "good_hand", "bad_hand"}
    with pytest.warns(InputWarning, match="bad_hand is taken for a bad stretch.*--state"):
        assert set(fitted(["rest", "move", "bad_hand"]).states) == {"rest", "move"}
    assert set(fitted(["rest", "move", "BAD_blink"]).states) == {"rest", "move"}
    decoder = fitted(["rest", "bad_hand"], states={"idle": "rest", "x": "bad_hand"})
    assert not any(each.flagged for each in decoder.run(raw_with(["rest", "bad_hand"])))
    assert corticube.evaluate(decoder, raw_with(["rest", "bad_hand"]))["blocks"] == 128 * 24 // decoder.block_samples


@pytest.mark.parametrize("kind", ["fif", "edf", "vhdr", "table"])
def test_a_bad_mark_on_one_channel_concerns_that_channel(tmp_path, kind):
    raw, path = raw_with(["rest", "move"]), tmp_path / f"a_raw.{kind.replace('table', 'fif')}"
    if kind == "table":
        (tmp_path / "a_raw_events.tsv").write_text("onset\tduration\ttrial_type\tchannel\n4\t2\tBAD_flat\tPz\n")
    elif kind != "vhdr":
        raw.annotations.append(4, 2, "BAD_flat", ch_names=[["Pz"]])
    (raw.save if path.suffix == ".fif" else raw.export)(path, verbose="error")
    if kind == "vhdr":
        markers = path.with_suffix(".vmrk")
        markers.write_text(markers.read_text() + "Mk99=Bad Interval,flat,513,256,4\n")
    recording = read(path)
    assert np.argwhere(np.isnan(values(recording))).tolist() == [[3, sample] for sample in range(512, 768)]
    assert not contents_of(recording).interruptions.flagged
    assert np.isfinite(values(read(path, channels=["C*"]))).all()
