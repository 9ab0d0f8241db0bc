"""The host's end of the link to the chip, and Intel's adapters, through which experiments meet it in every step."""

import contextlib
import importlib
import multiprocessing
import time
from collections.abc import Mapping
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
from lava.magma.core.decorator import implements, requires
from lava.magma.core.model.py.model import PyAsyncProcessModel, PyLoihiProcessModel
from lava.magma.core.model.py.ports import PyInPort, PyOutPort
from lava.magma.core.model.py.type import LavaPyType
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.process import AbstractProcess
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.async_protocol import AsyncProtocol
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

from lava_processes.graph.embedded import add_ports, python_model
from lava_processes.graph.wiring import GRADED_BITS
from lava_processes.messages import EXCHANGE_NS, STARTED, Request, receive, send

_IDLE_POLL_S = 0.01
_REPORT = "_report"  # ends the name of a port that sends only when it is asked


class HostLink(AbstractProcess):
    """Feeds ports, listens to ports and reads variables, as each `Request` on `connection` asks.

    It takes no part in the chip's steps. A run of the graph lasts so many `exchanges`, of which a decoder counts one
    for each block, and then `served` is set. For None, the link serves until the graph is stopped. If it `awaits_stop`,
    the graph runs on after the last exchange, and the link keeps the chip going.
    """

    def __init__(
        self,
        connection: Connection | None,
        feeds: Mapping[str, InPort],
        listens: Mapping[str, OutPort],
        variables: Mapping[str, Any],
        exchanges: int | None,
        awaits_stop: bool = False,
    ) -> None:
        served = multiprocessing.Event()
        super().__init__(
            connection=connection,
            feeds=list(feeds),
            listens=list(listens),
            variables=variables,
            exchanges=exchanges,
            served=served,
            awaits_stop=awaits_stop,
        )
        self.served = served
        add_ports(self, {name: OutPort(shape=target.shape) for name, target in feeds.items()})
        add_ports(self, {name: InPort(shape=source.shape) for name, source in listens.items()})
        for name, target in feeds.items():
            getattr(self, name).connect(target)
        for name, source in listens.items():
            source.connect(getattr(self, name))

    def make_model(self) -> type:
        return python_model(self, "HostLinkModel", _HostLinkBehaviour, AsyncProtocol)


class _HostLinkBehaviour(PyAsyncProcessModel):
    def __init__(self, proc_params: Any) -> None:
        super().__init__(proc_params)
        self._connection = proc_params["connection"]
        self._answer_ports = [name for name in proc_params["listens"] if not name.endswith(_REPORT)]
        self._unanswered = self._answer_ports  # in the block that is under way
        self._has_started = False

    def run_async(self) -> None:
        """Serve one run. Lava calls this again for the next."""
        self._exchanges_left = self.proc_params["exchanges"]
        while self._exchanges_left != 0:
            try:
                request = receive(self._connection)
            except (EOFError, OSError):
                if not self._let_the_chip_finish():
                    return
            else:
                self._serve(request)
        self.proc_params["served"].set()
        if self.proc_params["awaits_stop"]:
            self._idle_until_stopped()

    def _serve(self, request: Request) -> None:
        heard: dict[str, Any] = {name: [] for name in request.listens}
        times_ns = [time.perf_counter_ns()]
        for exchange in range(request.exchanges):
            # Sending before receiving keeps the loops through the host from deadlocking.
            for name, rows in request.feeds.items():
                getattr(self, name).send(rows[exchange])
            for name, rows in heard.items():
                rows.append(getattr(self, name).recv())
            times_ns.append(time.perf_counter_ns())
            if heard and not self._has_started:
                self._has_started = True
                self._answer(STARTED)
        self._count(request)
        heard[EXCHANGE_NS] = np.diff(times_ns)
        if request.reads_variables:
            heard |= {name: variable.get() for name, variable in self.proc_params["variables"].items()}
        self._answer({name: np.array(values, np.int64) for name, values in heard.items()})

    def _count(self, request: Request) -> None:
        """Count a block once every gateway has answered, which can take two requests. A report takes no step."""
        if self._exchanges_left is None or any(name.endswith(_REPORT) for name in request.listens):
            return
        self._unanswered = [name for name in self._unanswered if name not in request.listens]
        if not self._unanswered:
            self._exchanges_left -= request.exchanges
            self._unanswered = self._answer_ports

    def _answer(self, message: Any) -> None:
        with contextlib.suppress(OSError):
            send(self._connection, message)

    def _let_the_chip_finish(self) -> bool:
        """Feed zeros for the rest of the run, and tell whether it reached its end before the graph was stopped.

        Lava can stop a graph only between steps, so the chip must not be left waiting for the host.
        """
        if self._exchanges_left is None:
            self._idle_until_stopped()
            return False
        if not self._answer_ports:  # nothing shows how far the chip has come, so it is sent all that it lacks
            shapes = {name: (self._exchanges_left, *getattr(self, name).shape) for name in self.proc_params["feeds"]}
            zeros = {name: np.zeros(shape, np.int32) for name, shape in shapes.items()}
            self._serve(Request(self._exchanges_left, zeros, ()))
        while self._exchanges_left:
            self._fill_with_zeros()
            if self.check_for_stop_cmd():
                return False
            if all(getattr(self, name).probe() for name in self._unanswered):
                self._serve(Request(1, {}, tuple(self._unanswered)))
            else:
                time.sleep(_IDLE_POLL_S)
        return True

    def _idle_until_stopped(self) -> None:
        """Keep a graph going that runs continuously, and drop what it sends."""
        while not self.check_for_stop_cmd():
            self._fill_with_zeros()
            for name in self.proc_params["listens"]:
                while getattr(self, name).probe():
                    getattr(self, name).recv()
            time.sleep(_IDLE_POLL_S)

    def _fill_with_zeros(self) -> None:
        for name in self.proc_params["feeds"]:
            port = getattr(self, name)
            while all(channel.probe() for channel in port.csp_ports):
                port.send(np.zeros(port.shape, np.int32))


class SignExtension(AbstractProcess):
    """Restores the sign of payloads that come from the chip.

    Intel's adapter hands over a payload's 24 bits as they are, so a negative one reads as large.
    """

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


def _adapters() -> Any:
    return importlib.import_module("lava.proc.embedded_io").spike


def to_chip(port: InPort) -> InPort:
    """Put Intel's adapter in front of a port on the chip, and return the port that the host feeds."""
    adapter = _adapters().PyToNxAdapter(shape=port.shape, num_message_bits=GRADED_BITS)
    adapter.out.connect(port)
    return adapter.inp


def from_chip(port: OutPort, graded: bool) -> OutPort:
    """Put Intel's adapter behind a port on the chip, and return the port that gives the host signed values."""
    adapter = _adapters().NxToPyAdapter(shape=port.shape, num_message_bits=GRADED_BITS * graded)
    signed = SignExtension(port.shape)
    port.connect(adapter.inp)
    adapter.out.connect(signed.inp)
    return signed.out
