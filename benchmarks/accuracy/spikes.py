"""R² on three public recordings from monkey cortex. The first 80% of each trains, and the last 20% tests.

    python benchmarks/accuracy/spikes.py DATA test|ablation|baselines|new-day [RECORDING]...

The recipe was chosen on the held-out end of the training parts, which `train` prints.
"""

import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import scipy.io

import corticube
from corticube.decoding.decoder import snapshot_of
from corticube.model import sole_member
from corticube.training import planning
from corticube.training.dataset import build_dataset
from corticube.training.gradient import descent, surrogate
from profiling.neurobench import Workload
from reference import metrics
from reference.frontend.stage import FrontEnd

RECORDINGS, RATE_HZ, SEEDS = ("M1", "S1", "Day0"), 20.0, (0, 1, 2)
FROZEN = {"frontend.follow_s": 0, "training.changed_units": 0}
_PLAIN = FROZEN | {"training.linear_fallback": False}  # so that an ablation shows the network alone


def read(data: Path, name: str, part: slice = slice(None)) -> corticube.Recording:
    """A slice of floats counts in shares of the recording."""
    file = {"M1": "m1_stevenson_2011", "S1": "s1_data"}.get(name, name)
    held = scipy.io.loadmat(data / f"spikes/{file}.mat", simplify_cells=True)
    if name == "M1":
        counts, targets = held["spikes"].T, held["handVel"][:2].T
    elif name == "S1":
        counts, targets = held["spikes"], held["vel"]
    else:
        counts, targets = held["binnedData"]["spikeratedata"] / RATE_HZ, held["binnedData"]["forcedatabin"]
    if name == "Day16":  # its columns are Day0's swapped, under the same labels, as the muscles' activity shows
        targets = targets[:, ::-1]
    bins = slice(*(int(end * len(counts)) if isinstance(end, float) else end for end in (part.start, part.stop)))
    tracks = {f"trajectory_{index}": column for index, column in enumerate(targets[bins].T)}
    return corticube.Recording(counts[bins].T, RATE_HZ, tracks=tracks)


def split(data: Path, name: str) -> tuple[corticube.Recording, corticube.Recording]:
    return read(data, name, slice(0.8)), read(data, name, slice(0.8, None))


def r2(decoder: corticube.Decoder, recording: corticube.Recording) -> float:
    return float(np.mean(list(corticube.evaluate(decoder, recording)["trajectory"]["r2"].values())))


def fit(recording: corticube.Recording, changes: dict[str, Any]) -> corticube.Decoder:
    return corticube.fit(recording, preset="spikes", settings=changes)


def show(*cells: Any) -> None:
    print(*(f"{cell:.3f}" if isinstance(cell, float) else cell for cell in cells), sep=" | ", flush=True)


def test(data: Path, name: str) -> None:
    training, testing = split(data, name)
    for seed in SEEDS:
        start = time.perf_counter()
        decoder = fit(training, {"seed": seed})
        seconds = round(time.perf_counter() - start)
        show(name, f"seed {seed}", "fixed", r2(decoder.compile(), testing), "float", r2(decoder, testing), seconds, "s")


def with_cube(decoder: corticube.Decoder, training: corticube.Recording, **changes: Any) -> corticube.Decoder:
    """The same trained network with its cube changed, and its readout fitted anew."""
    model = snapshot_of(decoder)
    member = sole_member(model, "The ablation")
    network = replace(member.network, cube=replace(member.network.cube, **changes))
    changed = corticube.Decoder(replace(model, members={"main": replace(member, network=network)}))
    return corticube.fit(training, resume=changed, settings={"training.past_weight": 0})


def without_cube(decoder: corticube.Decoder, training: corticube.Recording, testing: corticube.Recording) -> float:
    """The projection feeds the reservoir directly. No backend runs that, so JAX scores it, with its own readout."""
    model = snapshot_of(decoder)
    member = sole_member(model, "The ablation")
    training_session, tested = planning.open_sessions(model, [training, testing], lambda: None)
    dataset = build_dataset(model, member.frontend, [training_session])
    shape = replace(
        surrogate.architecture_of(member.network.cube, model.timing, model.settings.reservoir), late_steps=0
    )
    frontend = FrontEnd(model.settings.frontend, model.timing, member.frontend)
    features = (
        np.array([frontend.step(block)[0][-1] for block in tested.blocks()]) - dataset.mean_pa
    ) / dataset.spread_pa
    with mock.patch.multiple(
        surrogate,
        _rate=lambda currents, _: currents / 8,
        _spike_counts=lambda currents, *_: shape.steps * currents / 8,
        _STRONGEST_SYNAPSE=0,
        _COUNT_NOISE=0,
    ):
        parameters = descent.descend(shape, dataset, model.settings)
        assert parameters
        predicted = surrogate.outputs(parameters, shape, features[:, None], True)[:, 0]
    predicted = model.targets.trajectory_centre + model.targets.trajectory_spread * np.asarray(predicted)
    true = np.array([truth.trajectory for truth in tested.truths])
    return float(np.mean([metrics.r2(*pair) for pair in zip(true.T, predicted.T, strict=True)]))


def ablation(data: Path, name: str) -> None:
    training, testing = split(data, name)
    whole = fit(training, _PLAIN)
    cube = sole_member(snapshot_of(whole), "The ablation").network.cube
    show(name, "whole", r2(whole.compile(), testing))
    show(name, "STDP on", r2(fit(training, _PLAIN | {"cube.stdp": "always"}).compile(), testing))
    silent = with_cube(whole, training, weights_pa=0 * cube.weights_pa)
    show(name, "without the cube's synapses", r2(silent.compile(), testing))
    show(name, "without the cube", without_cube(whole, training, testing))
    show(name, "without the reservoir", r2(fit(training, _PLAIN | {"reservoir.size": 1}).compile(), testing))
    untrained = fit(training, _PLAIN | {"training.steps": 10, "training.learning_rate": 1e-12})
    show(name, "untrained", r2(untrained.compile(), testing))
    show(name, "random, 500", r2(fit(training, _PLAIN | {"training.method": "random"}).compile(), testing))


def baselines(data: Path, name: str) -> None:
    """The GRU, like our decoder, has one recipe for all recordings. The linear filters choose among four."""
    runs = [(["wiener", "kalman"], 4, 0), *((["gru"], 1, seed) for seed in SEEDS), (["fixed"], 1, 0)]
    for methods, budget, seed in runs:
        result = corticube.compare(
            *split(data, name), methods=methods, budget=budget, preset="spikes", settings={"seed": seed}, metric="r2"
        )
        for row in result["methods"]:
            show(name, row["method"], row["score"], *(f"{each.name} {row[each.name]:.0f}" for each in fields(Workload)))


def new_day(data: Path, seeds: Sequence[int]) -> None:
    calibration, testing = read(data, "Day16", slice(1200)), read(data, "Day16", slice(-3600, None))
    for seed in seeds:
        decoder = fit(read(data, "Day0"), {"seed": seed})
        refitted = corticube.fit(calibration, resume=decoder, settings={"training.past_weight": 0})
        show(f"seed {seed}", "as it was", r2(decoder.compile(), testing), "refitted", r2(refitted.compile(), testing))


STUDIES: dict[str, Callable[[Path, str], None]] = {"test": test, "ablation": ablation, "baselines": baselines}

if __name__ == "__main__":
    folder, study, *names = sys.argv[1:]
    if study == "new-day":
        new_day(Path(folder), SEEDS)
    else:
        for each in names or RECORDINGS:
            STUDIES[study](Path(folder), each)
