"""Figures on matplotlib axes, and the HTML report."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpkl.report.divergence import plot_centers as plot_centers
    from gpkl.report.divergence import plot_map as plot_map
    from gpkl.report.divergence import plot_profile as plot_profile
    from gpkl.report.groups import plot_alignment as plot_alignment
    from gpkl.report.groups import plot_groups as plot_groups
    from gpkl.report.groups import plot_sampling as plot_sampling
    from gpkl.report.page import write_report as write_report

# Names load on first use, so that the answer in words does not wait for matplotlib.
_HOMES = {
    "plot_groups": "groups",
    "plot_sampling": "groups",
    "plot_alignment": "groups",
    "plot_profile": "divergence",
    "plot_map": "divergence",
    "plot_centers": "divergence",
    "write_report": "page",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"gpkl.report.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'gpkl.report' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
