"""A process's peak memory, job by job."""

import contextlib
import re
from pathlib import Path


def reset_peak() -> None:
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_megabytes() -> float | None:
    """Since `reset_peak`, with whatever the process already held. Only Linux tells."""
    with contextlib.suppress(OSError):
        if match := re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return int(match[1]) / 1024
    return None
