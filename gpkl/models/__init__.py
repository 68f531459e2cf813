"""From curves to laws."""

from gpkl.models.alignment import align
from gpkl.models.empirical import Empirical
from gpkl.models.gp import GP

__all__ = ["GP", "Empirical", "align"]
