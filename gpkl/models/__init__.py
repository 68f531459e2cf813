"""From curves to laws."""

from gpkl.models.gp import GP

__all__ = ["GP"]
