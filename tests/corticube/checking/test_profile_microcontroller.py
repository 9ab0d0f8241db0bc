"""The third system of a profile, and the embedded RLS's instructions."""

import json
from dataclasses import replace

import pytest
from helpers import counts_in, reaching, rich_recording, toy_recording, toy_signal, with_counts, write_edf

import corticube
from compile.exports import firmware
from corticube.checking.profile import firmware as emulating
from profiling import microcontroller
from profiling.coefficients import MICROCONTROLLER_COEFFICIENTS
from profiling.figures import compare_profiles, ends
from profiling.system import ranking

long = pytest.mark.long


def costs(**values):
    stated = {
        f"microcontroller_{name}": {"low": value, "high": value, "source": "made up"} for name, value in values.items()
    }
    return stated | {"cores_per_chip": 12}  # finding how many decoders fit a large chip takes time


def profiled(model, recording=None, freeze="readouts", **values):
    decoder = corticube.Decoder(model).compile(freeze=freeze)
    return corticube.profile(decoder, recording or reaching(2, 6), coefficients=costs(**values))


def test_without_the_extra_it_is_named_and_the_rest_goes_on(compiled, command, tmp_path):
    compiled.save(tmp_path / "model.h5")
    status, output, _ = command("profile", tmp_path / "model.h5", write_edf(tmp_path / "day.edf", *toy_signal(2, 1)))
    assert (status, "pip install '.[firmware]'" in output) == (0, True)
    assert "wins on time" in output.splitlines()[-1]


@pytest.mark.parametrize(
    ("third", "chip_or_cpu", "expected"),
    [
        ((0, 0.5), "cpu", [["microcontroller"], ["cpu"], ["chip"]]),
        ((0, 0.5), None, [["microcontroller"], ["cpu", "chip"]]),
        ((10, 11), "chip", [["chip"], ["cpu"], ["microcontroller"]]),
        ((0, 20), "cpu", [["cpu", "microcontroller"], ["chip"]]),
    ],
)
def test_only_ranges_that_are_apart_are_ranked_apart(third, chip_or_cpu, expected):
    assert ranking({"cpu": (1, 4), "chip": (2, 9), "microcontroller": third}, chip_or_cpu) == expected


def test_the_default_part_pays_for_loads_from_flash_and_names_its_converter():
    table = MICROCONTROLLER_COEFFICIENTS
    running_j = microcontroller.running_j(microcontroller.time_s((28_700, 28_700), table), table)
    sleeping_j = microcontroller.sleeping_j(0.05, table)
    assert [round(1e6 * sum(parts)) for parts in zip(running_j, sleeping_j, strict=True)] == [9, 11]
    assert "DC/DC converter" in table["microcontroller_running_a"].source


def test_time_and_energy_follow_from_the_instructions_and_the_stated_part(_rsnn, _emulator):
    part = {"clock_hz": 1e7, "cycles_per_instruction": 2, "running_a": 1e-3, "sleeping_a": 1e-5, "supply_v": 2}
    found = profiled(_rsnn, freeze=(), **part)
    system, third = found["system"], found["system"]["microcontroller"]
    mean, worst, learning = (third[f"{kind}instructions"]["value"] for kind in ("", "worst_", "learning_"))
    assert 32 * 6 * 5 < mean < worst < learning
    assert ends(third["time"]) == pytest.approx((mean / 5000,) * 2)
    assert ends(third["energy"]) == pytest.approx((mean / 5000 * 2e-3 + 1e-3,) * 2)
    assert third["block_work"]["low"] == pytest.approx((mean + learning) / 5000)
    assert (third["blocks_equal_to_fixed"], third["starts_at"], third["part"]) == (120, "counts", "your own")
    assert system["ranking"]["energy"][0] == ["microcontroller"]
    assert "Least energy: microcontroller, then " in system["verdict"]
    worse = json.loads(json.dumps(found))
    worse["system"]["microcontroller"]["instructions"]["value"] *= 2
    assert [each.figure for each in compare_profiles(found, worse, 0.25) if each.regressed] == [
        "system.microcontroller.instructions"
    ]


