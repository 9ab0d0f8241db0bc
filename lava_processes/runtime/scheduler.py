"""Runs a graph that Lava has compiled, with all its CPU models in this one process.

Lava's own runtime gives each model an operating-system process, and spends most of its time passing messages between
them. Here Lava's compiler, builders, ports and models are kept, and only the channels and the stepping are ours.
The order in which models run cannot change a result, since each waits for its messages of the step.
"""

import functools
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from greenlet import getcurrent, greenlet
from lava.magma.compiler.channels.pypychannel import CspRecvPort, CspSendPort
from lava.magma.core.process.ports.ports import create_port_id
from lava.utils.sparse import find
from scipy.sparse import issparse

from reference.arrays import Array


class _Receiver(CspRecvPort):
    def __init__(self, name: str, wait: Callable[["_Receiver"], None]) -> None:
        self._name, self.wait = name, wait
        self.messages: deque[Array] = deque()
        self.waiter: greenlet | None = None

    def probe(self) -> bool:
        return bool(self.messages)

    def recv(self) -> Array:
        if not self.messages:
            self.wait(self)
        return self.messages.popleft()


class _Sender(CspSendPort):
    def __init__(self, port: Any, receiver: _Receiver, ready: deque[greenlet]) -> None:
        self._name, self._shape, self._dtype = port.name, port.shape, port.d_type
        self._receiver, self._ready = receiver, ready

    def send(self, data: Array) -> None:
        """As in Lava's shared memory, a message is a copy in the sending port's type, and wraps if it does not fit."""
        if data.shape != self._shape:
            raise ValueError(f"The port {self._name} has the shape {self._shape}, and was given {data.shape}.")
        receiver = self._receiver
        receiver.messages.append(data.astype(self._dtype))
        if receiver.waiter is not None:
            self._ready.append(receiver.waiter)
            receiver.waiter = None


def _serve(var_port: Any, _: _Receiver) -> None:
    var_port.service()


class Scheduler:
    """Takes the place of Lava's `Runtime`, for models that follow its Loihi protocol.

    A model may send before it receives, as connections do, so each runs as a greenlet that can wait in mid-step.
    """

    def __init__(self, executable: Any) -> None:
        self._ready: deque[greenlet] = deque()
        self._home = getcurrent()
        self._unfinished = 0
        builders = executable.proc_builders
        receivers = {}
        for channel in executable.channel_builders:
            source = channel.src_port_initializer
            receiver = _Receiver(channel.dst_port_initializer.name, self._wait)
            sender = _Sender(source, receiver, self._ready)
            receivers[sender] = receiver
            builders[channel.src_process].set_csp_ports([sender])
            builders[channel.dst_process].set_csp_ports([receiver])
            port_id = create_port_id(channel.src_process.id, source.name)
            builders[channel.dst_process].add_csp_port_mapping(port_id, receiver)
        # Connections send first, so with them in front hardly a neuron has to wait.
        models = [builder.build() for builder in builders.values()]
        self._models = sorted(models, key=lambda model: not hasattr(model, "a_buff"))
        for model in self._models:
            for port in (port for port in model.var_ports if port.csp_ports):
                # Whoever asks for a variable is answered on the spot.
                receivers[port._csp_send_port].wait = functools.partial(_serve, port)
        self._tasks = [greenlet(functools.partial(self._spike_in_every_step, model)) for model in self._models]
        executable.assign_runtime_to_all_processes(self)

    def step(self) -> None:
        """Spiking, learning and management, in Lava's order. None of our models has a phase before learning."""
        ready, models = self._ready, self._models
        ready.extend(self._tasks)
        self._unfinished = len(self._tasks)
        while ready:
            ready.popleft().switch()
        if self._unfinished:
            raise RuntimeError(f"{self._unfinished} processes wait for each other: a loop has no connection in it.")
        for model in models:
            if model.lrn_guard():
                model.run_lrn()
        for model in models:
            if model.post_guard():
                model.run_post_mgmt()

    def _spike_in_every_step(self, model: Any) -> None:
        while True:
            model.time_step += 1
            model.run_spk()
            self._unfinished -= 1
            self._home.switch()

    def _wait(self, receiver: _Receiver) -> None:
        receiver.waiter = getcurrent()
        self._home.switch()

    def get_var(self, var_id: int, idx: None = None) -> Array:
        """What Lava's `Var.get` calls."""
        (value,) = (getattr(each, name) for each in self._models if (name := each.var_id_to_var_map.get(var_id)))
        return find(value, explicit_zeros=True)[2] if issparse(value) else np.array(value, ndmin=1)

    def stop(self) -> None:
        """Lava calls it when a process is deleted. There is nothing to release."""
