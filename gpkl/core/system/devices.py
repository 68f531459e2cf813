"""Where work runs, and whether it fits there."""

import os
import re
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import torch

# Below this many bytes, looking up the capacity would cost more than the work does.
_SURELY_FITS = 2**27
# The file that holds a control group's memory limit, for each kind of mount: versions 2 and 1.
_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}


class Budget(NamedTuple):
    """How work is best cut up for a kind of device."""

    chunk_bytes: int  # working memory of one piece
    operation_price: float  # what starting an operation costs, in nanoseconds of one CPU core's arithmetic
    on_host: bool  # NumPy can work on the tensors' own memory


BUDGETS = {
    # A piece should stay in the last-level cache.
    "cpu": Budget(chunk_bytes=2**24, operation_price=8e3, on_host=True),
    # Assumed, not measured: a launch takes 10 microseconds, in which a GPU does the work of a hundred cores.
    "cuda": Budget(chunk_bytes=2**29, operation_price=1e6, on_host=False),
}


def budget(device: torch.device) -> Budget:
    return BUDGETS.get(device.type, BUDGETS["cpu"])


def resolve_device(device: str | torch.device | None) -> torch.device:
    """The torch device for a user's `device=` option. None is the CPU."""
    if device is None:
        return torch.device("cpu")
    choices = 'use "cpu", "cuda" or "cuda:N"'
    if not isinstance(device, str | torch.device):
        raise TypeError(f"device must be a name or a torch.device, not {type(device).__name__}; {choices}")
    try:
        resolved = torch.device(device)
    except RuntimeError:
        raise ValueError(f"unknown device {device!r}; {choices}") from None
    if resolved.type == "cpu":
        return torch.device("cpu")
    if resolved.type == "mps":
        raise ValueError('device "mps" has no float64, which the KL needs; use "cpu"')
    if resolved.type != "cuda":
        raise ValueError(f'device "{resolved}" is not supported; {choices}')
    if not torch.cuda.is_available():
        raise ValueError(f'device "{resolved}" needs a CUDA GPU and PyTorch finds none; use "cpu"')
    count = torch.cuda.device_count()
    if resolved.index is not None and resolved.index >= count:
        raise ValueError(f'device "{resolved}" does not exist; the last GPU is "cuda:{count - 1}"')
    return torch.device("cuda", torch.cuda.current_device() if resolved.index is None else resolved.index)


def fits_memory(n_bytes: float, device: torch.device) -> bool:
    return n_bytes < _SURELY_FITS or n_bytes <= _capacity(device)


def require_memory(n_bytes: float, device: str | torch.device | None, advice: str) -> None:
    """Raise ValueError if `n_bytes` is more than `device` has. `advice` says what to lower."""
    device = torch.device("cpu" if device is None else device)
    if not fits_memory(n_bytes, device):
        needed, capacity = n_bytes / 1e9, _capacity(device) / 1e9
        raise ValueError(f"this needs about {needed:,.1f} GB of memory and {device} has {capacity:,.1f} GB; {advice}")


def _capacity(device: torch.device) -> float:
    """Total bytes, not free ones, so that a request is not refused on one run and served on the next."""
    if device.type == "cuda":
        return torch.cuda.get_device_properties(device).total_memory
    limit = control_group_limit()
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limit = min(limit, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return limit


def control_group_limit(root: Path = Path("/")) -> float:
    """The least memory limit, in bytes, of this process's Linux control groups and their ancestors; inf if none.

    Containers and batch schedulers set these. `root` is the folder that holds `proc` and `sys`.
    """
    groups = {"cgroup2": PurePosixPath("/"), "cgroup": PurePosixPath("/")}
    for line in _lines(root / "proc/self/cgroup"):
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)

    limit = float("inf")
    for kind, top, place in _mounts(root):
        # A container may see its own group at the top of the mount, under a path that only the host knows.
        inside = groups[kind].is_relative_to(top) and ".." not in groups[kind].parts
        own = groups[kind].relative_to(top) if inside else PurePosixPath()
        for group in (own, *own.parents):
            for text in _lines(root / place.lstrip("/") / group / _LIMIT_FILES[kind]):
                if text.isdecimal():  # otherwise "max"
                    limit = min(limit, int(text))
    return limit


def _mounts(root: Path) -> list[tuple[str, str, str]]:
    """Each mount of memory control groups: its kind, the group at its top, and where it is."""
    mounts = []
    for line in _lines(root / "proc/self/mountinfo"):
        mount, _, source = (part.split() for part in line.partition(" - "))
        if len(mount) < 5 or not source:
            continue
        if source[0] == "cgroup2" or (source[0] == "cgroup" and "memory" in source[-1].split(",")):
            mounts.append((source[0], _unescape(mount[3]), _unescape(mount[4])))
    return mounts or [("cgroup2", "/", "/sys/fs/cgroup"), ("cgroup", "/", "/sys/fs/cgroup/memory")]


def _unescape(path: str) -> str:
    """The kernel writes spaces and backslashes in a mount's paths as octal codes."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _lines(path: Path) -> list[str]:
    try:
        return os.fsdecode(path.read_bytes()).splitlines()
    except OSError:
        return []
