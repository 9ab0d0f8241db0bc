"""The network's and the rules' numbers, under the names that the C in `c/decoder` uses."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from compile import words
from compile.cube import FRACTION_BITS, INPUT_DELAY_STEPS, INPUT_WEIGHT, PRODUCT_SHIFT, FixedCube, StdpRule
from compile.exports import c_text
from compile.exports.c_text import Constants, narrowest
from compile.exports.firmware.inputs import InputFormat, add_inputs
from compile.exports.firmware.parts import FURTHEST_SPREADS, DecoderParts
from compile.kernels import plasticity
from compile.network import FixedNetwork
from compile.readout import INPUTS, OUTPUT_BITS, STATE, TICK, FrozenReadout, encode_target
from compile.rounding import delivered, shifts_of_halves
from compile.traces import KEEP_BITS
from reference.arrays import Ints
from reference.cube import population_of
from reference.engine import Update
from reference.network import ACTOR, RESERVOIR_OF
from reference.network_kind import NetworkKind
from reference.rules import REVERTING, smoothing_share

_SCORE_EXTRA_BITS = 29
_TRAJECTORY_EXTRA_BITS = 31
_UNITY = 1 << words.DECAY_BITS
_WIDEST_POSITION = 2**16 - 1
_FEWEST_PAIRS = 16  # or gcc warns of an unrolled loop that never runs


def add_all(c: Constants, parts: DecoderParts, taken: InputFormat) -> dict[str, int]:
    """Add all of the decoder's numbers, and return the sizes of its state."""
    network = parts.network
    timing = parts.timing
    cube = network.cube
    writers = _WRITERS[network.kind]
    c.define(**{f"CORTICUBE_{name}": value for name, value in c_text.word_sizes().items()})
    c.define(STEPS=timing.block_steps, COUNTED_STEPS=timing.counted_steps, INPUT_DELAY_STEPS=INPUT_DELAY_STEPS)
    size = max(reservoir.size for reservoir in network.reservoirs.values())
    wiring = Connections(c, max(cube.size, size))
    fed, listed = _add_cube(wiring, cube, add_inputs(c, parts, taken))
    writers.neurons(c, network, fed, listed)
    writers.reservoirs(wiring, network)
    wiring.define_types()
    learned = _add_learning_readouts(c, network) if parts.learns else _add_frozen_readouts(c, network)
    _add_rules(c, parts)
    return {
        "NEURONS": cube.size,
        "PULSED": writers.pulsed,
        "WAITING_INPUTS": 0 if timing.held_input else INPUT_DELAY_STEPS * cube.features,
        "LISTED_SYNAPSES": listed,
        "STDP": int(cube.stdp is not None),
        "RESERVOIR_SIZE": size,
        "LEARNED_WORDS": learned,
    }


class Connections:
    """Adds connections to the constants, each stored dense or sparse, whichever takes less room."""

    def __init__(self, c: Constants, most_targets: int) -> None:
        self.c = c
        self._neuron = narrowest(0, most_targets - 1)
        self._most_weights = 0

    def add(self, name: str, halves: Ints, shifts: tuple[int, int] = (0, 0)) -> str:
        """Add a connection and return the C expression for its address. `halves` is indexed [target, source]."""
        (targets, sources) = halves.shape
        pair_bytes = 2 * self._neuron.itemsize
        fields: dict[str, object] = {"sources": sources, "targets": targets}
        fields |= dict(zip(("product_bits", "sum_exponent"), shifts, strict=True))
        if np.count_nonzero(halves) * pair_bytes + 2 * sources >= halves.size:
            return self.c.struct(
                "connection", name, fields | {"dense": self.c.array(f"{name}_dense", halves.T, np.int8)}
            )
        rows = sparse.csr_array(halves.T)
        pairs = np.pad(np.column_stack([rows.indices, rows.data]), ((0, max(_FEWEST_PAIRS - rows.nnz, 0)), (0, 0)))
        self._most_weights = max(self._most_weights, rows.nnz)
        fields["sparse"] = self.c.table("sparse_weight", pair_bytes, f"{name}_sparse", pairs)
        fields["first"] = self.c.table("position", 2, f"{name}_first", rows.indptr)
        return self.c.struct("connection", name, fields)

    def define_types(self) -> None:
        """Define the C types of the sparse connections' indices. Call it after the last `add`."""
        position = "uint16" if self._most_weights <= _WIDEST_POSITION else "uint32"
        self.c.define(NEURON_TYPE=f"{self._neuron}_t", POSITION_TYPE=f"{position}_t")


def _add_cube(wiring: Connections, cube: FixedCube, usual_levels: Ints) -> tuple[Ints, int]:
    """Add what all cubes have. Return each neuron's usual input, and how many synapses are listed one by one."""
    c = wiring.c
    c.define(DECAY_BITS=words.DECAY_BITS, LIF_SHIFT=words.LIF_SHIFT, VOLTAGE_MAX=words.STATE_MAX)
    c.define(FEATURES=cube.features, THRESHOLD=cube.vth << words.LIF_SHIFT, PROJECTED=cube.projection is not None)
    if cube.projection is None:
        fed = INPUT_WEIGHT * np.pad(usual_levels, (0, cube.size - cube.features))
    else:
        fed = INPUT_WEIGHT * (cube.projection @ usual_levels)
        wiring.add("projection", cube.projection)
    c.array("biases", cube.biases << words.LIF_SHIFT, np.int32)
    return fed, _add_cube_synapses(wiring, cube)


