"""The frozen float cube, or a whole rsnn, as a NIR graph in the form that snnTorch's importer runs."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from compile.exports.whole_decoder import OutputLayer
from reference.cube import CURRENT_DELAY_STEPS, CubeModel
from reference.errors import import_extra

CANNOT_CARRY = "STDP, the synaptic delay, the front end, the spike counter, the tanh reservoirs or the readouts"
# snnTorch takes forward Euler steps of this length, whatever the graph says.
DT_S = 1e-4
# The cube's voltage feels a current one step after its synapse does; in an Euler step both move at once.
INPUT_DELAY_STEPS = CURRENT_DELAY_STEPS + 1
SYNAPTIC_DELAY_STEPS = 0  # from one layer to the next


def nir_graph(cube: CubeModel) -> Any:
    """Return the cube as a NIR graph that takes picoamperes and holds millivolts above rest.

    One Euler step of `DT_S` is one step of the cube::

    i = synapse_decay * i + input_weights(current) + recurrent_weights(last step's spikes)
    v = membrane_decay * v + i;  spike and v = 0 where v > threshold
    """
    nir = import_nir()
    ones = np.ones(cube.size)
    lost = 1 - cube.synapse_decay
    tau_syn = DT_S / lost * ones
    tau_mem = DT_S / (1 - cube.membrane_decay) * ones
    neurons = nir.CubaLIF(
        tau_syn=tau_syn,
        tau_mem=tau_mem,
        r=tau_mem / DT_S,
        v_leak=0 * ones,
        v_threshold=cube.threshold_mv * ones,
        v_reset=0 * ones,
        w_in=tau_syn / DT_S,
    )
    metadata = {"input_delay_steps": INPUT_DELAY_STEPS}
    if cube.projection:  # NIR cannot round, so such a graph takes the features' levels
        metadata |= cube.projection.levels.as_stored()
    return _graph(cube, neurons, {"output": nir.Output(np.array([cube.size]))}, metadata)


def whole_nir_graph(cube: CubeModel, output: OutputLayer, metadata: Mapping[str, Any]) -> Any:
    """Return a whole rsnn as a NIR graph, from levels to outputs.

    One Euler step of `DT_S` is one step of its cube and of `output`::

    v = membrane_decay * v + input_weights(levels) + recurrent_weights(last step's spikes)
    """
    nir = import_nir()
    ones = np.ones(cube.size)
    tau_mem = DT_S / (1 - cube.membrane_decays)
    neurons = nir.LIF(
        tau=tau_mem, r=tau_mem / DT_S, v_leak=0 * ones, v_threshold=cube.threshold_mv * ones, v_reset=0 * ones
    )
    behind = {
        "readout_weights": nir.Linear(output.weights),
        # snnTorch refuses NIR's own leaky integrator, so the traces are a loop, which takes a step as the cube's does.
        "traces": nir.Linear(np.eye(len(output.decay))),
        "output_weights": nir.Affine(output.sums, output.bias),
        "output": nir.Output(np.array([len(output.bias)])),
    }
    graph = _graph(cube, neurons, behind, metadata)
    loop = [("traces", "trace_decays"), ("trace_decays", "traces")]
    nodes = graph.nodes | {"trace_decays": nir.Linear(np.diag(output.decay))}
    return nir.NIRGraph(nodes, graph.edges + loop, metadata=graph.metadata)


def import_nir() -> Any:
    return import_extra("nir", "nir", "Exporting to NIR")


def _graph(cube: CubeModel, neurons: Any, behind: Mapping[str, Any], metadata: Mapping[str, Any]) -> Any:
    """Return a graph of the cube's synapses around its `neurons`, followed by the chain of nodes `behind` them."""
    nir = import_nir()
    lost = 1 - cube.synapse_decay
    recurrent = np.zeros((cube.size, cube.size))
    recurrent[cube.targets, cube.sources] = cube.mv_per_pa * cube.weights_pa
    spread = cube.projection.weights if cube.projection else np.eye(cube.size, cube.inputs)
    nodes = {
        "input": nir.Input(np.array([cube.features])),
        # snnTorch refuses a v_leak, so the background current enters as a bias.
        "input_weights": nir.Affine(lost * cube.mv_per_pa * spread, lost * cube.background_mv),
        "neurons": neurons,
        # snnTorch 1.0 rewires a loop of just two nodes, and silently gets it wrong. It leaves one of three alone.
        "axons": nir.Linear(np.eye(cube.size)),
        "recurrent_weights": nir.Linear(recurrent),
    }
    edges = list(itertools.pairwise([*nodes, "neurons", *behind]))
    timing = {"dt": DT_S, "cube_step_s": cube.step_ms / 1000}
    return nir.NIRGraph({**nodes, **behind}, edges, metadata={**timing, **metadata})
