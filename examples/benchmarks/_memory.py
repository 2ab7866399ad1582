"""The memory that a process has needed."""

import resource
from pathlib import Path


def peak_gigabytes() -> float:
    # On Linux, getrusage's peak can be the parent's, from before this program replaced it.
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9  # macOS counts bytes
