"""The link between host and chip: the process through which the caller steps a graph, and a board's adapters."""

import contextlib
import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
from lava.magma.core.decorator import implements, requires
from lava.magma.core.model.py.model import PyLoihiProcessModel
from lava.magma.core.model.py.ports import PyInPort, PyOutPort, PyRefPort
from lava.magma.core.model.py.type import LavaPyType
from lava.magma.core.process.ports.ports import InPort, OutPort, RefPort
from lava.magma.core.process.process import AbstractProcess
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

from lava_processes.graph.wiring import GRADED_BITS
from lava_processes.messages import STARTED, Request, receive, send


class HostLink(AbstractProcess):
    """Feeds ports, listens to ports and reads variables, as each `Request` on `connection` asks.

    One that `announces` says when the chip has first answered. Once the connection is closed it feeds zeros without
    waiting, since Lava can stop a graph only between steps.
    """

    def __init__(
        self,
        connection: Connection | None,
        feeds: Mapping[str, list[InPort]],
        listens: Mapping[str, OutPort],
        reads: Mapping[str, Any],
        announces: bool = False,
    ) -> None:
        super().__init__(
            connection=connection, feeds=list(feeds), listens=list(listens), reads=list(reads), announces=announces
        )
        ports: dict[str, Any] = {}
        for name, targets in feeds.items():
            ports[name] = OutPort(shape=targets[0].shape)
        for name, source in listens.items():
            ports[name] = InPort(shape=source.shape)
        for name, variable in reads.items():
            ports[name] = RefPort(shape=variable.shape)
        for name, port in ports.items():
            setattr(self, name, port)
            port.process, port.name = self, name
        for name, targets in feeds.items():
            ports[name].connect(targets)
        for name, source in listens.items():
            source.connect(ports[name])
        for name, variable in reads.items():
            ports[name].connect_var(variable)

    def make_model(self) -> type:
        """Lava wants a class attribute for each port, and the ports depend on the network."""
        kinds = {"feeds": PyOutPort.VEC_DENSE, "listens": PyInPort.VEC_DENSE, "reads": PyRefPort.VEC_DENSE}
        ports = {name: LavaPyType(kind, np.int32) for key, kind in kinds.items() for name in self.proc_params[key]}
        model = type("HostLinkModel", (_HostLinkBehaviour,), ports)
        return implements(proc=HostLink, protocol=LoihiProtocol)(requires(CPU)(model))


class _HostLinkBehaviour(PyLoihiProcessModel):
    def __init__(self, proc_params: Any) -> None:
        super().__init__(proc_params)
        self._connection = proc_params["connection"]
        self._request = Request(steps=0, feeds={})
        self._step = 0
        self._heard: dict[str, Any] = {}
        self._announces = proc_params["announces"] and bool(proc_params["listens"])

    def _next_request(self) -> Request:
        try:
            return receive(self._connection)
        except (EOFError, OSError):
            return Request(steps=1, feeds={})

    def _answer(self, message: Any) -> None:
        with contextlib.suppress(OSError):
            send(self._connection, message)

    def run_spk(self) -> None:
        if self._step == self._request.steps:
            self._request, self._step = self._next_request(), 0
            self._heard = {name: [] for name in self.proc_params["listens"]}
        # Sending before receiving keeps the loops through the host from deadlocking.
        for name in self.proc_params["feeds"]:
            port, rows = getattr(self, name), self._request.feeds.get(name)
            port.send(np.zeros(port.shape, np.int32) if rows is None else rows[self._step])
        for name, rows in self._heard.items():
            rows.append(getattr(self, name).recv())
        self._step += 1
        if self._announces:
            self._announces = False
            self._answer(STARTED)

    def post_guard(self) -> bool:
        return self._step == self._request.steps

    def run_post_mgmt(self) -> None:
        """This phase follows the step's learning, so the variables hold its result."""
        heard = {name: np.array(rows, np.int64) for name, rows in self._heard.items()}
        self._answer(heard | {name: getattr(self, name).read() for name in self._request.reads})


class SignExtension(AbstractProcess):
    """Intel's adapter hands over a payload's 24 bits as they are, so a negative one reads as large."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape=shape)
        self.inp = InPort(shape=shape)
        self.out = OutPort(shape=shape)


@implements(proc=SignExtension, protocol=LoihiProtocol)
@requires(CPU)
class SignExtensionModel(PyLoihiProcessModel):
    inp: Any = LavaPyType(PyInPort.VEC_DENSE, np.int32)
    out: Any = LavaPyType(PyOutPort.VEC_DENSE, np.int32)

    def run_spk(self) -> None:
        half = 1 << (GRADED_BITS - 1)
        self.out.send((self.inp.recv().astype(np.int64) + half) % (2 * half) - half)


@dataclass(frozen=True)
class Border:
    """How a port on the chip is reached from the host. In the simulator, it is the port itself."""

    to_chip: Callable[[list[Any]], list[Any]] = lambda ports: ports
    from_chip: Callable[[Any, bool], Any] = lambda port, graded: port
    is_real: bool = False


def _adapters() -> Any:
    return importlib.import_module("lava.proc.embedded_io").spike


def _to_chip(ports: list[Any]) -> list[Any]:
    adapter = _adapters().PyToNxAdapter(shape=ports[0].shape, num_message_bits=GRADED_BITS)
    adapter.out.connect(ports)
    return [adapter.inp]


def _from_chip(port: Any, graded: bool) -> Any:
    adapter = _adapters().NxToPyAdapter(shape=port.shape, num_message_bits=GRADED_BITS * graded)
    signed = SignExtension(port.shape)
    port.connect(adapter.inp)
    adapter.out.connect(signed.inp)
    return signed.out


BOARD_BORDER = Border(_to_chip, _from_chip, is_real=True)
