"""With this folder on the path, Lava's child process gets the faults that BROKEN_CHIP names, between commas."""

import os
import sys

if "lava_processes.runtime.worker" in sys.orig_argv and (names := os.environ.get("BROKEN_CHIP")):
    try:
        import chip_faults

        for name in names.split(","):
            getattr(chip_faults, name)()
    except Exception as error:  # Python would only print it, and go on with a sound chip
        sys.exit(f"{names} could not be planted: {error!r}")
