"""The C export in an emulated Cortex-M4: on M1's test part, beside int8 GRUs, and over channels and network size.

python benchmarks/accuracy/firmware.py DATA m1|gru|sizes
"""

import contextlib
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import scipy
from spikes import RATE_HZ, r2, show, split

import corticube
from compile.exports.c_text import Constants, c_defines, shipped
from compile.exports.firmware import HEADER, SOURCE, Firmware, inputs
from compile.words import rounded
from corticube.checking.profile.summary import amount, order
from corticube.decoding.decoder import snapshot_of
from corticube.model.exporting import firmware_of
from corticube.studies.baselines import gru, gru_descent, gru_weights
from corticube.studies.task import make_task
from corticube.training.planning import choose_settings
from profiling import emulator
from reference import metrics
from reference.arrays import Floats, Ints

_SHOWN = ("instructions", "worst_instructions", "flash_bytes", "ram_bytes", "time", "energy", "learning_instructions")
_LEVELS_PER_SPREAD, _MOST_SPREADS, _STATE_BITS, _SCALE_BITS = 16, 5, 14, 20


def m1(data: Path) -> None:
    training, testing = split(data, "M1")
    for preset in ("rsnn", "spikes"):
        decoder = corticube.fit(training, preset=preset)
        for freeze in ("readouts", ()):
            compiled = decoder.compile(freeze=freeze)
            third = corticube.profile(compiled, testing, blocks=testing.sample_count)["system"]["microcontroller"]
            figures = (amount(third[name]) for name in _SHOWN if name in third)
            show(
                preset,
                "frozen" if freeze else "learning",
                r2(compiled, testing),
                third["blocks_equal_to_fixed"],
                *figures,
            )


def in_bytes(weights: Floats) -> tuple[Ints, Floats]:
    """With a step for each row."""
    steps = np.abs(weights).max(axis=1).astype(float) / 127
    return rounded(weights / steps[:, None]).astype(np.int8), steps


