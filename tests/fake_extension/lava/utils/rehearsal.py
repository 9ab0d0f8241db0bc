"""What the stand-in changes in Lava, once any part of it is imported.

REHEARSAL lets the board's graph run on the CPU's integer models, to exercise its wiring. REHEARSAL_QUEUE_S delays the
start as a queue would, REHEARSAL_STOP_S delays `stop`, and REHEARSAL_LOG names a file that gets a line at each stop.
"""

import json
import os
import time
from pathlib import Path

from lava.magma.core.model.c.model import CLoihiProcessModel
from lava.magma.core.model.c.ports import CInPort, COutPort
from lava.magma.core.resources import LMT
from lava.magma.core.run_conditions import RunSteps
from lava.magma.core.run_configs import Loihi2HwCfg
from lava.magma.runtime.runtime import Runtime
from lava.proc.dense.process import Dense
from lava.proc.sparse.process import Sparse

from lava_processes.graph.chip_rounding import ChipDense, ChipDenseModel, ChipSparse, ChipSparseModel
from lava_processes.graph.embedded import model_of_source
from lava_processes.runtime import board

probes = []
_start, _stop = Runtime.start, Runtime.stop


def start(runtime, condition):
    if not runtime._is_started:
        time.sleep(float(os.environ.get("REHEARSAL_QUEUE_S", 0)))
    # A calibration asks for seconds of a chip's time, which would take the CPU hours.
    on_its_own = not any(type(process).__name__ == "HostLink" for process in runtime._executable.process_list)
    _start(runtime, RunSteps(2) if probes and on_its_own else condition)


def stop(runtime):
    if not runtime._is_started:
        return
    time.sleep(float(os.environ.get("REHEARSAL_STOP_S", 0)))
    _stop(runtime)
    while probes:
        probes.pop().finish(runtime.num_steps)
    if path := os.environ.get("REHEARSAL_LOG"):
        with Path(path).open("a") as log:
            print(json.dumps({name: os.environ.get(name) for name in ("LOIHI_GEN", "PARTITION", "BOARD")}), file=log)


class ChipOnCpuCfg(Loihi2HwCfg):
    """Like a chip, it rounds each product of a stock connection."""

    def select(self, process, models):
        assert not isinstance(process, ChipDense | ChipSparse), "A board is given stock processes alone."
        rounding = {Dense: ChipDenseModel, Sparse: ChipSparseModel}.get(type(process))
        return rounding if rounding and process.proc_params["weight_exp"] < 0 else super().select(process, models)


def built_for_the_cpu(process, model):
    """Takes from a C model what Intel's compiler would, and nothing else."""
    if not issubclass(model, CLoihiProcessModel):
        return model
    assert model.required_resources == [LMT]
    for kind, ports in ((CInPort, process.in_ports), (COutPort, process.out_ports)):
        assert all(getattr(model, port.name).cls is kind for port in ports)
    return model_of_source(process, Path(model.source_file_name.fget(None)), model)


def configure(exception_proc_model_map, **arguments):
    models = {process: built_for_the_cpu(process, model) for process, model in exception_proc_model_map.items()}
    if os.environ.get("REHEARSAL"):
        return ChipOnCpuCfg(select_tag="fixed_pt", exception_proc_model_map=models, **arguments)
    return Loihi2HwCfg(exception_proc_model_map=models, **arguments)


board.Loihi2HwCfg = configure
if os.environ.get("REHEARSAL"):
    board.require_hardware_models = lambda processes: None
    Runtime.start, Runtime.stop = start, stop
