"""The whole decoder in C, built as a user builds it and held against `fixed`."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from helpers import (
    QUICK_COUNTS,
    QUICK_RSNN,
    SMALL,
    TESTS,
    counts_in,
    reaching,
    rich_recording,
    toy_recording,
    with_counts,
)

import corticube
from compile.exports.firmware import vectors
from corticube.checking.profile.firmware import emulate
from corticube.decoding.as_trained import truths_of
from corticube.decoding.runtime import blocks_of
from corticube.model.exporting import export, firmware_of
from profiling.emulator import CORTEX_M4
from reference.decisions import Thresholds
from reference.frontend.rates import rule
from reference.session import UNKNOWN

pytestmark = pytest.mark.filterwarnings("ignore:On the held-out end")
WARNINGS = "-pedantic -Wall -Wextra -Wconversion -Werror"
SANITISED = f"CFLAGS=-O1 {WARNINGS} -fsanitize=address,undefined -fno-sanitize-recover=all"
long = pytest.mark.long


def run(folder, *words, text=None):
    return subprocess.run(words, cwd=folder, input=text, capture_output=True, text=True)


def made(folder, *words):
    done = run(folder, "make", "--silent", *words)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    return done.stdout


def exported(decoder, folder):
    return " ".join(export(decoder._model, "c", folder, 60))


def lines_of(rows):
    return "".join(" ".join(map(repr, row)) + "\n" for row in np.asarray(rows).tolist())


def fit_counts(scale=1, states=False, preset="spikes", **settings):
    recording, more = reaching(1, 30), {}
    if states:
        more["labels"] = np.digitize(counts_in(recording)[1], [2, 5])
    quick = QUICK_RSNN | {"training.steps": 20, "training.linear_fallback": False} if preset == "rsnn" else QUICK_COUNTS
    settings = quick | {key.replace("__", "."): value for key, value in settings.items()}
    counts = scale(counts_in(recording)) if callable(scale) else scale * counts_in(recording)
    return corticube.fit(with_counts(recording, counts, **more), preset=preset, settings=settings)


def steady(decoder):
    return corticube.Decoder(replace(decoder._model, thresholds=Thresholds(0.07, 0.3)))


def stored(name):
    return lambda: corticube.load(TESTS / f"models/{name}.h5")


def smoothed(counts):
    return scipy.ndimage.gaussian_filter1d(counts.astype(float), 1)


def without_rates(decoder):
    """As a release that did not follow drift stored it."""
    ((name, member),) = decoder._model.members.items()
    members = {name: replace(member, frontend=replace(member.frontend, rates=None))}
    older = corticube.Decoder(replace(decoder._model, members=members))
    assert firmware_of(older.compile()._model, "A test").input.counts
    return older


KINDS = {
    "counts in an older file": lambda: without_rates(fit_counts(frontend__follow_s=0)),
    "an rsnn with states": lambda: steady(fit_counts(states=True, preset="rsnn", training__populations=3)),
    "an rsnn of the usual populations": lambda: fit_counts(preset="rsnn"),
    "a trained cube that fell back": lambda: corticube.fit(
        reaching(1, 30), preset="spikes", settings={"training.steps": 10}
    ),
    "an rsnn with long blocks": lambda: fit_counts(preset="rsnn", block_ms=500),
    "an rsnn on voltages": lambda: corticube.fit(
        toy_recording(1, 20), settings=QUICK_RSNN | {"training.method": "rsnn", "training.steps": 20}
    ),
    "a published cube on counts, with STDP": lambda: fit_counts(cube__stdp="always", readout__forgetting=0.999),
    "counts that are not followed": lambda: fit_counts(frontend__follow_s=0),
    "rates in Hz": lambda: fit_counts(20),
    "large counts": lambda: fit_counts(lambda counts: 9 * counts + np.arange(counts.shape[1]) % 7),
    "smoothed rates": lambda: fit_counts(smoothed),
    "smoothed rates that are not followed": lambda: fit_counts(smoothed, frontend__follow_s=0),
    "recentred counts": lambda: fit_counts(frontend__recentre_s=10),
    "a wide sparse reservoir": lambda: fit_counts(reservoir__size=300, reservoir__density=0.05),
    "a cube without synapses": lambda: fit_counts(cube__neighbours=0),
    "smoothing, and a critic that reverts": lambda: steady(
        corticube.fit(rich_recording(1, 20), settings=SMALL | {"smoothing_ms": 200, "critic.approach": "ta2"})
    ),
}
STORED = ["format-1-compiled-mid-recording", "format-1-frozen", "format-2-frozen", "format-2-gradient"]
STORED += ["format-3-following", "format-3-rsnn", "format-3-readouts-on-chip", "format-4-following-in-a-loss"]


def full_range_vectors(firmware, seed):
    """Stretches of sound signal, between which any input may stand at either end of its range, or anywhere."""
    parts, taken, rng = firmware.parts, firmware.input, np.random.default_rng(seed)
    fixed, lines = vectors.FixedRun(parts, taken), []
    for stretch in range(40):
        wild = rng.random(taken.size) < rng.choice([0, 0.05, 0.5, 1])
        scale = rng.lognormal(0, 1, taken.size) * (stretch % 5 > 0)
        for _ in range(rng.integers(1, 40)):
            truth, ends = vectors._made_up_truth(parts, rng), rng.choice([0, 1, rng.random() ** 4], taken.size)
            if truth.trajectory is not None and rng.random() < 0.02:
                truth = replace(truth, trajectory=parts.targets.in_own_units(rng.choice([-2047.9, 2047.9])))
            if taken.counts:
                usual = taken.of_counts(rng.poisson(scale * parts.frontend.centre / taken.step) * taken.step)
                samples = np.zeros((parts.timing.block_samples, taken.size))
                samples[0] = taken.step * np.where(wild, np.rint(ends * taken.highest), usual)
                samples[-1, 0] += np.nan if rng.random() < 0.05 else 0
                exchange = fixed.on_samples(samples, truth, True)
            else:
                most_pa, shape = (
                    parts.settings.frontend.current_max_pa,
                    (parts.timing.block_steps, parts.network.cube.features),
                )
                currents = np.resize(most_pa * np.where(wild, ends, rng.random(taken.size)), shape)
                exchange = fixed.on_currents(currents, rng.random() < 0.05, truth, True)
                # The C clips what lies beyond the ends.
                beyond = np.where(ends == 1, taken.highest, taken.lowest)
                exchange = replace(
                    exchange,
                    inputs=np.where(
                        wild & np.isin(ends, (0, 1)) & (parts.network.cube.levels is None), beyond, exchange.inputs
                    ),
                )
            lines.append(vectors.replay_line(exchange))
    return vectors.replay_head(parts, len(lines)) + "".join(lines)


def assert_sound(decoder, folder, seeds=1):
    exported(decoder, folder)
    assert "equals `fixed` in all" in made(folder, "check", SANITISED)
    for seed in range(seeds):
        replayed = run(folder, "./replay", text=full_range_vectors(firmware_of(decoder._model, "A test"), seed))
        assert (replayed.returncode, replayed.stderr) == (0, ""), replayed.stdout


def assert_builds_cleanly(folder):
    """Without a warning under gcc and clang, and without a library, floating point or a variable."""
    made(folder, "example", f"CFLAGS=-O2 {WARNINGS}")
    for compiler in (["gcc", "-mgeneral-regs-only"], [sys.executable, "-m", "ziglang", "cc"]):
        flags = ["-std=c99", "-O2", *WARNINGS.split(), "-ffreestanding", "-fno-stack-protector", "-fno-pic"]
        flags += ["-target", "x86_64-freestanding"] * (len(compiler) > 2)
        built = run(folder, *compiler, *flags, "-c", "corticube_decoder.c", "-o", "bare.o")
        assert (built.returncode, built.stderr) == (0, "")
        assert set(re.findall(r" (\w) ", run(folder, "nm", "bare.o").stdout.upper())) <= {"T", "R"}


@pytest.mark.parametrize(
    ("model", "freeze"),
    [
        ("_rsnn", "readouts"),
        ("_whole", ()),
        *(
            pytest.param(*each, marks=long)
            for each in [("_rsnn", ()), ("_whole", "readouts,stdp"), ("_projected", ()), ("_projected", "readouts")]
        ),
    ],
    ids=str,
)
def test_it_equals_fixed_on_full_range_input_under_the_sanitisers(request, tmp_path, model, freeze):
    assert_sound(corticube.Decoder(request.getfixturevalue(model)).compile(freeze=freeze), tmp_path)


@long
@pytest.mark.timeout(300)
@pytest.mark.parametrize("kind", [*KINDS, *STORED])
@pytest.mark.usefixtures("_emulator")
def test_so_does_every_kind_of_model(tmp_path, kind):
    decoder = KINDS.get(kind, stored(kind))()
    for index, each in enumerate(
        [decoder] if kind in STORED else [decoder.compile(), decoder.compile(freeze="readouts")]
    ):
        assert_sound(each, tmp_path / str(index), seeds=2)
        assert_builds_cleanly(tmp_path / str(index))


@long
@pytest.mark.parametrize(
    ("model", "sound", "faulty"),
    [
        ("_rsnn", "if (rates->blocks == EPOCH_BLOCKS) end_epoch(rates);", ""),
        ("_rsnn", "fault = CORTICUBE_SILENT;", "fault = CORTICUBE_SOUND;"),
        ("_rsnn", "usual * QUIET_RATIO", "2 * usual * QUIET_RATIO"),
        ("_rsnn", "most(rates->usual, CALIBRATED_TOTAL / 2)", "rates->usual"),
        ("_rsnn", "(int64_t)4 * CALIBRATED_TOTAL", "INT64_MAX"),
        ("_rsnn", "fewest >= COARSE || ", ""),
        ("_rsnn", "beyond_chance > 2 * many || ", ""),
        ("_rsnn", " && 3 * high >= 2 * CORTICUBE_INPUTS", ""),
        ("_rsnn", "if (!total) return fault;", ""),
        ("_rsnn", "liveliness < LEAST_LIVELINESS || ", ""),
        ("_rsnn", " || liveliness < (UNITY + rates->liveliness) / 2", ""),
        ("_rsnn", "if (!resting || wanted < unit->gain) ", ""),
        ("_rsnn", "repeats * fired >= REPEATED_COUNTS", "fired >= REPEATED_COUNTS"),
        ("_rsnn", " && others_go_on", ""),
        ("_rsnn", "if (nearly_silent) mean", "if (0) mean"),
        ("_rsnn", " - largest_weight", ""),
        ("_rsnn", "if (lasted) rates->in_loss = rates->loss_epochs = 0;", ""),
        ("_rsnn", "is_away(unit) ?", "0 ?"),
        ("_rsnn", "if (d->fault) return;", ""),
        ("_rsnn", " + (int32_t)((uint32_t)v >> (32 - DECAY_BITS))", ""),
        ("_rsnn", "trajectory_centres[i] + moved", "moved"),
        ("_whole", "run_stdp(d, fired, count);", ""),
        ("_whole", ">= HYSTERESIS", ">= 0"),
        ("_whole", "> OVERTURN_MARGIN", "> 0"),
        ("_whole", "(payload >> 31 | 1)", "0"),
    ],
)
def test_make_check_notices_a_planted_fault(request, tmp_path, model, sound, faulty):
    exported(steady(corticube.Decoder(request.getfixturevalue(model))), tmp_path)
    source = tmp_path / "corticube_decoder.c"
    assert sound in source.read_text()
    source.write_text(source.read_text().replace(sound, faulty))
    checked = run(tmp_path, "make", "check", "CFLAGS=-O0")
    assert (checked.returncode, "FAILED in block" in checked.stdout) == (2, True)


def test_the_vectors_hold_every_fault(_rsnn):
    firmware = firmware_of(_rsnn, "A test")
    rows = [line.split() for line in vectors.made_up_vectors(firmware.parts, firmware.input, 100)][1:]
    assert {int(row[2 + firmware.input.size]) for row in rows} == set(range(rule.MISSING + 1))


def assert_example_decodes_as_run(folder, decoder, recording, learning):
    """The example's ten digits tell every bit of an output."""
    rows, targets = counts_in(recording).T, decoder._model.targets
    if learning:
        rows = np.hstack([rows, [truth.trajectory for truth in truths_of(decoder._model, recording)]])
    printed = run(folder, "./example", text=lines_of(rows))
    decisions = corticube.Decoder(decoder._model).run(recording, adapt="supervised" if learning else ())
    ours, fixed = (
        np.loadtxt(printed.stdout.splitlines()),
        np.array([list(each.trajectory.values()) for each in decisions]),
    )
    np.testing.assert_array_equal(*(np.rint(targets.in_spreads(each) * 2**20) for each in (ours, fixed)))
    np.testing.assert_allclose(ours, fixed, rtol=0, atol=3e-7 * targets.trajectory_spread.max())
    return printed.stderr