def int8_gru(trained: gru.Gru, host: Firmware) -> tuple[emulator.Emulator, Floats]:
    """`host` is an export from the same counts, and lends its header. Also returns the outputs' steps."""
    c, weights, (frontend,), follower = (
        Constants(),
        trained.weights,
        trained.features.models,
        host.parts.start_frontend().follower,
    )
    assert follower
    units, spreads = weights.readout.shape[1], (np.arange(256.0)[:, None] - frontend.centre) / frontend.spread
    inputs.add_follower(c, follower, host.input)
    levels = rounded(_LEVELS_PER_SPREAD * np.clip(spreads, -_MOST_SPREADS, _MOST_SPREADS, dtype=float))
    usual = inputs.add_level_table(c, levels, follower.rates.mean, follower.rates.mean >> 16)
    (fed, fed_steps), (kept, kept_steps) = in_bytes(weights.inputs / _LEVELS_PER_SPREAD), in_bytes(weights.recurrent)
    readout, readout_steps = in_bytes(weights.readout)
    interleaved = kept.reshape(-1, 4, units // 4, 4)[..., [0, 2, 1, 3]].swapaxes(1, 2)
    for name, packed in (("input", fed.T), ("recurrent", interleaved)):
        c.array(f"{name}_weights", np.ascontiguousarray(packed).view("<i4"), np.int32)
    for name, values in {
        "input_scales": fed_steps * 2 ** (_SCALE_BITS + _STATE_BITS),
        "input_biases": (weights.input_bias + fed_steps * (fed @ usual)) * 2**_STATE_BITS,
        "recurrent_scales": kept_steps * 2**_SCALE_BITS,
        "recurrent_biases": weights.recurrent_bias * 2**_STATE_BITS,
        "tanh_table": np.tanh(np.arange(-128, 128) / 32) * 2**_STATE_BITS,
        "readout_weights": readout,
    }.items():
        c.array(name, np.rint(values).astype(int))
    c.define(UNITS=units, NEURON_TYPE="uint8_t", POSITION_TYPE="uint16_t")
    start, middle, _ = shipped(f"decoder/{SOURCE}").split("/* MODEL */\n")
    text = [start, c_defines(c.macros), middle, *c.definitions(), shipped("int8_gru.c", Path(__file__).parent)]
    files = {HEADER: host.sources[HEADER], "gru.c": text}
    return emulator.build(emulator.CORTEX_M4, files, ["gru_decode", "gru_start"]), readout_steps / 2**_STATE_BITS


def grus(data: Path) -> None:
    training, testing = split(data, "M1")
    host = firmware_of(
        snapshot_of(corticube.fit(training, preset="rsnn", settings={"training.steps": 10}).compile()), ""
    )
    task = make_task([training], [testing], choose_settings("spikes", {}), metric="r2")
    (part,) = task.testing
    true = np.array([truth.trajectory for truth in part.session.truths])

    def score(predicted: Floats) -> float:
        return float(np.mean([metrics.r2(*pair) for pair in zip(true.T, predicted.T, strict=True)]))

    for units in (16, 32, 48, 64):
        with contextlib.ExitStack() as patches:
            for module in (gru, gru_descent, gru_weights):
                patches.enter_context(mock.patch.object(module, "UNITS", units))
            trained = gru.GRU.train(task, task.training, gru.GRU.choices(task, 1)[0])
            assert isinstance(trained, gru.Gru)
            in_float = score(trained.run(part))
        machine, steps = int8_gru(trained, host)
        counts, outputs, spent, sums = machine.reserve(host.input.size), machine.reserve(4 * len(steps)), [], []
        machine.call("gru_start")
        for block in part.session.blocks():
            machine.write(counts, block.sum(axis=0).astype(np.uint8))
            spent.append(machine.call("gru_decode", counts, outputs))
            sums.append(machine.read(outputs, len(steps)))
        memory = machine.flash_bytes, machine.static_ram_bytes + machine.stack_bytes
        in_int8 = score(steps * np.array(sums) + trained.weights.readout_bias)
        show(units, "float", in_float, "int8", in_int8, round(np.mean(spent)), max(spent), *memory)


def simulated(channels: int, seed: int) -> corticube.Recording:
    """A minute of units that fire about as often as M1's."""
    rng, tuning = np.random.default_rng(seed), np.random.default_rng(0).standard_normal((channels, 3))
    velocity = scipy.ndimage.gaussian_filter1d(rng.standard_normal((2, 1200)), 5)
    velocity /= velocity.std()
    counts = rng.poisson(0.5 * np.exp(tuning[:, 2:] + 0.15 * tuning[:, :2] @ velocity))
    return corticube.Recording(counts, RATE_HZ, tracks={"trajectory_x": velocity[0], "trajectory_y": velocity[1]})


def sizes(_: Path) -> None:
    """Costs follow from a network's shape and activity, so training is brief. An rsnn's budget grows with its size."""
    warnings.simplefilter("ignore")
    for channels in (32, 128, 512):
        networks: dict[str, dict[str, Any]] = {
            f"rsnn {size}": {"training.method": "rsnn", "training.cube_size": size, "training.steps": 200}
            | {"training.operations": 20 * size + 2 * channels, "training.linear_fallback": False}
            for size in (32, 128, 512)
        }
        for size in (64, 256, 1024, 2048, 4096):
            networks[f"reservoir {size}"] = {"training.method": "random", "reservoir.size": size, "cube.stdp": "off"}
        for name, settings in networks.items():
            decoder = corticube.fit(
                simulated(channels, 1), preset=name.replace("reservoir", "spikes").split()[0], settings=settings
            )
            found = corticube.profile(decoder.compile(freeze="readouts"), simulated(channels, 2), blocks=50)["system"]
            third, totals = found["microcontroller"], (side["total"] for side in list(found["time"].values())[:2])
            fits = (third["fits"], third["deadline"], amount(third["time"])) if "fits" in third else ("too large",)
            show(
                channels,
                name,
                *map(order, found["ranking"].values()),
                amount(found["chips"]),
                *map(amount, totals),
                *fits,
            )


STUDIES: dict[str, Callable[[Path], None]] = {"m1": m1, "gru": grus, "sizes": sizes}

if __name__ == "__main__":
    STUDIES[sys.argv[2]](Path(sys.argv[1]))
