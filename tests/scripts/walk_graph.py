"""Prints the leaves of the part of a model's Lava graph that is meant for the chip."""

import json
import sys

from lava.magma.core.run_configs import Loihi2SimCfg

import corticube
from lava_processes.graph.assembly import build_graph, leaves
from lava_processes.messages import Blueprint

if __name__ == "__main__":
    decoder = corticube.load(sys.argv[1])
    network = decoder.integer_network
    graph = build_graph(Blueprint(network, network.schedule(decoder._model.timing), "a board"), None)
    graph.link.compile(Loihi2SimCfg(select_tag="fixed_pt", exception_proc_model_map=graph.own_models(on_board=False)))
    found = [
        {
            "module": type(leaf).__module__,
            "neurons": 0 if hasattr(leaf, "weights") else leaf.s_out.size,
            "synapses": int(leaf.weights.init.size) if hasattr(leaf, "weights") else 0,
        }
        for process in graph.on_chip
        for leaf in leaves(process)
    ]
    print(json.dumps(found))
