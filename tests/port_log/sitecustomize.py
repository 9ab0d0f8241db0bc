"""With this folder on the path, Lava's child process writes each message at a port of the host's link to PORT_LOG."""

import os
import sys

if "lava_processes.runtime.worker" in sys.orig_argv:
    from lava.magma.core.model.py.ports import PyInPortVectorDense, PyOutPortVectorDense

    def logged(port_class, method):
        transfer = getattr(port_class, method)

        def call(port, *data):
            if type(port._process_model).__name__ == "HostLinkModel":
                with open(os.environ["PORT_LOG"], "a") as log:  # noqa: PTH123
                    print(method, port.shape[0], file=log)
            return transfer(port, *data)

        setattr(port_class, method, call)

    logged(PyOutPortVectorDense, "send")
    logged(PyInPortVectorDense, "recv")
