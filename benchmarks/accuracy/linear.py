"""`--preset spikes` against linear filters, where those are at their best: on little data, and on many weak units.

python benchmarks/accuracy/linear.py DATA recorded|simulated|4096
"""

import resource
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import days
import numpy as np
import scipy
import spikes
from spikes import RATE_HZ, show

import corticube
from corticube.data.recording import contents_of
from reference.arrays import Floats

TWO_MINUTES, LAGS, RIDGES = 2400, (5, 10, 20), (100, 300, 1000, 3000, 10_000)
Part = tuple[Floats, Floats]  # counts and targets, a row per bin


def recording(counts: Floats, targets: Floats) -> corticube.Recording:
    return corticube.Recording(counts.T, RATE_HZ, tracks={f"trajectory_{n}": each for n, each in enumerate(targets.T)})


def wiener(training: Part, testing: Part) -> float:
    """With the lags and the ridge that do best on the test itself, so it is an upper bound."""
    mean, spread = training[0].mean(axis=0), np.maximum(training[0].std(axis=0), 0.2 * training[0].std())
    scores, level = [], training[1].mean(axis=0)
    for lags in LAGS:
        known, new = (
            np.hstack([np.pad((counts - mean) / spread, ((lag, 0), (0, 0)))[: len(counts)] for lag in range(lags)])
            for counts, _ in (training, testing)
        )
        gram = known @ known.T
        for ridge in RIDGES:
            dual = scipy.linalg.solve(gram + ridge * np.eye(len(gram)), training[1] - level, assume_a="pos")
            scores.append(days.r2(testing[1], new @ (known.T @ dual) + level))
    return max(scores)


def population_vector(training: Part, testing: Part) -> float:
    """Each unit votes for its preferred direction, and a Wiener filter smooths the sum."""
    mean, spread = training[0].mean(axis=0), np.maximum(training[0].std(axis=0), 0.2 * training[0].std())
    preferred = ((training[0] - mean) / spread).T @ training[1]
    return wiener(*(((counts - mean) / spread @ preferred, targets) for counts, targets in (training, testing)))


def recorded(data: Path) -> Iterator[tuple[str, Part, Part]]:
    """The first two minutes train, and the last 20% test."""
    wholes = {name: days.read(data, name) for name in (*days.TRAINING, *days.LATER)}
    for name in (*spikes.RECORDINGS, "Day16"):
        held = contents_of(whole := spikes.read(data, name))
        counts = held.read(range(len(whole.channels)), 0, whole.sample_count).T
        wholes[name] = counts, np.transpose([each.load() for each in held.tracks.values()])
    for name, (counts, targets) in wholes.items():
        end = int(0.8 * len(counts))
        yield name, (counts[:TWO_MINUTES], targets[:TWO_MINUTES]), (counts[end:], targets[end:])


def cosine_tuned(units: int, bins: int, depth: float, with_position: bool = False) -> tuple[Part, Part]:
    """Poisson units of 4 to 16 Hz, whose rate changes by the share `depth` per spread of a target. 5 minutes test."""
    rng = np.random.default_rng(1)
    targets = scipy.ndimage.gaussian_filter1d(rng.standard_normal((bins + 6000, 2)), 6, axis=0)
    targets = np.hstack([targets, np.gradient(targets, axis=0)]) if with_position else targets
    targets /= targets.std(axis=0)
    preferred = rng.standard_normal((targets.shape[1], units))
    tuning, rates = depth * preferred / np.linalg.norm(preferred, axis=0), rng.uniform(0.2, 0.8, units)
    counts = np.array([rng.poisson(rates * np.maximum(1 + row @ tuning, 0)).astype(np.int8) for row in targets])
    return (counts[:bins], targets[:bins]), (counts[bins:], targets[bins:])


def simulated() -> Iterator[tuple[str, Part, Part]]:
    yield "1,024 units, 2 minutes", *cosine_tuned(1024, TWO_MINUTES, 0.1)
    yield "1,024 units, 5 minutes", *cosine_tuned(1024, 6000, 0.1)
    yield "42 units, position and velocity, 3 minutes", *cosine_tuned(42, 3600, 0.4, with_position=True)


def ours(training: Part, testing: Part) -> float:
    return spikes.r2(corticube.fit(recording(*training), preset="spikes").compile(), recording(*testing))


if __name__ == "__main__":
    folder, study = sys.argv[1:]
    if study == "4096":
        parts, start = cosine_tuned(4096, 12_000, 0.05), time.perf_counter()
        decoder = corticube.fit(recording(*parts[0]), preset="spikes")
        show(
            f"{time.perf_counter() - start:.0f} s",
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
            "GB",
        )
        show("ours", spikes.r2(decoder.compile(), recording(*parts[1])))
    else:
        for title, *pair in recorded(Path(folder)) if study == "recorded" else simulated():
            show(title, "ours", ours(*pair), "Wiener", wiener(*pair), "population vector", population_vector(*pair))
