"""What the host does differently for each kind of network: how it feeds the cube, and how it reads the state back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from compile.circuits.rsnn import TRACES, populations_of
from compile.cube import FixedCubeActivity
from compile.network import FixedNetwork
from compile.schedule import Schedule
from reference.arrays import Bools, Ints
from reference.cube import spike_patterns
from reference.engine import CubeOutput
from reference.network import ACTOR
from reference.network_kind import NetworkKind

Variables = Mapping[str, Ints]  # of the simulator, under the names that `graph/assembly.py` gives them


@dataclass(frozen=True)
class HostSide:
    """Holds the host's part in running one kind of network."""

    # From the queue of encoded input, a row for each step. They go ahead, since each connection delays by a step.
    rows_to_send: Callable[[Ints, Schedule], Ints]
    # The network after a block, given the variables and the input that still waits on the host.
    read_back: Callable[[FixedNetwork, Variables, Ints, Schedule], FixedNetwork]
    # For a cube whose output the chip does not send, how the host works it out from a traced raster.
    output_of_spikes: Callable[[Bools], CubeOutput] | None = None


def _currents_or_changes(queue: Ints, schedule: Schedule) -> Ints:
    return np.diff(queue[1:], axis=0) if schedule.held_input else queue[1:]


def _pulses(queue: Ints, schedule: Schedule) -> Ints:
    return queue[2:]


def _read_reservoir_network(network: FixedNetwork, read: Variables, waiting: Ints, schedule: Schedule) -> FixedNetwork:
    """Return the network with the activity of its cube and reservoirs, and the weights that STDP has left."""
    cube = network.cube
    activity = FixedCubeActivity(
        current=read["u"],
        voltage=read["v"],
        arriving=read["excitatory_arriving"] + read["inhibitory_arriving"],
        waiting=waiting,
        pre_trace=read.get("pre_trace", cube.activity.pre_trace),
        post_trace=read.get("post_trace", cube.activity.post_trace),
        carried_counts=read["counted"] + read["uncounted"] + network.count_baseline,
    )
    weights = (read["excitatory"] + read["inhibitory"])[cube.targets, cube.sources]
    stdp = cube.stdp and replace(cube.stdp, steps_run=cube.stdp.steps_run + schedule.period)
    cube = replace(cube, weights=weights, stdp=stdp, activity=activity)
    reservoirs = {name: replace(model, state=read[f"{name}_state"]) for name, model in network.reservoirs.items()}
    return replace(network, cube=cube, reservoirs=reservoirs)


def _read_rsnn(network: FixedNetwork, read: Variables, waiting: Ints, schedule: Schedule) -> FixedNetwork:
    """Return the network with the activity of its populations and traces. A pulse never waits beyond its block."""

    def in_flight(population: str) -> Ints:
        return np.sum([values for name, values in read.items() if name.startswith(f"{population}.from.")], axis=0)

    populations = populations_of(network.cube)
    activity = replace(
        network.cube.activity,
        current=np.concatenate([read[f"{name}.u"] for name in populations]),
        voltage=np.concatenate([read[f"{name}.v"] for name in populations]),
        arriving=np.concatenate([in_flight(name) for name in populations]),
    )
    traces = replace(network.reservoirs[ACTOR], state=in_flight(TRACES))
    return replace(network, cube=replace(network.cube, activity=activity), reservoirs={ACTOR: traces})


HOST_SIDES = {
    NetworkKind.RESERVOIR: HostSide(_currents_or_changes, _read_reservoir_network),
    NetworkKind.RSNN: HostSide(_pulses, _read_rsnn, output_of_spikes=spike_patterns),
}
