"""The frozen cube as a network for lava-dl's netx."""

from typing import Any

import numpy as np

from compile.circuits.network import synapse_matrix
from compile.cube import INPUT_WEIGHT, FixedCube

CANNOT_CARRY = "STDP, the front end, the spike counter, the tanh reservoirs or the readouts"


def netx_datasets(cube: FixedCube) -> dict[str, Any]:
    """HDF5 paths and their values: one recurrent layer of CUBA neurons, to be fed 16-bit graded spikes.

    A frozen cube is quantised as netx needs it: even weights of both signs under one exponent.
    """
    assert cube.stdp is None
    spread = np.eye(cube.size, cube.inputs) if cube.projection is None else cube.projection
    layer = {
        "type": np.array([b"dense_rec"]),
        "shape": np.array([cube.size]),
        "inFeatures": cube.features,
        "outFeatures": cube.size,
        "weight": INPUT_WEIGHT * spread.astype(np.int32),
        "weight_rec": synapse_matrix(cube, cube.weights, False) + synapse_matrix(cube, cube.weights, True),
        "bias": cube.biases,
        "neuron/type": np.array([b"CUBA"]),
        "neuron/iDecay": cube.du + 1,  # netx takes one off again
        "neuron/vDecay": cube.dv,
        "neuron/vThMant": cube.vth,
        "neuron/refDelay": 1,
        "neuron/gradedSpike": False,
    }
    ours = {"pa_per_input": cube.pa_per_input} | (cube.levels.as_stored() if cube.levels else {})
    return {f"layer/0/{name}": value for name, value in layer.items()} | {
        f"corticube/{name}": value for name, value in ours.items()
    }
