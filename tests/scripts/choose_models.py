"""Prints the model that each run configuration gives the connections of a reservoir in a user's own graph.

The folder that is the second argument gets stand-ins for Intel's hardware models, where the extension has them.
"""

import json
import sys
from pathlib import Path

from lava.magma.compiler.compiler_graphs import ProcGroupDiGraphs
from lava.magma.core import run_configs
from lava.magma.core.run_configs import Loihi2HwCfg, Loihi2SimCfg

import corticube

HARDWARE_MODEL = """
from lava.magma.core.model.model import AbstractProcessModel
from lava.magma.core.resources import Loihi2NeuroCore
from lava.magma.core.run_configs import AbstractNcProcessModel
from lava.proc.{folder}.process import {process}

class NcModel{process}(AbstractProcessModel, AbstractNcProcessModel):
    implements_process, required_resources = {process}, [Loihi2NeuroCore]
"""
CONFIGS = {
    "simulator": lambda: Loihi2SimCfg(select_tag="fixed_pt"),
    "simulator, opening": lambda: Loihi2SimCfg(select_tag="fixed_pt", select_sub_proc_model=True),
    "board": Loihi2HwCfg,
    "board, opening": lambda: Loihi2HwCfg(select_sub_proc_model=True),
}


def models(decoder, config):
    from lava_processes import LeakyReservoir

    reservoir = LeakyReservoir(decoder.integer_network.reservoirs["actor"], period=9, phase=1)
    chosen = ProcGroupDiGraphs._map_proc_to_model([reservoir], config, [])
    for process, model in chosen.items():
        process._model_class = model  # as Lava's compiler does, which could go no further without the extension
    try:
        return sorted(process.model_class.__name__ for process in chosen if hasattr(process, "weights"))
    except corticube.BackendError as error:
        return str(error)


if __name__ == "__main__":
    import lava.proc.dense
    import lava.proc.sparse

    for package, process in ((lava.proc.dense, "Dense"), (lava.proc.sparse, "Sparse")):
        folder = Path(sys.argv[2], process.lower())
        folder.mkdir()
        (folder / "ncmodels.py").write_text(HARDWARE_MODEL.format(folder=folder.name, process=process))
        package.__path__ = [*package.__path__, str(folder)]
    run_configs.CLoihiProcessModel = type("CLoihiProcessModel", (), {})  # the extension supplies this name
    print(json.dumps({name: models(corticube.load(sys.argv[1]), config()) for name, config in CONFIGS.items()}))