@pytest.mark.filterwarnings("ignore::corticube.InputWarning")
def test_the_example_decodes_counts_as_run_does_and_explains_bad_lines(_rsnn, tmp_path):
    decoder, counts = corticube.Decoder(_rsnn), counts_in(reaching(2, 20)).astype(float)
    counts[:, 100:130], counts[3, 200] = 0, np.nan
    assert "starts at the spike counts of 24 units" in exported(decoder, tmp_path)
    made(tmp_path, "example", f"CFLAGS=-O0 {WARNINGS}")
    for learning in (False, True):
        said = assert_example_decodes_as_run(tmp_path, decoder, with_counts(reaching(2, 20), counts), learning)
        assert re.findall(r"Line (\d+): the signal is (\w+)", said) == [
            ("101", "silent"),
            ("131", "sound"),
            ("201", "marked"),
            ("202", "sound"),
        ]
    for line, status, words in [
        ("1, " * 24 + "\r\n\r\n", 0, ""),
        ("1 " * 23 + "300", 0, "300 is taken as 255"),
        ("1 " * 23, 2, "Line 1 has 23 numbers. Give 24 inputs"),
        ("unit_1,unit_2", 2, '"unit_1" is no number'),
        ("1 " * 24 + "1e9 0", 2, "Check its unit"),
    ]:
        answer = run(tmp_path, "./example", text=line)
        assert (answer.returncode, words in answer.stderr) == (status, True)


