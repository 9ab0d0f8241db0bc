"""With this folder on the path, Lava's child process gets the fault that BROKEN_CHIP names."""

import os
import sys

if "lava_processes.runtime.worker" in sys.orig_argv and (name := os.environ.get("BROKEN_CHIP")):
    import chip_faults

    getattr(chip_faults, name)()
