"""Makes stock connections round in the simulator as they do on a chip.

Lava's CPU models round a connection's sum down. Loihi 2 rounds each synapse's product. The processes stay Lava's
own, so that a board gets Intel's models for them; only the CPU model is exchanged, and only for our connections.
"""

import inspect
from collections.abc import Iterable
from typing import Any

import numpy as np
from lava.magma.compiler.compiler_graphs import ProcGroupDiGraphs
from lava.magma.core.model.py.model import AbstractPyProcessModel
from lava.proc.dense.models import PyDenseModelBitAcc
from lava.proc.sparse.models import PySparseModelBitAcc
from lava.utils.weightutils import clip_weights, truncate_weights
from scipy.sparse import coo_matrix

from compile.rounding import COMPILE_AGAIN, EACH_PRODUCT
from reference.errors import BackendError

ROUNDING = "corticube_rounding"  # the parameter that marks a connection with a negative exponent


class _RoundsEachProduct:
    """Written apart from the `fixed` kernels, so that each checks the other."""

    a_out: Any
    s_in: Any
    weights: Any
    proc_params: Any
    num_message_bits: Any
    _synapses: Any = None

    def run_spk(self) -> None:
        if self._synapses is None:
            sign_mode = self.proc_params["sign_mode"]
            self._synapses = coo_matrix(truncate_weights(clip_weights(self.weights, sign_mode, 8), sign_mode, 8))
        self.a_out.send(self.a_buff)
        payloads, synapses = self.s_in.recv(), self._synapses
        self.a_buff: Any = np.zeros(synapses.shape[0], np.int64)
        if payloads.any():
            payloads = payloads if self.num_message_bits.item() else payloads != 0
            # A 24-bit payload times an 8-bit weight times a power of two is exact in float64.
            products = synapses.data * 2.0 ** self.proc_params["weight_exp"] * payloads[synapses.col]
            nearest = np.trunc(products + np.copysign(0.5, products))
            self.a_buff += np.bincount(synapses.row, nearest, synapses.shape[0]).astype(np.int64)


class ChipDenseModel(_RoundsEachProduct, PyDenseModelBitAcc):
    pass


class ChipSparseModel(_RoundsEachProduct, PySparseModelBitAcc):
    pass


_IN_PLACE_OF = {PyDenseModelBitAcc: ChipDenseModel, PySparseModelBitAcc: ChipSparseModel}


def choose_models(processes: Iterable[Any], config: Any) -> None:
    """Tells `config` the model of each of these that is a connection and rounds."""
    for synapses in processes:
        if rounding := synapses.proc_params.get(ROUNDING):
            chosen = config.select(synapses, ProcGroupDiGraphs._find_proc_models(synapses))
            if rounding == EACH_PRODUCT:
                chosen = next((ours for stock, ours in _IN_PLACE_OF.items() if issubclass(chosen, stock)), chosen)
            elif not issubclass(chosen, AbstractPyProcessModel):
                raise BackendError(COMPILE_AGAIN)
            config.exception_proc_model_map = {**getattr(config, "exception_proc_model_map", {}), synapses: chosen}


def config_being_compiled() -> Any:
    """The run configuration, while Lava opens a hierarchical process, and otherwise None.

    Lava does not hand it to the hierarchical model, and a user's own graph brings its own.
    """
    frame = inspect.currentframe()
    while frame and frame.f_code is not ProcGroupDiGraphs._expand_sub_proc_model.__code__:
        frame = frame.f_back
    return frame and frame.f_locals["run_cfg"]
