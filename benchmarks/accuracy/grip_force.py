"""Grip force from real ECoG band powers, through the array API and in `fixed`, over 5 contiguous folds.

    python benchmarks/accuracy/grip_force.py DATA [gradient]

Each fold's settings are chosen by cross-validation over its own four training parts.
"""

import itertools
import sys
from pathlib import Path
from typing import Any

import numpy as np

import corticube
from corticube.data.reading.tables import read_table
from reference.arrays import Floats

FOLDS, RATE_HZ = 5, 10.0
FEATURES_AS_GIVEN = {"frontend.kind": "shift", "frontend.reference": "none"}
CANDIDATES = [
    FEATURES_AS_GIVEN | {"reservoir.leak": leak, "reservoir.input_scale": scale, "readout.ridge": ridge}
    for leak, scale, ridge in itertools.product((0.25, 0.75), (0.25, 1.0), (10, 100))
]
Part = tuple[corticube.Recording, Floats]


def read_parts(data: Path) -> list[Part]:
    table = read_table(data / "gripforce/features.csv")
    features = np.array([table.numbers(name) for name in table.names if name.startswith("ecog")])
    forces = np.array(table.numbers("mov_right_clean"))
    parts = zip(np.array_split(features, FOLDS, axis=1), np.array_split(forces, FOLDS), strict=True)
    return [(corticube.Recording(samples, RATE_HZ, tracks={"force": force}), force) for samples, force in parts]


def predict(parts: list[Part], held: int, settings: dict[str, Any]) -> Floats:
    training = [recording for index, (recording, _) in enumerate(parts) if index != held]
    decoder = corticube.fit(training, trajectory="force", settings=settings).compile()
    return np.array([decision.trajectory["force"] for decision in decoder.run(parts[held][0])])


def correlations(parts: list[Part], predictions: list[Floats]) -> tuple[float, list[float]]:
    """Over all folds together, and per fold."""
    forces = [force for _, force in parts]
    each = [float(np.corrcoef(*pair)[0, 1]) for pair in zip(forces, predictions, strict=True)]
    return float(np.corrcoef(np.concatenate(forces), np.concatenate(predictions))[0, 1]), each


def choose(parts: list[Part]) -> dict[str, Any]:
    def inner(settings: dict[str, Any]) -> float:
        return correlations(parts, [predict(parts, held, settings) for held in range(len(parts))])[0]

    return max(CANDIDATES, key=inner)


if __name__ == "__main__":
    parts = read_parts(Path(sys.argv[1]))
    if sys.argv[2:] == ["gradient"]:
        trained = FEATURES_AS_GIVEN | {"training.method": "gradient", "training.linear_fallback": False}
        print("gradient", correlations(parts, [predict(parts, held, trained) for held in range(FOLDS)]))
        sys.exit()
    print("defaults", correlations(parts, [predict(parts, held, FEATURES_AS_GIVEN) for held in range(FOLDS)]))
    chosen = [choose(parts[:held] + parts[held + 1 :]) for held in range(FOLDS)]
    print(*chosen, sep="\n")
    print("chosen per fold", correlations(parts, [predict(parts, held, each) for held, each in enumerate(chosen)]))
