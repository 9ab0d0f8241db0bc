"""What the GRU's training hands to its kernel."""

from typing import NamedTuple

import numpy as np

from reference.arrays import Array

UNITS = 64


class GruWeights(NamedTuple):
    """Holds the GRU's weights and biases.

    Matrices are (targets, sources). The rows are those of the reset gate, the update gate and the new state.
    """

    inputs: Array
    input_bias: Array
    recurrent: Array
    recurrent_bias: Array
    readout: Array
    readout_bias: Array


def random_weights(features: int, outputs: int, rng: np.random.Generator) -> GruWeights:
    arrays = []
    for targets, sources in ((3 * UNITS, features), (3 * UNITS, UNITS), (outputs, UNITS)):
        arrays += [rng.uniform(-1, 1, (targets, sources)) / np.sqrt(max(sources, UNITS)), np.zeros(targets)]
    return GruWeights(*(array.astype(np.float32) for array in arrays))
