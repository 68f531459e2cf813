"""Where in time do two groups of curves differ most, and how sure is that?"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from gpkl.curves import Curves as Curves

# Names load on first use, so that `gpkl --help` does not wait for torch.
_HOMES = {
    "Curves": "curves",
    "FragileResultWarning": "cautions",
    "GridGaussian": "gaussian",
    "GridPrior": "grids",
    "local_kl": "search",
    "kl_map": "search",
    "select_points": "search",
    "GP": "models",
    "Empirical": "models",
    "align": "models",
    "compare": "comparison",
    "IntervalClassifier": "classifier",
    "read_curves": "io",
    "read_beats": "io",
    "load": "io.archive",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"gpkl.{_HOMES[name]}"), name)
    if name in ("datasets", "report"):
        return import_module(f"gpkl.{name}")
    raise AttributeError(f"module 'gpkl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "datasets", "report"]
