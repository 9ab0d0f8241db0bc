"""Reads, trains, compiles, decodes and exports where NEST and the parts of Python that only Unix has are missing."""

import os
import signal
import sys

for module in ("fcntl", "resource", "nest"):
    sys.modules[module] = None
for name in ("pthread_sigmask", "SIG_BLOCK", "SIG_SETMASK", "SIGHUP", "SIGALRM"):
    delattr(signal, name)
del os.sysconf, os.killpg

from corticube.cli import main  # noqa: E402

for words in sys.argv[1:]:
    try:
        main(words.split())
    except SystemExit as ending:
        if ending.code:
            raise
