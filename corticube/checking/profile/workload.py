"""NeuroBench's figures for our decoder: all its layers, without the circuitry that holds values on the chip."""

import contextlib
import itertools
from collections.abc import Sequence

import numpy as np

from compile.readout import INPUTS, STATE
from compile.reservoir import FixedReservoir
from corticube.decoding.backends import BACKENDS
from corticube.decoding.runtime import Pipeline
from corticube.model import Member, Model, integer_network
from profiling.neurobench import CostCounter, Layer, Workload
from reference.arrays import Array, Floats
from reference.frontend.rates import following_operations, units_fired
from reference.frontend.stage import FrontEndModel
from reference.network import RESERVOIR_OF, ReservoirModel
from reference.rules import Mode
from reference.session import UNKNOWN, Session

# Whole bytes for the words of the integer network.
_WEIGHT_BYTES, _SETTING_BYTES, _INPUT_BYTES, _STATE_BYTES, _HOST_WEIGHT_BYTES = 1, 2, 2, 3, 4
_FOLLOWER_WORDS, _FOLLOWER_WORD_BYTES = 11, 4  # per unit: four constants and seven of state
_BOTH = "both"  # a readout on the host takes its reservoir's state and inputs in one call


def count_workload(model: Model, backend: str, sessions: Sequence[Session]) -> Workload:
    """Decode each session from rest, and return NeuroBench's counts of operations and memory."""
    model = model.at_rest()
    costs = CostCounter()
    counters = [_Counter(member, backend, costs) for member in model.members.values()]
    for session, counter in itertools.product(sessions, counters):
        with contextlib.closing(counter.start(model)) as pipeline:
            for stretch in session.unbroken():
                counter.restart(pipeline)
                for block in stretch.blocks():
                    counter.step(pipeline, block)
    count_following(costs, model, next(iter(model.members.values())).frontend, sessions)
    return costs.workload(sum(len(decoded.truths) for decoded in sessions), model.timing.block_s)


def count_following(costs: CostCounter, model: Model, frontend: FrontEndModel, sessions: Sequence[Session]) -> None:
    """Add the cost of following drift to `costs`, if the front end does so.

    This serves any decoder behind such a front end. As with other front ends, its checks are not counted.
    """
    if not (frontend.rates and model.settings.frontend.follow_s):
        return
    units = len(model.channels)
    block_s = model.timing.block_s
    costs.store(_FOLLOWER_WORDS * units, _FOLLOWER_WORD_BYTES)
    blocks = sum(len(session.truths) for session in sessions)
    dense = sum(following_operations(units, units, block_s))
    macs, acs = following_operations(units_fired(sessions), units, block_s)
    costs.add_counted(blocks * macs, blocks * acs, blocks * dense)


class _Counter:
    """Counts the operations of one member's layers. Making it adds their footprint to the costs."""

    def __init__(self, member: Member, backend: str, costs: CostCounter) -> None:
        self._member = member
        self._backend = backend
        self._costs = costs
        self._integer = BACKENDS[backend].integer
        self._projection: Layer | None = None
        self._reservoirs: dict[str, tuple[Layer, Layer]] = {}  # from the inputs, and from the state
        self._readouts: list[tuple[str, str, Layer]] = []  # its reservoir, what it takes of that, and its weights
        self._states: dict[str, Floats] = {}
        if self._integer:
            self._read_integer_network()
        else:
            self._read_float_network()

    def _read_integer_network(self) -> None:
        network = integer_network(self._member, "Counting")
        cube = network.cube
        self._sources = cube.sources
        self._size = cube.size
        self._encode = cube.encode
        self._store_cube(cube.inputs, cube.activity.waiting.size)
        if cube.projection is not None:
            self._projection = self._layer(cube.projection)
        for name, reservoir in network.reservoirs.items():
            self._store_state(reservoir.size)
            if isinstance(reservoir, FixedReservoir):
                self._reservoirs[name] = self._layer(reservoir.input_halves), self._layer(reservoir.halves)
        for name, readout in network.readouts.items():
            self._add_readout(name, readout.weights)
        for name, frozen in network.frozen_readouts.items():
            for plane in frozen.planes.values():
                layer = self._layer(plane.halves)
                if plane.source in (STATE, INPUTS):  # the others are the bias
                    self._readouts.append((RESERVOIR_OF[name], plane.source, layer))

    def _read_float_network(self) -> None:
        network = self._member.network
        cube = network.cube
        self._sources = cube.sources
        self._size = cube.size
        self._store_cube(cube.inputs, cube.activity.waiting_pa.size)
        if cube.projection:
            self._projection = self._layer(cube.projection.weights)
            self._encode = cube.projection.levels.__call__
        for name, reservoir in network.reservoirs.items():
            self._store_state(reservoir.size)
            if isinstance(reservoir, ReservoirModel):
                self._reservoirs[name] = self._layer(reservoir.input_weights), self._layer(reservoir.weights)
        for name, readout in network.readouts.items():
            self._add_readout(name, readout.weights)

    def _store(self, numbers: int, word_bytes: int, float_bytes: int = 8) -> None:
        self._costs.store(numbers, word_bytes if self._integer else float_bytes)

    def _layer(self, weights: Array) -> Layer:
        self._store(weights.size, _WEIGHT_BYTES, weights.itemsize)
        return Layer.of(weights)

    def _store_cube(self, counted: int, delayed: int) -> None:
        self._store(self._size**2 + counted, _WEIGHT_BYTES)  # a full matrix, and the counts' baselines
        self._store(self._size, _SETTING_BYTES)  # biases
        self._store(2 * self._size + counted, _STATE_BYTES)  # currents, voltages and counts
        self._store(delayed + self._size, _INPUT_BYTES)  # the features and the spikes that are on their way

    def _store_state(self, neurons: int) -> None:
        self._store(neurons, _SETTING_BYTES)  # leaks
        self._store(neurons, _STATE_BYTES)

    def _add_readout(self, name: str, weights: Array) -> None:
        self._store(weights.size, _HOST_WEIGHT_BYTES)
        self._readouts.append((RESERVOIR_OF[name], _BOTH, Layer.of(weights[:, :-1])))  # the last is the bias

    def start(self, model: Model) -> Pipeline:
        return Pipeline(model, self._member, self._backend)

    def restart(self, pipeline: Pipeline) -> None:
        self._states = {name: np.zeros(recurrent.targets) for name, (_, recurrent) in self._reservoirs.items()}
        pipeline.restart()

    def step(self, pipeline: Pipeline, block: Floats) -> None:
        costs = self._costs
        frontend_output = pipeline.frontend.step(block)
        weights_pa = pipeline.engine.weights().cube_pa  # anew for each block, since STDP moves them to and from zero
        assert weights_pa is not None
        cube = Layer(np.bincount(self._sources[weights_pa != 0], minlength=self._size), self._size)
        responses = pipeline.step(frontend_output, UNKNOWN, Mode()).responses
        if self._projection:  # its input is held, and crosses it once a block
            costs.connect(self._projection, self._encode(frontend_output[0][:1]))
        costs.connect(cube, pipeline.engine.spikes())
        for name, (from_inputs, from_state) in self._reservoirs.items():  # a trace is a neuron's state, and no layer
            response = responses[name]
            costs.connect(from_inputs, response.inputs)
            costs.connect(from_state, self._states[name])
            self._states[name] = response.state.copy()
        for name, source, layer in self._readouts:
            state, inputs = responses[name].state, responses[name].inputs
            both = np.concatenate([state, inputs])[: len(layer.fan_out)]
            costs.connect(layer, {STATE: state, INPUTS: inputs, _BOTH: both}[source])
