"""Files and data frames to curves.

The way through: `files` gives bytes and text. `delimited`, `excel` and `frames` make a `table` of cells, whose
`columns` get their roles. `long` and `wide` convert the cells (`numbers`, `labels`, `times`) to a `part`, as
`series` and `ecg` do for their formats. `groups` joins the parts on one `clock`.
"""

from gpkl.io.reading import Reading, read, read_beats, read_curves

__all__ = ["Reading", "read", "read_beats", "read_curves"]
