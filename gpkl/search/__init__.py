"""From two Gaussian laws on a grid to the places where they differ most."""

from gpkl.search.divergence import kl_map, local_kl
from gpkl.search.profile import Interval, Profile

__all__ = ["Interval", "Profile", "kl_map", "local_kl"]
