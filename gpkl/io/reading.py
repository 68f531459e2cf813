"""The entry points for reading."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpkl.curves import Curves


@dataclass(frozen=True)
class Reading:
    """The groups that were read, and sentences that say how."""

    groups: dict[str, Curves]
    notes: tuple[str, ...]


def read_curves(source: Any, **options: Any) -> dict[str, Curves]:
    """Read a clean long or wide table, or UCR files."""
    return read(source, **options).groups


def read(
    source: Any, *, curve: Any = None, time: Any = None, value: Any = None, group: Any = None, subject: Any = None
) -> Reading:
    """`read_curves`, with notes."""
    if not isinstance(source, pd.DataFrame):
        paths = [source] if isinstance(source, str | Path) else source
        if Path(paths[0]).suffix in (".tsv", ".txt") and group is None:
            table = np.vstack([np.loadtxt(path) for path in paths])
            times = np.arange(table.shape[1] - 1)
            labels = {f"{k:g}": table[:, 0] == k for k in np.unique(table[:, 0])}
            return Reading({k: Curves(times, table[rows, 1:], name=k) for k, rows in labels.items()}, ())
        source = pd.concat([pd.read_csv(path) for path in paths])
    curve, group, groups = curve or "id", group or "group", {}
    for label, rows in source.groupby(group):
        if time or "time" in rows:
            names = [value or "value"] if value is None or isinstance(value, str) else list(value)
            parts = [part for _, part in rows.groupby(curve)]
            data: Any = [p[time or "time"] for p in parts], [p[names] for p in parts]
            rows = rows.groupby(curve, as_index=False).first()
        else:
            columns, names = [c for c in rows if c not in (curve, group, subject)], []
            data = [float(c) for c in columns], rows[columns]
        groups[str(label)] = Curves(
            *data, ids=rows[curve], subjects=rows[subject] if subject else None, channels=names or None, name=label
        )
    return Reading(groups, ())
