"""The traffic that a profile reports, and whether a block's work fits the block."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
from helpers import reaching, toy_recording, toy_signal, write_edf

import corticube
from corticube.checking.profile import host, timing
from profiling.embedded import update_products
from profiling.figures import ends

KINDS = {"host": {}, "chip": {"readouts": "chip"}, "frozen": {"freeze": "readouts"}}


@pytest.fixture(autouse=True)
def _host_takes_no_time(monkeypatch):
    monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter=lambda: 0.0, process_time=lambda: 0.0))
    monkeypatch.setattr(host, "measure_power", lambda *_: {})


def profiled(decoder, recording, **coefficients):
    """A small chip, since finding how many decoders fit takes most of the time."""
    return corticube.profile(decoder, recording, blocks=3, coefficients={"cores_per_chip": 12} | coefficients)


def traffic(system):
    counts = (system["exchanges_per_block"], system["messages_per_block"], *system["values_per_block"].values())
    return tuple(each["low"] for each in counts)


@pytest.mark.parametrize(
    ("kind", "expected"), [("host", (1, 2, 24, 32)), ("chip", (1, 3, 24 + 9, 3)), ("frozen", (1, 2, 24, 2))]
)
def test_the_traffic_is_what_crosses_the_ports(_projected, kind, expected):
    """tests/lava_processes/test_gateways.py counts the same at the ports themselves."""
    found = profiled(corticube.Decoder(_projected).compile(**KINDS[kind]), reaching(2, 2))
    assert traffic(found["system"]) == expected
    on_host = [found["operations"][f"host_{work}_macs"]["value"] > 0 for work in ("readout", "learning")]
    assert on_host == [kind == "host"] * 2


def test_voters_take_turns(_compiled):
    voters = replace(_compiled, members=dict.fromkeys("abc", *_compiled.members.values()))
    one, three = (profiled(corticube.Decoder(each), toy_recording(2, 1)) for each in (_compiled, voters))
    assert traffic(three["system"]) == tuple(3 * count for count in traffic(one["system"]))
    for part in ("chip", "chip_host_exchange", "chip_embedded"):
        assert ends(three["latency"][part]) == pytest.approx(3 * np.array(ends(one["latency"][part])))


@pytest.mark.parametrize(("update_ms", "deadline"), [((1, 2), "met"), ((1, 45), "open"), ((45, 46), "missed")])
def test_learning_on_the_chip_counts_toward_the_deadline(_projected, update_ms, deadline):
    """45 ms would fit the block of 50, were it not for the exchange."""
    decoder = corticube.Decoder(_projected).compile(readouts="chip")
    low, high = np.array(update_ms) / 1000 / update_products(decoder.integer_network.readouts["trajectory"])
    stated = {"embedded_product_s": {"low": low, "high": high, "source": "made up"}}
    system = profiled(decoder, reaching(2, 2), **stated)["system"]
    time = system["time"]["with_chip"]
    assert ends(time["learning"]) == pytest.approx(update_ms)
    assert ends(system["block_work"]) == pytest.approx(np.add(ends(time["total"]), update_ms))
    assert system["deadline"] == deadline
    assert f"the deadline of 50 ms is {deadline}" in system["verdict"]
    assert "readouts" not in time["host"]["basis"]


def test_a_file_and_a_profile_from_before_the_cost_of_an_exchange_still_serve(compiled, command, tmp_path):
    (tmp_path / "old.toml").write_text(
        'checked_on = "lab"\n[host_value_s]\nlow = 1e-5\nhigh = 6e-5\nsource = "check-board"\ncalibrated_on = "lab"'
    )
    compiled.save(tmp_path / "model.h5")
    day = write_edf(tmp_path / "day.edf", *toy_signal(2, 1))
    new = command("profile", tmp_path / "model.h5", day, "--json", "--coefficients", tmp_path / "old.toml")[1]
    old = json.loads(new)
    assert old["latency"]["chip_host_exchange"]["uncalibrated"] == ["host_exchange_s"]
    for section, key in (("latency", "chip_embedded"), ("system", "deadline"), ("system", "values_per_block")):
        del old[section][key]
    (tmp_path / "old.json").write_text(json.dumps(old))
    (tmp_path / "new.json").write_text(new)
    assert command("diff", tmp_path / "old.json", tmp_path / "new.json")[0] == 0


def modelled_deadline(decoder, recording, **coefficients):
    return corticube.profile(decoder, recording, blocks=10, coefficients=coefficients)["system"]["deadline"]


def assert_meets_its_deadline_only_by_one_exchange(decoder, recording):
    assert modelled_deadline(decoder, recording) == "met"
    every_step = dict.fromkeys(("low", "high"), 7.2e-3 * decoder.block_steps) | {"source": "an exchange in each step"}
    assert modelled_deadline(decoder, recording, host_exchange_s=every_step) == "missed"


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:On the held-out end")
def test_the_spike_model_meets_its_deadline_at_oxfords_cost_of_an_exchange(data):
    """Trained only briefly, which leaves its shapes as they are."""
    held = scipy.io.loadmat(data / "spikes/m1_stevenson_2011.mat")
    tracks = {f"trajectory_{axis}": held["handVel"][axis, :2000] for axis in (0, 1)}
    recording = corticube.Recording(held["spikes"][:, :2000], 20.0, tracks=tracks)
    decoder = corticube.fit(recording, preset="spikes", settings={"training.steps": 10})
    for arguments in KINDS.values():
        assert_meets_its_deadline_only_by_one_exchange(decoder.compile(**arguments), recording)


@pytest.mark.long
def test_so_does_the_eeg_model(data):
    run = data / "eegmmidb/S001/S001R03.edf"
    decoder = corticube.fit(run, preset="eeg", states={"idle": "T0", "move": ["T1", "T2"]})
    for kind in ("host", "frozen"):
        assert_meets_its_deadline_only_by_one_exchange(decoder.compile(**KINDS[kind]), run)
