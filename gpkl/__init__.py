"""Where in time do two groups of curves differ most, and how sure is that?"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from gpkl import datasets as datasets
    from gpkl import report as report
    from gpkl.cautions import FragileResultWarning as FragileResultWarning
    from gpkl.classifier import IntervalClassifier as IntervalClassifier
    from gpkl.comparison import compare as compare
    from gpkl.curves import Curves as Curves
    from gpkl.gaussian import GridGaussian as GridGaussian
    from gpkl.grids import GridPrior as GridPrior
    from gpkl.io import read_beats as read_beats
    from gpkl.io import read_curves as read_curves
    from gpkl.io.archive import load as load
    from gpkl.models import GP as GP
    from gpkl.models import Empirical as Empirical
    from gpkl.models import align as align
    from gpkl.search import kl_map as kl_map
    from gpkl.search import local_kl as local_kl
    from gpkl.search import select_points as select_points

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
