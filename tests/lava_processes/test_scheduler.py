"""What the scheduler does with graphs that no decoder has. Importing Lava needs a process of its own."""

import subprocess
import sys

from board_rehearsal import imports_lava

SCRIPT = """
from lava.magma.core.run_configs import Loihi2SimCfg
from lava.proc.graded.process import GradedVec
from lava_processes.runtime.scheduler import Scheduler

first, second = GradedVec(shape=(1,)), GradedVec(shape=(1,))
first.s_out.connect(second.a_in)
second.s_out.connect(first.a_in)
Scheduler(first.compile(Loihi2SimCfg(select_tag="fixed_pt"))).step()
"""


@imports_lava
def test_processes_that_wait_for_each_other_are_an_error_and_no_hang():
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert "RuntimeError: 2 processes wait for each other" in run.stderr
