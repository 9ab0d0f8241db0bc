"""One reservoir of 15,000 neurons, learning, beside the time that it takes merely to move its memory."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import corticube
from corticube.data.reading import as_recording
from corticube.data.recording import contents_of
from reference.network import build_reservoir
from reference.settings import ReservoirSettings

pytestmark = pytest.mark.timeout(900)


def test_one_reservoir_of_15000(record, day, tmp_path):
    start = time.perf_counter()
    build_reservoir(ReservoirSettings(size=15_000), 64, 0.2, np.random.default_rng(0))
    build_s = time.perf_counter() - start

    samples = contents_of(as_recording(day)).read(list(range(64)), 0, 354)
    labelled = corticube.Recording(
        samples, 585.6, channels=as_recording(day).channels, labels=["idle"] * 177 + ["walk"] * 177
    )
    corticube.fit(labelled, settings={"reservoir.size": 15_000}).compile().save(tmp_path / "large.h5")
    script = Path(__file__).with_name("step_large_model.py")
    run = subprocess.check_output([sys.executable, script, tmp_path / "large.h5", day])
    step_s, memory_mb = map(float, run.split())
    (tmp_path / "large.h5").unlink()
    floor_s = memory_floor_s()
    record(
        "15,000",
        f"15,000, learning: {1000 * step_s:.0f} ms, {step_s / floor_s:.2f} times the {1000 * floor_s:.0f} ms "
        f"memory floor; peak memory {memory_mb:,.0f} MB; built in {build_s:.1f} s",
    )


def memory_floor_s():
    """Reading the weights once, and reading and writing the factor once, on all cores."""
    cores = os.cpu_count() or 1
    weights, factor = np.ones(15_000**2 // 8, np.int64), np.ones(15_065 * 15_066 // 4, np.int64)
    parts = list(zip(np.array_split(weights, cores), np.array_split(factor, cores), strict=True))
    times = []
    with ThreadPoolExecutor(cores) as pool:
        for _ in range(7):
            start = time.perf_counter()
            list(pool.map(lambda part: (part[0].sum(), np.add(part[1], 1, out=part[1])), parts))
            times.append(time.perf_counter() - start)
    return float(np.median(times))
