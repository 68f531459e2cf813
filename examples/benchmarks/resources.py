"""Peak memory of whole processes, on Linux."""

import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path


def fresh_processes() -> ProcessPoolExecutor:
    """Runs each task in a new process, so that each has its own peak."""
    return ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)


def peak_megabytes() -> float:
    # getrusage would report the peak of the parent process, which a child inherits.
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
