"""The vector kernels against plain integers, at the sizes and values where vectors end or words fill."""

import math
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_same, random_cube
from llvmlite.binding import get_host_cpu_features

from compile.cube import quantise_cube
from compile.kernels import cube as cube_kernel
from compile.kernels.cache import drop_if_outdated, kernel_sources
from compile.kernels.cube import IntegerCube, lif_step
from compile.kernels.givens import rotate
from compile.kernels.synapses import deliver
from compile.rounding import EACH_PRODUCT, SUM, delivered


@pytest.mark.parametrize("columns", [1, 31, 32, 33, 95, 4097, 9000])
@pytest.mark.parametrize("rounding", [EACH_PRODUCT, SUM])
def test_a_connection_of_any_width_delivers_what_numpy_does(columns, rounding):
    rng = np.random.default_rng(columns)
    halves = rng.integers(-127, 128, (4, columns)).astype(np.int8)
    halves[0], halves[1] = 127, -127
    for payloads in (rng.integers(-1000, 1001, columns), np.full(columns, 127), np.full(columns, -64)):
        for exponent in (-8, -3, -1, 2):
            expected = delivered(halves, 2 * payloads, exponent, rounding)
            np.testing.assert_array_equal(deliver(halves, payloads, exponent, rounding), expected)


# Every weight times payloads that leave every remainder, which the kernel sums two at a time.
EVERY_PRODUCT = """
import numpy as np
from compile.kernels.synapses import deliver
from compile.rounding import EACH_PRODUCT, delivered
halves = np.column_stack([np.arange(-127, 128), np.arange(255) % 7]).astype(np.int8)
for payloads in np.column_stack([np.arange(-300, 300), np.arange(600) * 50]):
    for exponent in range(-8, 0):
        expected = delivered(halves, 2 * payloads, exponent, EACH_PRODUCT)
        assert (deliver(halves, payloads, exponent, EACH_PRODUCT) == expected).all()
"""


@pytest.mark.parametrize("features", [None, "avx2", ""], ids=["this CPU", "AVX2", "no extension"])
def test_products_round_alike_whichever_instructions_there_are(features, tmp_path):
    if features and not get_host_cpu_features().get(features):
        pytest.skip(f"this CPU lacks {features}")
    cpu = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features and f"+{features}", "NUMBA_CACHE_DIR": tmp_path}
    environment = os.environ | ({} if features is None else cpu)
    subprocess.run([sys.executable, "-c", EVERY_PRODUCT], env=environment, check=True)


@pytest.mark.parametrize(("du", "dv"), [(0, 0), (4095, 4095), (2351, 643)])
def test_neurons_decay_wrap_and_saturate_as_64_bit_integers_do(du, dv):
    rng, top = np.random.default_rng(du), 2**23
    current, voltage = rng.integers(1 - top, top, (2, 150))
    activation, bias, spikes = rng.integers(-(2**15), 2**15, 150), rng.integers(-9999, 9999, 150), np.zeros(150, bool)
    raw = np.sign(current) * (np.abs(current) * (4095 - du) >> 12) + 64 * activation
    u = (raw + top - 1) % (2 * top) - top + 1
    v = np.sign(voltage) * (np.abs(voltage) * (4096 - dv) >> 12) + u + bias
    overflows = lif_step(activation, current, voltage, spikes, du, dv, 50_000, bias)
    assert overflows == np.sum(u != raw) + np.sum(np.abs(v) >= top)
    np.testing.assert_equal([current, spikes], [u, v > 64 * 50_000])
    np.testing.assert_equal(voltage, np.where(spikes, 0, np.maximum(v, 1 - top)))


@pytest.mark.parametrize("size", [9, 64, 81])
def test_a_frozen_cube_fires_alike_by_matrix_and_by_synapse_however_its_steps_are_grouped(size, monkeypatch):
    cube, _ = quantise_cube(random_cube(size, weight_max_pa=300).frozen(), 800, seed=0)
    cube = replace(cube, weights=cube.weights // 2, weight_exp=1)
    currents = np.random.default_rng(0).uniform(0, 800, (60, cube.features))
    by_matrix = IntegerCube(cube, 0)
    monkeypatch.setattr(cube_kernel, "_DENSE_SHARE", 2)
    by_synapse = IntegerCube(cube, 0)
    assert len(by_matrix.cells.matrix) > len(by_synapse.cells.matrix) == 0
    raster = by_matrix.step(currents)[0]
    assert raster.any(axis=0).all()
    parts = [by_synapse.step(part)[0] for part in np.split(currents, [1, 3, 6, 40])]
    np.testing.assert_array_equal(np.concatenate(parts), raster)
    assert_same(*(replace(each.snapshot().activity, carried_counts=0) for each in (by_matrix, by_synapse)))


@pytest.mark.parametrize("cores", [0, 1, 2, 5])
@pytest.mark.parametrize("growth", [2**30, 2**30 + 54_321])
def test_rotations_equal_those_of_pythons_integers(growth, cores, monkeypatch):
    if cores:
        monkeypatch.setattr("compile.kernels.threads.WORTH_SPLITTING", 0)
        monkeypatch.setattr("compile.kernels.threads.CORES", cores)
    rng, count = np.random.default_rng(0), 53
    factor = rng.integers(-(2**27), 2**27, count * (count + 1) // 2).astype(np.int32)
    features = rng.integers(-(2**16), 2**16, count).astype(np.int32)
    features[:10] = 0

    def nearest(value, bits=30):
        return (value + (1 << bits - 1)) >> bits

    rows, gain, norm, square = [], np.zeros(count, object), 2**23, 2**46
    for row in np.split(factor.astype(object), np.cumsum(np.arange(1, count))):
        row, held = nearest(row * growth), gain[: len(row)].copy()
        projection = nearest(row @ features[: len(row)].astype(object), 25)
        square += projection**2
        before, norm = norm, math.isqrt(square)
        cosine, sine = (((side << 30) + norm // 2) // norm for side in (before, projection))
        rows += nearest(cosine * row - sine * held).tolist()
        gain[: len(row)] = nearest(sine * row + cosine * held)
    ours, our_norm = rotate(factor, features, growth, 32, 23)
    assert (factor.tolist(), ours.tolist(), our_norm) == (rows, gain.tolist(), norm)


def test_cached_kernels_go_when_any_of_their_sources_changes(tmp_path):
    source, index = tmp_path / "helper.py", tmp_path / "kernel.nbi"
    for text, kept in (("A = 1", False), ("A = 1", True), ("A = 2", False)):
        source.write_text(text)
        index.touch()
        drop_if_outdated(tmp_path, [source])
        assert index.exists() == kept
    assert {"words.py", "synapses.py", "lanes.py"} <= {path.name for path in kernel_sources()}
