"""Makes a C program the model of a process: on a board's embedded core, or built for this machine in the simulator.

On a board it is untested. It follows the two public examples of a C model, and uses no call that they do not.
"""

import ctypes
import importlib
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from lava.magma.core.model.py.model import PyLoihiProcessModel
from lava.magma.core.model.py.ports import PyInPort, PyOutPort
from lava.magma.core.model.py.type import LavaPyType
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.process import AbstractProcess
from lava.magma.core.resources import CPU, LMT
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

from lava_processes.c_compiler import build_library
from lava_processes.c_programs import FOLDER

_HEADER = '#include "nxsdk.h"\n\nint spk_guard(runState *run);\nvoid run_spk(runState *run);\n'
_C_MODULES = ("model", "ports", "type")
_Transfer = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_void_p)


def add_ports(process: Any, ports: Mapping[str, Any]) -> None:
    """Attach ports to a process under names that are known only at run time."""
    for name, port in ports.items():
        setattr(process, name, port)
        port.process, port.name = process, name


class EmbeddedProcess(AbstractProcess):
    """Runs the C `program`. `inputs` and `outputs` give the width of each of its ports."""

    def __init__(
        self, name: str, program: str, inputs: Mapping[str, int], outputs: Mapping[str, int], **parameters: Any
    ) -> None:
        super().__init__(**parameters)
        self.model_name = name
        self._program = program
        add_ports(self, {port: InPort(shape=(width,)) for port, width in inputs.items()})
        add_ports(self, {port: OutPort(shape=(width,)) for port, width in outputs.items()})

    def make_model(self, on_board: bool) -> type:
        """Return a model class that runs the program, on a board's embedded core or in the simulator."""
        return (hardware_model if on_board else simulated_model)(self, self.model_name, self._program)


def python_model(process: Any, name: str, behaviour: type, protocol: type = LoihiProtocol, **members: Any) -> type:
    """Return a CPU model class for `process`, derived from `behaviour`.

    It is made at run time because Lava wants a class attribute for each port, and ours depend on the network.
    """
    ports = {port.name: LavaPyType(PyInPort.VEC_DENSE, np.int32) for port in process.in_ports}
    ports |= {port.name: LavaPyType(PyOutPort.VEC_DENSE, np.int32) for port in process.out_ports}
    return type(name, (behaviour,), _implementing(process, protocol, CPU) | ports | members)


def _implementing(process: Any, protocol: type, resource: type) -> dict[str, Any]:
    return {"implements_process": type(process), "implements_protocol": protocol, "required_resources": [resource]}


def hardware_model(process: Any, name: str, program: str) -> type:
    """Return a model class that runs `program` on a board's embedded core. This needs Intel's extension."""
    model, ports, types = (importlib.import_module(f"lava.magma.core.model.c.{module}") for module in _C_MODULES)
    folder = write_sources(name, program)
    members = {
        port.name: types.LavaCType(cls=kind, d_type=types.LavaCDataType.INT32)
        for kind, group in ((ports.CInPort, process.in_ports), (ports.COutPort, process.out_ports))
        for port in group
    }
    members["source_file_name"] = property(lambda _: str(Path(folder.name, f"{name}.c")))
    return type(name, (model.CLoihiProcessModel,), _implementing(process, LoihiProtocol, LMT) | members)


def write_sources(name: str, program: str) -> tempfile.TemporaryDirectory[str]:
    """Write the C source and header of the model class `name` into a temporary folder, and return that folder.

    The files last as long as the returned object.
    """
    folder = tempfile.TemporaryDirectory(prefix="corticube-")
    Path(folder.name, f"{name}.h").write_text(_HEADER)
    Path(folder.name, f"{name}.c").write_text(f'#include "{name}.h"\n#include "predefs_{name}.h"\n\n{program}')
    return folder


def simulated_model(process: Any, name: str, program: str) -> type:
    """Return a model class that runs `program` in the simulator, built by this machine's C compiler."""
    folder = write_sources(name, program)
    return model_of_source(process, Path(folder.name, f"{name}.c"), folder)


def model_of_source(process: Any, source: Path, owner: object) -> type:
    """Return a CPU model class that runs the C file `source`.

    It does what Intel's compiler would: it declares the ports, and builds. `owner` keeps the folder of `source` alive.
    """
    ports = [port.name for port in (*process.in_ports, *process.out_ports)]
    declarations = "".join(f"static lava_port {port} = {{{index}}};\n" for index, port in enumerate(ports))
    source.with_name(f"predefs_{source.stem}.h").write_text(declarations)
    library = source.with_suffix(".so")
    build_library([source, FOLDER / "simulator.c"], FOLDER, library)
    return python_model(process, source.stem, _RunsLibrary, _library=library, _ports=ports, _owner=owner)


class _RunState(ctypes.Structure):
    _fields_ = (("receive", _Transfer), ("send", _Transfer))


class _RunsLibrary(PyLoihiProcessModel):
    _library: Path
    _ports: list[str]

    def __init__(self, proc_params: Any) -> None:
        super().__init__(proc_params)
        self._program = ctypes.PyDLL(str(self._library))
        self._state = _RunState(self._callback(self._receive), self._callback(self._send))
        self._run = ctypes.byref(self._state)
        self._failure: Exception | None = None

    def _callback(self, transfer: Callable[[Any, Any], None]) -> Any:
        buffers: dict[tuple[int, int], Any] = {}

        def call(index: int, address: int) -> None:
            port = getattr(self, self._ports[index])
            if (index, address) not in buffers:
                buffers[index, address] = np.frombuffer((ctypes.c_int * port.shape[0]).from_address(address), np.int32)
            try:
                transfer(port, buffers[index, address])
            except Exception as error:  # it cannot pass through C
                self._failure = self._failure or error
                buffers[index, address][:] = 0

        return _Transfer(call)

    @staticmethod
    def _receive(port: Any, buffer: Any) -> None:
        buffer[:] = port.recv()

    @staticmethod
    def _send(port: Any, buffer: Any) -> None:
        port.send(buffer)

    def run_spk(self) -> None:
        if self._program.spk_guard(self._run):
            self._program.run_spk(self._run)
        if self._failure:
            raise self._failure
