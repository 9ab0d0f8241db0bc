"""Runs a graph that Lava has compiled, with all its CPU models in this one process.

Lava's own runtime gives each model an operating-system process, and spends most of its time passing messages between
them. Here Lava's compiler, builders, ports and models are kept, and only the channels and the stepping are ours.
The order in which models run cannot change a result, since each waits for its messages of the step.
"""

import functools
from collections import deque
from typing import Any

import numpy as np
from greenlet import getcurrent, greenlet
from lava.magma.compiler.channels.pypychannel import CspRecvPort, CspSendPort
from lava.magma.core.model.py.model import PyAsyncProcessModel
from lava.magma.core.process.ports.ports import create_port_id
from lava.utils.sparse import find
from scipy.sparse import issparse

from reference.arrays import Array


class _Receiver(CspRecvPort):
    def __init__(self, name: str, home: greenlet, ready: deque[greenlet]) -> None:
        self._name = name
        self._home = home
        self._ready = ready
        self._messages: deque[Array] = deque()
        self._waiter: greenlet | None = None

    def probe(self) -> bool:
        return bool(self._messages)

    def recv(self) -> Array:
        if not self._messages:
            self._waiter = getcurrent()
            self._home.switch()
        return self._messages.popleft()

    def deliver(self, message: Array) -> None:
        self._messages.append(message)
        if self._waiter is not None:
            self._ready.append(self._waiter)
            self._waiter = None


class _Sender(CspSendPort):
    def __init__(self, port: Any, receiver: _Receiver) -> None:
        self._name = port.name
        self._shape = port.shape
        self._dtype = port.d_type
        self._receiver = receiver

    def probe(self) -> bool:
        """Say that there is no room to send.

        This is asked only once the caller has gone, and then a simulation has no reason to go on.
        """
        return False

    def send(self, data: Array) -> None:
        """Deliver a copy of `data` in the sending port's type.

        As in Lava's shared memory, a value wraps if it does not fit.
        """
        if data.shape != self._shape:
            raise ValueError(f"The port {self._name} has the shape {self._shape}, and was given {data.shape}.")
        self._receiver.deliver(data.astype(self._dtype))


def _takes_no_steps(model: type) -> bool:
    return issubclass(model, PyAsyncProcessModel)


class Scheduler:
    """Takes the place of Lava's `Runtime`, for models that follow its Loihi protocol, and for the host's link.

    A model may send before it receives, as connections do, so each runs as a greenlet that can wait in mid-step.
    """

    def __init__(self, executable: Any) -> None:
        self._ready: deque[greenlet] = deque()
        self._ready_on_host: deque[greenlet] = deque()
        self._home = getcurrent()
        self._unfinished = 0
        builders = executable.proc_builders
        for channel in executable.channel_builders:
            source = channel.src_port_initializer
            on_host = _takes_no_steps(channel.dst_process.model_class)
            ready = self._ready_on_host if on_host else self._ready
            receiver = _Receiver(channel.dst_port_initializer.name, self._home, ready)
            builders[channel.src_process].set_csp_ports([_Sender(source, receiver)])
            builders[channel.dst_process].set_csp_ports([receiver])
            port_id = create_port_id(channel.src_process.id, source.name)
            builders[channel.dst_process].add_csp_port_mapping(port_id, receiver)
        models = [builder.build() for builder in builders.values()]
        for model in (model for model in models if _takes_no_steps(type(model))):
            model.service_to_process = _Receiver("commands", self._home, self._ready_on_host)
            self._ready_on_host.append(greenlet(model.run_async))
        # Connections send first, so with them in front hardly a neuron has to wait.
        stepping = (model for model in models if not _takes_no_steps(type(model)))
        self._models = sorted(stepping, key=lambda model: not hasattr(model, "a_buff"))
        self._tasks = [greenlet(functools.partial(self._spike_in_every_step, model)) for model in self._models]
        executable.assign_runtime_to_all_processes(self)

    def step(self) -> None:
        """Run one step: spiking, learning and management, in Lava's order.

        None of our models has a phase before learning.

        The host goes on when the step is over, so that it reads finished variables, or when the step waits for it.
        """
        ready = self._ready
        models = self._models
        ready.extend(self._tasks)
        self._unfinished = len(self._tasks)
        while self._unfinished:
            if not (ready or self._ready_on_host):
                raise RuntimeError(f"{self._unfinished} processes wait for each other: a loop has no connection in it.")
            (ready or self._ready_on_host).popleft().switch()
        for model in models:
            if model.lrn_guard():
                model.run_lrn()
        for model in models:
            if model.post_guard():
                model.run_post_mgmt()
        while self._ready_on_host:
            self._ready_on_host.popleft().switch()

    def _spike_in_every_step(self, model: Any) -> None:
        while True:
            model.time_step += 1
            model.run_spk()
            self._unfinished -= 1
            self._home.switch()

    def get_var(self, var_id: int, idx: None = None) -> Array:
        """Return the value of a variable. Lava's `Var.get` calls this."""
        (value,) = (getattr(model, name) for model in self._models if (name := model.var_id_to_var_map.get(var_id)))
        return find(value, explicit_zeros=True)[2] if issparse(value) else np.array(value, ndmin=1)

    def stop(self) -> None:
        """Do nothing, since there is nothing to release. Lava calls this when a process is deleted."""
