"""What netx and NIR share of an rsnn: its readout, moved in front of the traces, and how to feed and read it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from compile.cube import INPUT_DELAY_STEPS
from reference.arrays import Floats
from reference.network import ACTOR, STATE, TRAJECTORY, Network, Traces
from reference.targets import Targets


@dataclass(frozen=True)
class OutputLayer:
    """Holds one layer of leaky neurons that does the work of both the traces and the readout.

    Traces and readout are linear, so they may swap places. The layer has a neuron for each leak and output::

        v = decay * v + weights @ spikes
        outputs = sums @ v + bias

    The outputs are the states' scores, and then the trajectory in its own units.
    """

    weights: Floats  # (neurons, the cube's neurons)
    decay: Floats
    sums: Floats  # (outputs, neurons)
    bias: Floats


def output_layer(network: Network, targets: Targets) -> OutputLayer:
    """Return the layer that stands for an rsnn's traces and readouts."""
    readouts = np.vstack([network.readouts[name].weights for name in (STATE, TRAJECTORY) if name in network.readouts])
    states = len(targets.state_weights)
    decays = _traces(network).decay
    centre = np.r_[np.zeros(states), targets.trajectory_centre]
    spread = np.r_[np.ones(states), targets.trajectory_spread]
    leaks = np.unique(decays)
    return OutputLayer(
        weights=np.vstack([readouts[:, :-1] * (decays == leak) for leak in leaks]),
        decay=np.repeat(leaks, len(readouts)),
        sums=np.tile(np.diag(spread), len(leaks)),
        bias=centre + spread * readouts[:, -1],
    )


def block_steps(network: Network, synaptic_delay: int) -> dict[str, Any]:
    """Return a block's length, and the steps in which its input goes in and its outputs are read.

    Steps count from 0, in a format in which each layer's synapses take `synaptic_delay` steps.
    """
    traces = _traces(network)
    return {
        "block_steps": traces.steps,
        "input_step": INPUT_DELAY_STEPS - synaptic_delay,
        "output_step": traces.counted_steps - 1 + synaptic_delay,
    }


def _traces(network: Network) -> Traces:
    traces = network.reservoirs[ACTOR]
    assert isinstance(traces, Traces)
    return traces