def _add_counting_neurons(c: Constants, network: FixedNetwork, fed: Ints, listed: int) -> None:
    cube = network.cube
    c.define(INPUT_GAIN=INPUT_WEIGHT, COUNTED_NEURONS=cube.inputs)
    c.define(CURRENT_KEPT=_UNITY - 1 - cube.du, VOLTAGE_KEPT=_UNITY - cube.dv)
    c.array("usually_fed", fed)
    c.array("count_baselines", network.count_baseline)


def _add_pulsed_neurons(c: Constants, network: FixedNetwork, fed: Ints, listed: int) -> None:
    cube = network.cube
    losses = cube.dv_per_population
    assert cube.du == _UNITY - 1 and cube.vth < _UNITY and not (listed or network.count_baseline.any())
    c.define(INPUT_GAIN=INPUT_WEIGHT << words.LIF_SHIFT, POPULATIONS=len(losses))
    c.array("biases_when_fed", cube.biases + fed << words.LIF_SHIFT, np.int32)
    c.array("voltages_kept", _UNITY - losses)
    c.array("population_sizes", np.bincount(population_of(cube.size, len(losses))))


def _add_cube_synapses(wiring: Connections, cube: FixedCube) -> int:
    c = wiring.c
    matrix = np.zeros((cube.size, cube.size), np.int16)
    np.add.at(matrix, (cube.targets, cube.sources), cube.weights)
    if not (cube.stdp or cube.weight_exp or (matrix % 2).any() or words.peak(matrix) > words.MIXED_WEIGHT_MAX):
        wiring.add("recurrent", (matrix // 2).astype(np.int8))
        return 0
    listed = plasticity.wire(cube)
    c.define(WEIGHT_EXPONENT=f"({cube.weight_exp})")
    c.array("first_weights", listed.weights)
    c.array("synapse_targets", listed.targets)
    c.array("first_outgoing", listed.first_outgoing)
    c.array("inhibitory", listed.inhibitory)
    if cube.stdp:
        _add_stdp(c, cube.stdp, listed)
    return max(len(cube.sources), 1)


def _add_stdp(c: Constants, rule: StdpRule, listed: plasticity.Wiring) -> None:
    c.define(IMPULSE=rule.impulse, MANTISSA=rule.mantissa, STDP_SHIFT=rule.shift, PRODUCT_SHIFT=PRODUCT_SHIFT)
    c.define(FRACTION_BITS=FRACTION_BITS, TRACE_MAX=words.TRACE_MAX, WEIGHT_MAX=words.WEIGHT_MAX)
    c.define(SUM_MIN=f"({plasticity.SUM_MIN})", SUM_MAX=plasticity.SUM_MAX)
    c.array("synapse_sources", listed.sources)
    for name in ("first_incoming", "incoming", "ceilings", "decayed_wholes"):
        c.array(name, getattr(listed, name))
    c.array("decayed_fractions", np.ceil(listed.decayed_fractions * 2**53).astype(np.int64), np.uint64)
    streams = [rng.bit_generator.state["state"] for rng, _ in plasticity.RoundingStreams(rule).streams]
    for name, part in (("first_streams", "state"), ("stream_increments", "inc")):
        c.array(
            name, np.frombuffer(b"".join(stream[part].to_bytes(16, "little") for stream in streams), "<u4"), np.uint32
        )


def _add_traces(wiring: Connections, network: FixedNetwork) -> None:
    c = wiring.c
    traces: Any = network.reservoirs[ACTOR]
    c.define(KEEP_BITS=KEEP_BITS, TRACE_BITS=traces.state_bits, LEAST_TRACE_KEPT=traces.keep.min())
    c.array("traces_kept", traces.keep)
    if network.readouts:
        c.struct("corticube_reservoir", f"{ACTOR}_shape", {"size": traces.size})


def _add_reservoirs(wiring: Connections, network: FixedNetwork) -> None:
    c = wiring.c
    c.define(**{f"CORTICUBE_{name}": value for name, value in c_text.tanh_constants(network.rounding).items()})
    for name, model in network.tanh_reservoirs.items():
        shape = c_text.reservoir_constants(model) | {"leak": c.array(f"{name}_leak", model.leak, np.uint8)}
        from_inputs, recurrent = (
            shifts_of_halves(exponent, model.rounding) for exponent in (model.input_exp, model.weight_exp)
        )
        fields = {
            "shape": c.struct("corticube_reservoir", f"{name}_shape", shape),
            "from_inputs": wiring.add(f"{name}_from_inputs", model.input_halves, from_inputs),
            "recurrent": wiring.add(f"{name}_recurrent", model.halves, recurrent),
        }
        c.struct("reservoir", name, fields)


@dataclass(frozen=True)
class _Writers:
    """Holds the functions that add the numbers which only one kind of network has."""

    neurons: Callable[[Constants, FixedNetwork, Ints, int], None]  # also given what `_add_cube` returns
    reservoirs: Callable[[Connections, FixedNetwork], None]
    pulsed: int  # the value of CORTICUBE_PULSED, by which the C chooses its code


_WRITERS = {
    NetworkKind.RESERVOIR: _Writers(_add_counting_neurons, _add_reservoirs, pulsed=0),
    NetworkKind.RSNN: _Writers(_add_pulsed_neurons, _add_traces, pulsed=1),
}


def _add_learning_readouts(c: Constants, network: FixedNetwork) -> int:
    """Add the readouts that learn, and return how many words of state they learn in."""
    learned: list[Ints] = []
    for name, model in network.readouts.items():
        shape = c_text.readout_constants(model) | {"reservoir": f"&{RESERVOIR_OF[name]}_shape"}
        fields = {"first_word": sum(map(len, learned))}
        learned += [np.array([shape.pop("next_refresh")], np.int32), model.last_features, model.weights.ravel()]
        learned.append(model.factor)
        c.struct("readout", f"{name}_readout", {"shape": c_text.c_struct(shape), **fields})
    c.array("first_learned", np.concatenate(learned), np.int32)
    c.define(MOST_FEATURES=max(readout.features for readout in network.readouts.values()))
    c.define(MOST_OUTPUTS=max(readout.outputs for readout in network.readouts.values()))
    return sum(map(len, learned))


def _add_frozen_readouts(c: Constants, network: FixedNetwork) -> int:
    sums = 0
    for name, model in network.frozen_readouts.items():
        ticks = [plane for plane in model.planes.values() if plane.source == TICK]
        biases = [
            delivered(2 * plane.halves.astype(int), np.ones(model.ticks, int), plane.exponent, model.rounding)
            for plane in ticks
        ]
        fields: dict[str, object] = {"outputs": model.outputs, "output_bits": model.output_bits, "first_sum": sums}
        sums += 2 * model.outputs
        fields["biases"] = c.array(f"{name}_biases", np.sum(biases, axis=0), np.int32)
        for source in (key for key in (STATE, INPUTS) if f"{key}_coarse" in model.planes):
            fields[f"on_{source}"] = _add_planes(c, f"{name}_on_{source}", model, source)
        c.struct("readout", f"{name}_readout", fields)
    c.define(MOST_OUTPUTS=max(readout.outputs for readout in network.frozen_readouts.values()))
    return 0


def _add_planes(c: Constants, name: str, model: FrozenReadout, source: str) -> str:
    planes = [model.planes[f"{source}_{grain}"] for grain in ("coarse", "fine")]
    halves = np.array([plane.halves for plane in planes]).T
    bits, exponents = map(
        c_text.c_list, zip(*(shifts_of_halves(plane.exponent, model.rounding) for plane in planes), strict=True)
    )
    fields = {"halves": c.array(f"{name}_halves", halves, np.int8), "sources": len(halves)}
    return c.struct("planes", name, fields | {"product_bits": bits, "sum_exponent": exponents})


def _add_rules(c: Constants, parts: DecoderParts) -> None:
    targets = parts.targets
    margin = parts.thresholds.overturn_margin
    hysteresis = min(math.ceil(parts.thresholds.hysteresis * 2 ** (OUTPUT_BITS + _SCORE_EXTRA_BITS)), 2**62)
    c.define(SCORE_EXTRA_BITS=_SCORE_EXTRA_BITS, HYSTERESIS=f"INT64_C({hysteresis})")
    c.define(SCORES_KEPT=f"INT64_C({round(smoothing_share(parts.settings, parts.timing.block_s) * 2**31)})")
    c.define(OVERTURN_MARGIN=f"({2**32 if margin is None else math.floor(margin * 2**OUTPUT_BITS)})")
    c.define(ACTION_AMPLITUDE=parts.action_amplitude, REVERTS=parts.settings.critic.approach in REVERTING)
    for name, weights in (("state", targets.state_weights), ("satisfaction", targets.satisfaction_weights)):
        if parts.learns and len(weights):
            roots = [encode_target(Update(np.zeros(0), weight))[0] for weight in weights]
            c.array(f"{name}_roots", np.array(roots), np.int32)
    if parts.trajectory:
        fine = 2**_TRAJECTORY_EXTRA_BITS / parts.trajectory_steps
        c.define(TRAJECTORY_EXTRA_BITS=_TRAJECTORY_EXTRA_BITS, FURTHEST_OUTPUT=FURTHEST_SPREADS << OUTPUT_BITS)
        c.array("trajectory_centres", words.rounded(fine * targets.trajectory_centre), np.int64)
        gains = words.rounded(fine * targets.trajectory_spread / 2**OUTPUT_BITS)
        c.array("trajectory_gains", np.maximum(gains, 1), np.int64)
