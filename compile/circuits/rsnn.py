"""The circuit of a recurrent spiking network: its input, its populations and their traces.

It has only kinds of neuron and connection of which a run on a Loihi 2 is on record.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, eye

from compile.circuits import GRADED, LIF, PORT, Circuit, Connection, Population, diagonal
from compile.cube import INPUT_WEIGHT, FixedCube
from compile.traces import KEEP_BITS, FixedTraces
from compile.words import LIF_SHIFT
from reference.cube import population_slices

LEVELS, TRACES = "levels", "traces"
_SPIKE_BITS = 7  # of the weight by which a spike enters its trace; the exponent has the rest


def populations_of(cube: FixedCube) -> dict[str, slice]:
    """Return the neurons of each population, by its name. On the chip, a population has one decay."""
    slices = population_slices(cube.size, len(cube.dv_per_population))
    return {f"neurons_{index}": neurons for index, neurons in enumerate(slices)}


def rsnn_circuit(cube: FixedCube, traces: FixedTraces) -> Circuit:
    """Return the circuit of a pulsed cube: its input, a LIF population for each decay, and the traces."""
    assert cube.projection is not None and cube.levels
    now = cube.activity
    features = cube.features
    groups = populations_of(cube)
    largest = np.maximum(cube.levels.highest, -cube.levels.lowest)
    populations = {
        "currents": Population(PORT, features, int(largest.max())),
        # A gateway's port is never forked, so these pass the input on to all populations.
        LEVELS: Population(GRADED, features, int(largest.max()), largest=largest),
    }
    connections = {
        "enter": Connection("currents", diagonal(1, (features, features)), LEVELS),
        "hold": Connection(
            TRACES, diagonal(traces.keep, (cube.size, cube.size)), TRACES, exponent=-KEEP_BITS, in_flight=traces.state
        ),
    }
    synapses = csr_matrix((cube.weights, (cube.targets, cube.sources)), (cube.size, cube.size), np.int32)
    for name, own in groups.items():
        size = own.stop - own.start
        neuron: dict[str, Any] = {"du": cube.du, "dv": int(cube.dvs[own.start]), "vth": cube.vth}
        neuron |= {"bias_mant": cube.biases[own], "bias_exp": LIF_SHIFT, "u": now.current[own], "v": now.voltage[own]}
        populations[name] = Population(LIF, size, parameters=neuron)
        connections[f"input_{name}"] = Connection(
            LEVELS, csr_matrix(cube.projection[own]), name, multiplier=INPUT_WEIGHT, in_flight=now.arriving[own]
        )
        for source, theirs in groups.items():
            if (weights := synapses[own, theirs]).nnz:
                connections[f"{source}_to_{name}"] = Connection(source, weights, name)
        into_traces = eye(cube.size, size, -own.start, np.int32, "csr") * (1 << _SPIKE_BITS)
        connections[f"trace_{name}"] = Connection(name, into_traces, TRACES, exponent=traces.state_bits - _SPIKE_BITS)
    return Circuit(populations | {TRACES: Population(GRADED, cube.size, traces.state_max)}, connections)