@long
@pytest.mark.parametrize(
    ("part", "words"),
    [
        ({"ram_bytes": 500}, "cannot hold this model"),
        ({"flash_bytes": 500}, "cannot hold"),
        ({"clock_hz": 1e4}, "would miss the deadline"),
    ],
    ids=str,
)
def test_a_part_that_cannot_run_the_model_is_not_ranked(_rsnn, _emulator, part, words):
    system = profiled(_rsnn, **part)["system"]
    assert words in system["verdict"]
    assert "microcontroller" not in str(system["ranking"])


@long
def test_c_that_differs_from_fixed_gives_no_figures(_rsnn, _emulator, monkeypatch):
    shipped = firmware.shipped
    monkeypatch.setattr(firmware, "shipped", lambda name: shipped(name).replace("2 << LIF_SHIFT", "1 << LIF_SHIFT"))
    third = profiled(_rsnn)["system"]["microcontroller"]
    assert "Do not deploy it" in third["unavailable"]
    assert third["instructions"]["value"] is None


@long
def test_counts_that_the_c_cannot_take_are_reported(_rsnn, _emulator):
    counts = counts_in(reaching(2, 2))
    counts[5, 7] = 300
    with pytest.warns(corticube.InputWarning, match="1 blocks hold counts that the C export cannot take"):
        profiled(_rsnn, with_counts(reaching(2, 2), counts))


@long
def test_the_page_and_the_verdict_say_that_a_front_end_is_left_out(_whole, _emulator, command, tmp_path):
    corticube.Decoder(_whole).save(tmp_path / "model.h5")
    day = write_edf(tmp_path / "day.edf", *toy_signal(2, 1))
    output = command("profile", tmp_path / "model.h5", day, "--report", tmp_path / "page.html")[1]
    for text in (output, (tmp_path / "page.html").read_text()):
        assert "without the front end" in text
        assert "instructions, worst block" in text
        assert "equalled fixed in all 20 blocks, from the features on" in text


@long
def test_voters_have_no_microcontroller(_compiled, _emulator):
    voters = replace(_compiled, members=dict.fromkeys("ab", *_compiled.members.values()))
    assert "votes across a, b" in profiled(voters, toy_recording(2, 1))["system"]["microcontroller"]["unavailable"]


@long
def test_the_embedded_rls_is_counted_unless_its_time_was_measured(_whole, _emulator, monkeypatch):
    def on_chip(**stated):
        stated = {name: {"low": value, "high": value, "source": "made up"} for name, value in stated.items()}
        found = corticube.profile(decoder, rich_recording(2, 1), blocks=3, coefficients=stated)
        counts = (ends(found["operations"][f"embedded_learning_{name}"])[0] for name in ("instructions", "products"))
        return *counts, found["latency"]["chip_embedded_learning"]["high"]

    decoder = corticube.Decoder(_whole).compile(readouts="chip")
    instructions, products, ms = on_chip(embedded_instruction_s=1e-9)
    assert 4 * products < instructions < 30 * products
    assert ms == pytest.approx(1e-6 * instructions)
    assert 0.5 * products < on_chip(embedded_product_s=1e-3)[2] < products  # those of the busier of two gateways
    files = emulating.counted_update_files
    monkeypatch.setattr(emulating, "counted_update_files", lambda each: files(replace(each, factor=each.factor // 2)))
    with pytest.warns(corticube.InputWarning, match="other weights than fixed"):
        found = corticube.profile(decoder, rich_recording(2, 1), blocks=3)
    assert "embedded_learning_instructions" not in found["operations"]


def test_a_clock_of_zero_is_refused(compiled):
    with pytest.raises(corticube.InputError, match="microcontroller_clock_hz is 0"):
        corticube.profile(compiled, toy_recording(2, 1), coefficients=costs(clock_hz=0))
