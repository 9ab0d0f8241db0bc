"""Makes connections round in the simulator as they do on a chip.

Lava's CPU models round a connection's sum down, and Loihi 2 rounds each synapse's product. Lava picks a model by the
class of a process, so a connection that rounds gets a subclass of the stock process. That has our model for the CPU,
and whatever models the stock process has for hardware. Any run configuration then chooses as it would for stock.
"""

import functools
from typing import Any

import numpy as np
from lava.magma.compiler.compiler_graphs import ProcGroupDiGraphs
from lava.magma.core.model.py.model import AbstractPyProcessModel
from lava.proc.dense.models import PyDenseModelBitAcc
from lava.proc.dense.process import Dense
from lava.proc.sparse.models import PySparseModelBitAcc
from lava.proc.sparse.process import Sparse
from lava.utils.weightutils import clip_weights, truncate_weights
from scipy.sparse import coo_matrix, csr_matrix

from compile.rounding import COMPILE_AGAIN, SUM
from reference.errors import BackendError

ROUNDING = "corticube_rounding"  # the parameter that says how a connection rounds


class _RoundingConnection:
    proc_params: Any

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        process: type = type(self)
        _offer_hardware_models(process)

    @property
    def model_class(self) -> Any:
        """Return the model that Lava's compiler builds. On hardware that is Intel's own class."""
        chosen = super().model_class  # type: ignore[misc]
        if not hasattr(chosen, "hardware_model"):
            return chosen
        if self.proc_params[ROUNDING] == SUM:
            raise BackendError(COMPILE_AGAIN)
        return chosen.hardware_model


class ChipDense(_RoundingConnection, Dense):
    """Connects like Lava's `Dense`, but rounds each synapse's product as a chip does."""

    pass


class ChipSparse(_RoundingConnection, Sparse):
    """Connects like Lava's `Sparse`, but rounds each synapse's product as a chip does."""

    pass


class _RoundsEachProduct:
    """Makes a connection's CPU model round each product to the nearest integer, with halves away from zero.

    It is written apart from the `fixed` kernels, so that each checks the other.
    """

    a_out: Any
    s_in: Any
    weights: Any
    proc_params: Any
    num_message_bits: Any
    _synapses: Any = None

    def run_spk(self) -> None:
        if self.proc_params.get(ROUNDING) == SUM:  # file format 1
            super().run_spk()  # type: ignore[misc]
            return
        if self._synapses is None:
            sign_mode = self.proc_params["sign_mode"]
            self._synapses = coo_matrix(truncate_weights(clip_weights(self.weights, sign_mode, 8), sign_mode, 8))
        self.a_out.send(self.a_buff)
        payloads = self.s_in.recv()
        synapses = self._synapses
        self.a_buff: Any = np.zeros(synapses.shape[0], np.int64)
        if payloads.any():
            payloads = payloads if self.num_message_bits.item() else payloads != 0
            # A 24-bit payload times an 8-bit weight times a power of two is exact in float64.
            products = synapses.data * 2.0 ** self.proc_params["weight_exp"] * payloads[synapses.col]
            nearest = np.trunc(products + np.copysign(0.5, products))
            self.a_buff += np.bincount(synapses.row, nearest, synapses.shape[0]).astype(np.int64)


class ChipDenseModel(_RoundsEachProduct, PyDenseModelBitAcc):
    implements_process = ChipDense


class ChipSparseModel(_RoundsEachProduct, PySparseModelBitAcc):
    implements_process = ChipSparse


@functools.cache
def _offer_hardware_models(process: type) -> None:
    """Give `process` a subclass of each hardware model that its stock process has.

    Lava finds a model only if it names the very class of the process, and stands in a module beside it.
    """
    weights = np.ones((1, 1), int)
    stock = Sparse(weights=csr_matrix(weights)) if issubclass(process, Sparse) else Dense(weights=weights)
    for model in ProcGroupDiGraphs._find_proc_models(stock):
        if not issubclass(model, AbstractPyProcessModel):
            name = process.__name__ + model.__name__
            members = {"__module__": __name__, "implements_process": process, "hardware_model": model}
            globals()[name] = type(name, (model,), members)
