"""Files and data frames to curves."""

from gpkl.io.reading import Reading, read, read_curves

__all__ = ["Reading", "read", "read_curves"]