SAVING = r"""
#include <stdio.h>
#include <string.h>
#include "corticube_decoder.h"
int main(void) {
    static corticube_decoder first, second;
    static const char *names[] = CORTICUBE_TRAJECTORY_NAMES;
    corticube_input counts[CORTICUBE_INPUTS];
    corticube_decision one, other;
    corticube_start(&first);
    for (int block = 0; block < 300; block++) {
        for (int i = 0; i < CORTICUBE_INPUTS; i++) counts[i] = (block * 7 + i * i) % 6;
        if (block == 150) memcpy(&second, &first, sizeof first);
        corticube_decode(&first, counts, 0, &one);
        int32_t targets[] = {corticube_target(0, one.trajectory[0]), block << 12};
        if (targets[0] != one.outputs[0]) return 1;
        corticube_teach(&first, targets, CORTICUBE_UNKNOWN, CORTICUBE_UNKNOWN);
        if (block < 150) continue;
        corticube_decode(&second, counts, 0, &other);
        corticube_teach(&second, targets, CORTICUBE_UNKNOWN, CORTICUBE_UNKNOWN);
        if (memcmp(&one, &other, sizeof one) || second.model_id != CORTICUBE_MODEL_ID) return 2;
    }
    printf("%s", names[0]);
}
"""


def test_a_copy_of_the_state_goes_on_and_names_stay_text(_rsnn, tmp_path):
    name = 'x"}; */ ??/\n#error é\\'
    exported(corticube.Decoder(replace(_rsnn, trajectory=(name, "y"))), tmp_path)
    (tmp_path / "main.c").write_text(SAVING)
    assert run(tmp_path, "gcc", "-std=c99", "main.c", "corticube_decoder.c").stderr == ""
    answer = run(tmp_path, "./a.out")
    assert (answer.returncode, answer.stdout) == (0, name)


