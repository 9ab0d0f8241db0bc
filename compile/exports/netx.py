"""The frozen cube, or a whole rsnn, as a network for lava-dl's netx."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from compile import words
from compile.circuits.network import synapse_matrix
from compile.cube import INPUT_WEIGHT, FixedCube
from compile.exports.whole_decoder import OutputLayer
from reference.arrays import Floats, Ints

CANNOT_CARRY = "STDP, the front end, the spike counter, the tanh reservoirs or the readouts"
SYNAPTIC_DELAY_STEPS = 1
_DECAY_UNITY = 1 << words.DECAY_BITS


def netx_datasets(cube: FixedCube) -> dict[str, Any]:
    """Return the HDF5 paths and values of one recurrent layer of CUBA neurons, to be fed 16-bit graded spikes."""
    ours = {"pa_per_input": cube.pa_per_input} | (cube.levels.as_stored() if cube.levels else {})
    return _under("layer/0", _cube_layer(cube)) | _under("corticube", ours)


def whole_netx_datasets(cube: FixedCube, output: OutputLayer, metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Return the HDF5 paths and values of the cube, and of a layer behind it that never fires.

    From that layer, ``outputs = output_weights @ its voltages + output_bias``.

    Eight bits are too few for a readout, so each of `output`'s neurons has a second for what the first misses.
    """
    coarse, coarse_scale = _to_weights(output.weights, output.decay)
    fine, fine_scale = _to_weights(output.weights - coarse_scale[:, None] * coarse, output.decay)
    dvs = np.tile(words.rounded((1 - output.decay) * _DECAY_UNITY), 2)
    layer = _layer(b"dense", np.vstack([coarse, fine]), _DECAY_UNITY - 1, dvs, words.THRESHOLD_MAX)
    sums = np.hstack([output.sums * coarse_scale, output.sums * fine_scale]) / (1 << words.LIF_SHIFT)
    ours = {**metadata, "output_weights": sums, "output_bias": output.bias}
    return _under("layer/0", _cube_layer(cube)) | _under("layer/1", layer) | _under("corticube", ours)


def has_one_decay_per_layer(datasets: Mapping[str, Any]) -> bool:
    """Tell whether each layer has one voltage decay, as a chip needs. Lava's simulator also takes one per neuron."""
    return all(np.ndim(value) == 0 for path, value in datasets.items() if path.endswith("/vDecay"))


def _cube_layer(cube: FixedCube) -> dict[str, Any]:
    """Return the layer of a frozen cube, which is quantised as netx needs it.

    It has even weights of both signs under one exponent.
    """
    assert cube.stdp is None
    spread = np.eye(cube.size, cube.inputs) if cube.projection is None else cube.projection
    return _layer(b"dense_rec", INPUT_WEIGHT * spread.astype(np.int32), cube.du, cube.dvs, cube.vth) | {
        "weight_rec": synapse_matrix(cube, cube.weights, False) + synapse_matrix(cube, cube.weights, True),
        "bias": cube.biases,
    }


def _layer(kind: bytes, weights: Ints, du: int, dvs: Ints, vth: int) -> dict[str, Any]:
    return {
        "type": np.array([kind]),
        "shape": np.array([len(weights)]),
        "inFeatures": weights.shape[1],
        "outFeatures": len(weights),
        "weight": weights,
        "neuron/type": np.array([b"CUBA"]),
        "neuron/iDecay": du + 1,  # netx takes one off again
        "neuron/vDecay": dvs if np.ptp(dvs) else int(dvs[0]),
        "neuron/vThMant": vth,
        "neuron/refDelay": 1,
        "neuron/gradedSpike": False,
    }


def _to_weights(real: Floats, decay: Floats) -> tuple[Ints, Floats]:
    """Return even weights, and each row's scale: the finest at which no spikes fire its neuron or overflow a word.

    They are rounded toward zero, so that the bound still holds.
    """
    most = np.maximum(real.clip(min=0).sum(axis=1), -real.clip(max=0).sum(axis=1))
    room = np.minimum(words.LIF_INPUT_MAX, words.THRESHOLD_MAX * (1 - decay))
    scale = np.maximum(np.abs(real).max(axis=1) / words.MIXED_WEIGHT_MAX, most / room)
    return 2 * np.trunc(real / np.where(scale, 2 * scale, 1)[:, None]).astype(np.int32), scale


def _under(group: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{group}/{name}": value for name, value in values.items()}
