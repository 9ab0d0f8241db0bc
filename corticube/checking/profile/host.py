"""What the operating system can tell of this machine."""

import os
import platform
import time
from pathlib import Path

from profiling.coefficients import Coefficient
from reference.errors import BackendError

POWERCAP = Path("/sys/class/powercap")
_REST_S = 0.5


class EnergyMeter:
    """Measures through RAPL the energy that the CPU packages have used since the meter was made.

    That includes all else the machine is doing.
    """

    def __init__(self) -> None:
        # A package is intel-rapl:N; its parts, intel-rapl:N:M, are already counted in it.
        self._zones = [zone for zone in sorted(POWERCAP.glob("intel-rapl:*")) if zone.name.count(":") == 1]
        self._zones = [zone for zone in self._zones if (zone / "name").read_text().startswith("package")]
        self._start = self._read("energy_uj")

    def _read(self, counter: str) -> list[int]:
        try:
            return [int((zone / counter).read_text()) for zone in self._zones]
        except (OSError, ValueError):  # most systems let only root read it
            return []

    def energy_j(self) -> float | None:
        """Return the energy used so far, or None if no counter could be read at the start."""
        if not self._start:
            return None
        readings = zip(self._start, self._read("energy_uj"), self._read("max_energy_range_uj"), strict=True)
        return sum((now - start) % wrap for start, now, wrap in readings) / 1e6


def measure_power(energy_j: float | None, metered_s: float, cpu_s: float) -> dict[str, Coefficient]:
    """Estimate a core's idle and busy power, from what RAPL read during a run and reads now at rest.

    The result is empty if the readings cannot tell.
    """
    if energy_j is None:
        return {}
    meter = EnergyMeter()
    start = time.perf_counter()
    time.sleep(_REST_S)
    idle_w = (meter.energy_j() or 0) / (time.perf_counter() - start)
    above_idle_j = energy_j - idle_w * metered_s
    if min(idle_w, above_idle_j, cpu_s) <= 0:  # other work came and went
        return {}
    found = {
        "host_idle_w": (idle_w / (os.cpu_count() or 1), "the packages at rest, over their logical CPUs"),
        "host_busy_w": (above_idle_j / cpu_s, "a run's energy above rest, over its CPU time"),
    }
    return {
        name: Coefficient(low=watts, high=watts, source=f"RAPL on {processor()}: {method}", generation="CPU")
        for name, (watts, method) in found.items()
    }


def peak_memory_mb() -> float:
    # On Linux, getrusage would include the peak of the process that started this one.
    if peak := _proc_field("self/status", "VmHWM"):
        return int(peak.split()[0]) * 1024 / 1e6
    try:
        import resource
    except ImportError:
        raise BackendError("profile measures memory in a way that needs Linux or macOS. On Windows, use WSL.") from None
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def processor() -> str:
    """Return the name of this machine's CPU, or else of its architecture."""
    return _proc_field("cpuinfo", "model name") or platform.machine()


def _proc_field(file: str, field: str) -> str | None:
    path = Path("/proc", file)
    lines = path.read_text().splitlines() if path.exists() else []
    return next((line.partition(":")[2].strip() for line in lines if line.startswith(field)), None)