def test_a_users_own_makefile_is_kept_and_other_front_ends_are_said_to_stay_outside(compiled, tmp_path):
    assert "starts at the levels of the front end's 8 features" in exported(compiled, tmp_path)
    assert "Kept" not in exported(compiled, tmp_path)
    (tmp_path / "Makefile").write_text("all: mine")
    assert "Kept your own Makefile." in exported(compiled, tmp_path)
    assert (tmp_path / "Makefile").read_text() == "all: mine"


def emulated_on(decoder, recording):
    """It fails at the first block that differs from `fixed`."""
    model = decoder._model
    emulated, blocks = emulate(firmware_of(model, "A test"), CORTEX_M4), list(blocks_of(model, recording))
    counted = emulated.run([(block, UNKNOWN) for block in blocks])
    assert (len(counted.deciding), counted.altered_blocks) == (len(blocks), 0)
    if not model.has_frozen_readouts:
        taught = list(zip(blocks, truths_of(model, recording), strict=True))[: 3200 if model.trajectory else 100]
        assert len(emulated.run(taught).learning) > 0.9 * len(taught)
    return counted, emulated.machine


@long
@pytest.mark.timeout(900)
@pytest.mark.parametrize("preset", ["rsnn", "spikes"])
@pytest.mark.usefixtures("_emulator")
def test_on_all_of_m1s_test_part(data, tmp_path, preset):
    held = scipy.io.loadmat(data / "spikes/m1_stevenson_2011.mat")
    training, testing = (
        corticube.Recording(
            held["spikes"][:, part], 20.0, tracks={f"trajectory_{n}": held["handVel"][n, part] for n in (0, 1)}
        )
        for part in (slice(12_400), slice(12_400, None))
    )
    trained = corticube.fit(training, preset=preset, settings={"training.held_out_scores": False})
    for learning in (True, False):
        decoder, folder = trained.compile(freeze=() if learning else "readouts"), tmp_path / str(learning)
        assert_sound(decoder, folder)
        assert_builds_cleanly(folder)
        assert_example_decodes_as_run(folder, decoder, testing, learning)
        counted, machine = emulated_on(decoder, testing)
    if preset == "rsnn":
        assert np.mean(counted.deciding) <= 30_000
        assert machine.flash_bytes <= 24_000
        assert machine.static_ram_bytes + machine.stack_bytes <= 4_000


