"""`--preset rsnn` on the recordings of spikes.py, split in the same way.

    python benchmarks/accuracy/rsnn.py DATA test|ablation [RECORDING]...

The recipe was chosen on the held-out end of the training parts, which `train` prints.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from spikes import FROZEN, RECORDINGS, SEEDS, r2, show, split, with_cube

import corticube
from corticube.decoding.decoder import snapshot_of
from corticube.model import sole_member
from corticube.training import planning
from reference import metrics
from reference.arrays import Floats
from reference.network import ACTOR, Traces

_PLAIN = FROZEN | {"training.operations": 2700}  # so that an ablation shows the network alone


def fit(recording: corticube.Recording, changes: dict[str, Any]) -> corticube.Decoder:
    return corticube.fit(recording, preset="rsnn", settings=changes)


def test(data: Path, name: str) -> None:
    training, testing = split(data, name)
    for seed in SEEDS:
        decoder = fit(training, {"seed": seed})
        compiled = decoder.compile()
        operations = corticube.profile(compiled, testing)["operations"]["effective_operations"]["value"]
        show(name, f"seed {seed}", "fixed", r2(compiled, testing), "float", r2(decoder, testing), round(operations))


def without_neurons(decoder: corticube.Decoder, training: corticube.Recording, testing: corticube.Recording) -> float:
    """Without a threshold all is linear. So every unit's counts get a trace of each leak, and ridge regression."""
    model = snapshot_of(decoder)
    traces = sole_member(model, "The ablation").network.reservoirs[ACTOR]
    assert isinstance(traces, Traces)
    decays = [0.0, *np.unique(traces.decay) ** traces.steps]

    def table(recording: corticube.Recording) -> tuple[Floats, Floats]:
        (session,) = planning.open_sessions(model, [recording], lambda: None)
        counts = np.array([block.sum(axis=0) for block in session.blocks()])
        filtered = [scipy.signal.lfilter([1], [1, -decay], counts, axis=0) for decay in decays]
        return np.hstack([*filtered, np.ones((len(counts), 1))]), np.array([each.trajectory for each in session.truths])

    (features, targets), (tested, true) = table(training), table(testing)
    ridge = model.settings.readout.ridge * np.eye(features.shape[1])
    predicted = tested @ np.linalg.solve(features.T @ features + ridge, features.T @ targets)
    return float(np.mean([metrics.r2(*pair) for pair in zip(true.T, predicted.T, strict=True)]))


def ablation(data: Path, name: str) -> None:
    training, testing = split(data, name)
    whole = fit(training, _PLAIN)
    show(name, "whole", r2(whole.compile(), testing))
    cube = sole_member(snapshot_of(whole), "The ablation").network.cube
    silent = with_cube(whole, training, weights_pa=0 * cube.weights_pa)
    show(name, "recurrent synapses removed", r2(silent.compile(), testing))
    show(name, "without spiking neurons", without_neurons(whole, training, testing))
    others: dict[str, dict[str, Any]] = {
        "trained without recurrent synapses": {"training.recurrent": False},
        "one population": {"training.populations": 1},
        "untrained": {"training.steps": 10, "training.learning_rate": 1e-12},
    }
    for title, changes in others.items():
        show(name, title, r2(fit(training, _PLAIN | changes).compile(), testing))


STUDIES: dict[str, Callable[[Path, str], None]] = {"test": test, "ablation": ablation}

if __name__ == "__main__":
    folder, study, *names = sys.argv[1:]
    for each in names or RECORDINGS:
        STUDIES[study](Path(folder), each)
