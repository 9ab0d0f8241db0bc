"""Our time model, tried on Intel's saved run of PilotNet (lava-dl, netx/pilotnet_snn/benchmark.ipynb)."""

import numpy as np

from profiling.chip_model import Range, Table, chip_time_s, dynamic_energy_j
from profiling.coefficients import COEFFICIENTS
from profiling.operations import Load, Operations

STEP_S = 153e-6
DYNAMIC_W = 0.447
CORES = 74
# Each layer's neurons, the synapses into one of them, and the neurons on its fullest core in the compiler's log.
LAYERS = (
    (200 * 66 * 3, 0, 3168),
    (99 * 32 * 24, 3 * 9, 3072),
    (49 * 15 * 36, 24 * 9, 2160),
    (24 * 7 * 48, 36 * 9, 2688),
    (22 * 4 * 64, 48 * 9, 2048),
    (20 * 2 * 64, 64 * 9, 2048),
    (100, 2560, 8),
    (50, 100, 50),
    (10, 50, 10),
    (1, 10, 1),
)


def firing_shares() -> Range:
    """Return the share of neurons that fire in a step, taken to be the same in every layer.

    The notebook keeps its spike counts only as a picture. This is the share at which the published energies give the
    dynamic power that it measured, so the run's time is not predicted independently of the run.
    """
    neurons = sum(size for size, _, _ in LAYERS)
    synapses = sum(size * inputs for size, inputs, _ in LAYERS)
    silent = dynamic_energy_j([Operations(neuron_steps=neurons, neuron_updates=neurons)], COEFFICIENTS)
    all_firing = Operations(binary_events=synapses, stored_synapse_events=synapses, spikes=neurons, messages=neurons)
    most, least = (DYNAMIC_W * STEP_S - np.array(silent)) / dynamic_energy_j([all_firing], COEFFICIENTS)
    return float(least), float(most)


def modelled_step_s(table: Table) -> Range:
    """Return the low and high ends of the time that our model gives for a step of PilotNet, in seconds."""
    least, most = firing_shares()
    return chip_time_s(_loads(least), table)[0], chip_time_s(_loads(most), table)[1]


def overshoot(table: Table) -> float:
    """Return how many times too long the model's low end is for PilotNet.

    It is 1 once a user's own times have replaced the published ones.
    """
    published = all(table[name] == COEFFICIENTS[name] for name in ("synapse_s", "neuron_access_s", "barrier_s"))
    return max(modelled_step_s(table)[0] / STEP_S, 1) if published else 1


def _loads(firing: float) -> list[Load]:
    return [
        Load(*on_core * np.array([[1], [1], [firing], [firing * inputs], [firing * inputs], [0]]))
        for _, inputs, on_core in LAYERS
    ]