@long
@pytest.mark.timeout(600)
@pytest.mark.filterwarnings("ignore:Keeping to 3 false")
@pytest.mark.usefixtures("_emulator")
def test_from_the_features_on_for_eeg_with_a_hysteresis(data, tmp_path):
    *training, testing = (data / f"eegmmidb/S001/S001R{number:02d}.edf" for number in (3, 7, 11))
    states, settings = {"idle": "T0", "move": ["T1", "T2"]}, {"decision.max_false_per_min": 3}
    decoder = corticube.fit(training, preset="eeg", states=states, settings=settings).compile()
    assert decoder._model.thresholds.hysteresis > 0
    exported(decoder, tmp_path)
    made(tmp_path, "example")
    example = re.search(r"```python\n(.*?)```", (TESTS.parent / "docs/firmware.md").read_text(), re.DOTALL)[1]
    decoder.save(tmp_path / "compiled.h5")
    (tmp_path / "session.edf").write_bytes(testing.read_bytes())
    assert run(tmp_path, sys.executable, "-c", example).returncode == 0
    printed = run(tmp_path, "./example", text=(tmp_path / "levels.txt").read_text()).stdout.split()
    decisions = corticube.Decoder(decoder._model).run(testing)
    assert (
        printed == [each.state for each in decisions] != [max(each.scores, key=each.scores.get) for each in decisions]
    )
    emulated_on(decoder, corticube.data.reading.as_recording(testing))


@long
def test_the_commands_of_the_manuals_page_run(_rsnn, tmp_path, monkeypatch):
    page = (TESTS.parent / "docs/firmware.md").read_text().partition("## The functions")[0]
    corticube.Decoder(_rsnn).save(tmp_path / "reach.h5")
    scipy.io.savemat(tmp_path / "m1_stevenson_2011.mat", {"spikes": np.tile(counts_in(reaching(2, 160)), 4)})
    (tmp_path / "main.c").write_text(re.search(r"```c\n(.*?)```", page, re.DOTALL)[1])
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    done = run(tmp_path, "bash", "-e", "-c", "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)))
    assert done.returncode == 0, done.stderr
    assert "The decoder equals `fixed`" in done.stdout
    expected = np.loadtxt(tmp_path / "decoded.txt")
    assert expected.shape == (400, 2)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "mine.txt"), expected, atol=1e-6)
