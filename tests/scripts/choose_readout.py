"""Prints the kind of model that each run configuration gives an RLSReadout, without and with `on_chip`."""

import json
import sys

from lava.magma.compiler.compiler_graphs import ProcGroupDiGraphs
from lava.magma.core.run_configs import Loihi2HwCfg, Loihi2SimCfg

import corticube
from lava_processes import RLSReadout


def kind(config, on_chip):
    readout = RLSReadout(
        corticube.load(sys.argv[1]).integer_network.readouts["state"], period=9, phase=1, on_chip=on_chip
    )
    readout._model_class = ProcGroupDiGraphs._map_proc_to_model([readout], config(), [])[readout]
    return readout.model_class.__base__.__name__, readout.model_class.required_resources[0].__name__


if __name__ == "__main__":
    print(json.dumps({each.__name__: [kind(each, False), kind(each, True)] for each in (Loihi2HwCfg, Loihi2SimCfg)}))
