"""A model knows the amplitudes that it was trained on."""

import numpy as np
import pytest
from helpers import RATE_HZ, SMALL, TESTS, toy_recording, toy_signal, write_edf

import corticube
from corticube import InputWarning, Recording

SAMPLES, EVENTS = toy_signal(3, seconds=8)


def scaled(gain):
    return Recording(SAMPLES * gain, RATE_HZ, events=EVENTS)


@pytest.mark.parametrize(
    "frontend",
    [{"kind": kind} for kind in ("morlet-area", "morlet", "csp", "slow", "shift")] + [{"log": False}],
    ids=str,
)
def test_every_front_end_tells_another_unit_from_another_day(frontend):
    decoder = corticube.fit(toy_recording(1, 10), settings=SMALL | {"reservoir.size": 5, "frontend": frontend})
    for gain in (0.2, 5):
        decoder.run(scaled(gain))
    for gain, words in ((1e3, r"(\b[5-9]00|[12],000) times larger"), (1e-6, r"00,000 times smaller")):
        with pytest.warns(InputWarning, match=f"{words}.*--unit"):
            decoder.run(scaled(gain))


def test_every_way_in_warns_once(trained):
    wrong = SAMPLES * 1e6
    wrong[:, :300] = 0  # the amplifier starts late
    recording = Recording(wrong, RATE_HZ, events=EVENTS)
    ways = (
        lambda decoder: corticube.evaluate(decoder, recording),
        lambda decoder: decoder.feed(wrong),
        lambda decoder: [decoder.step(block) for block in np.split(wrong, 160, axis=1)],
        lambda decoder: corticube.fit(recording, resume=decoder),
        lambda decoder: corticube.fit([toy_recording(1, 20), recording], settings=SMALL),
    )
    for way in ways:
        with pytest.warns(InputWarning, match="--unit") as caught:
            way(corticube.Decoder(trained._model))
        assert len(caught) == 1


def test_the_option_that_the_warning_names_ends_it(trained, tmp_path, command):
    trained.save(tmp_path / "m.h5")
    np.save(tmp_path / "day.npy", SAMPLES * 1e6)
    words = ("decode", tmp_path / "m.h5", tmp_path / "day.npy", "--rate", RATE_HZ, "--out", tmp_path / "out.csv")
    assert command(*words)[2].count("--unit uV") == 1
    assert "--unit" not in command(*words, "--unit", "uV")[2]


def test_a_model_of_format_1_knows_them_too():
    decoder = corticube.load(min((TESTS / "models").rglob("*.h5")))
    noise = np.random.default_rng(0).standard_normal((len(decoder.channels), round(4 * decoder.rate_hz)))
    decoder.feed(1e-5 * noise)
    with pytest.warns(InputWarning, match="--unit"):
        decoder.run(Recording(10 * noise, decoder.rate_hz, channels=decoder.channels))


def test_a_model_that_knows_a_files_own_numbers_gets_them(tmp_path):
    samples, events = toy_signal(1, 20)
    path = write_edf(tmp_path / "day.edf", samples, events)
    with pytest.warns(InputWarning, match="numbers are in uV.*leave --unit out"):
        decoder = corticube.fit(corticube.read(path, unit="V"), settings=SMALL)
    with pytest.warns(corticube.InputWarning, match="not turned into volts.*--unit"):
        assert corticube.evaluate(decoder, path)["balanced_accuracy"] > 0.85


@pytest.mark.parametrize("picked_in_training", [None, ["C*"]])
@pytest.mark.parametrize("read_first", [False, True])
def test_a_channel_is_the_same_trajectory_in_training_and_in_scoring(tmp_path, picked_in_training, read_first):
    samples, _ = toy_signal(1, 20, channels=4)
    force = np.sin(np.arange(samples.shape[1]) / 150)
    rows = np.vstack([samples[2:] * np.exp(force), 1e-4 * force])
    path = write_edf(tmp_path / "day.edf", rows, names=["C3", "C4", "A9"])
    decoder = corticube.fit(corticube.read(path, channels=picked_in_training), trajectory="A9", settings=SMALL)
    scores = corticube.evaluate(decoder, corticube.read(path) if read_first else path)
    assert scores["trajectory"]["r2"]["A9"] > 0.8
