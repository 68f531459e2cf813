"""One group of curves, each observed at its own times."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from gpkl.core.arrays import Labels, Numbers, as_covariates, as_labels, as_numbers, from_pandas


class Observations(NamedTuple):
    """A group as a long table, sorted by curve and then time. No row is all NaN."""

    curve: np.ndarray  # (rows,), position of the curve in its group
    time: np.ndarray  # (rows,)
    value: np.ndarray  # (rows, channels), NaN where a channel was not observed


class Curves:
    """One group of curves.

    Args:
        times: Shared times (p,), or one array of times per curve.
        values: (n, p) or (n, p, d) for shared times, else one (m,) or (m, d) array per curve.
            NaN means not observed. Lists, NumPy, pandas and torch all work.
        ids: A label per curve, used in messages. By default its position.
        subjects: A label per curve. Curves of one subject, in either group, are resampled together.
        covariates: By name, a number or a label per curve, for `compare(adjust=...)`.
        channels: A name per channel.
        name: The group's name.
        time_name: What the time axis is called in results and figures.
        time_unit: Its unit, such as "s".
        value_unit: The unit of the values in all channels, such as "mV".

    `curves[i]` is the (times, values) that curve i was observed at, in time order; values are (m,) for
    one channel and (m, d) for several. A slice, mask or index array gives a new `Curves`.

    >>> import gpkl
    >>> curves = gpkl.Curves([[0, 1, 3], [0.5, 2]], [[7, 8, 9], [6, 7]], subjects=["a", "b"])
    >>> len(curves), curves.sizes.tolist()
    (2, [3, 2])
    """

    # For objects that were pickled before these existed.
    covariates: Mapping[str, np.ndarray] = MappingProxyType({})
    value_unit: str | None = None

    def __init__(
        self,
        times: "Numbers | Sequence[Numbers]",
        values: "Numbers | Sequence[Numbers]",
        *,
        ids: Labels | None = None,
        subjects: Labels | None = None,
        covariates: Mapping[str, Labels] | None = None,
        channels: Labels | None = None,
        name: str | None = None,
        time_name: str = "time",
        time_unit: str | None = None,
        value_unit: str | None = None,
    ) -> None:
        count, rows = _flatten(times, values)
        self._set(
            count,
            rows,
            ids=ids,
            subjects=subjects,
            covariates=covariates,
            channels=channels,
            name=name,
            time_name=time_name,
            time_unit=time_unit,
            value_unit=value_unit,
        )

    @classmethod
    def from_rows(cls, count: int, rows: Observations, **labels: Any) -> "Curves":
        """Internal. `count` curves from float64 rows in any order, with no Python loop over curves."""
        curves = cls.__new__(cls)
        cls._set(curves, count, rows, **labels)
        return curves

    def _set(
        self,
        count: int,
        rows: Observations,
        *,
        ids: Labels | None = None,
        subjects: Labels | None = None,
        covariates: Mapping[str, Labels] | None = None,
        channels: Labels | None = None,
        name: str | None = None,
        time_name: str = "time",
        time_unit: str | None = None,
        value_unit: str | None = None,
    ) -> None:
        self.name = None if name is None else str(name)
        self.time_name, self.time_unit, self.value_unit = time_name, time_unit, value_unit
        self.ids = as_labels(range(count) if ids is None else ids, count, "ids", "curve")
        self.subjects = None if subjects is None else as_labels(subjects, count, "subjects", "curve")
        self.covariates = {} if covariates is None else as_covariates(covariates, count)
        self.channels = None if channels is None else as_labels(channels, rows.value.shape[1], "channels", "channel")
        if self.channels and len(set(self.channels)) < len(self.channels):
            raise ValueError(f"channel names must differ, but they are {list(self.channels)}")
        self.observations = _checked(rows, self.ids)
        self._offsets = np.searchsorted(self.observations.curve, np.arange(count + 1))

    @property
    def n_channels(self) -> int:
        return self.observations.value.shape[1]

    @property
    def channel_names(self) -> tuple[str, ...]:
        """Internal. `channels`, or their positions if they have no names."""
        return self.channels or tuple(map(str, range(self.n_channels)))

    @property
    def sizes(self) -> np.ndarray:
        """The number of observed times of each curve, (n,)."""
        return np.diff(self._offsets)

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, tuple):  # scikit-learn selects rows as X[rows, ...]
            if len(index) != 2 or index[1] is not Ellipsis:
                raise IndexError("Curves take one index: a position, slice, mask or array of positions")
            index = index[0]
        if hasattr(index, "detach"):
            index = index.detach().cpu().numpy()
        if isinstance(index, np.ndarray) and index.ndim == 0:
            index = index.item()
        if isinstance(index, int | np.integer):
            i = range(len(self))[int(index)]
            rows = slice(self._offsets[i], self._offsets[i + 1])
            values = self.observations.value[rows]
            return self.observations.time[rows], values[:, 0] if self.n_channels == 1 else values
        chosen = np.arange(len(self))[index]
        sizes = self.sizes[chosen]
        curve = np.repeat(np.arange(len(chosen)), sizes)
        source = np.arange(len(curve)) + (self._offsets[chosen] - (np.cumsum(sizes) - sizes))[curve]
        return self.replace(
            Observations(curve, self.observations.time[source], self.observations.value[source]),
            ids=[self.ids[i] for i in chosen],
            subjects=None if self.subjects is None else [self.subjects[i] for i in chosen],
            covariates={name: values[chosen] for name, values in self.covariates.items()},
        )

    def replace(self, rows: Observations, **changes: Any) -> "Curves":
        """Internal. The same labels, but for `changes`, on other rows."""
        kept = ("ids", "subjects", "covariates", "channels", "name", "time_name", "time_unit", "value_unit")
        labels = {key: getattr(self, key) for key in kept} | changes
        return Curves.from_rows(len(labels["ids"]), rows, **labels)

    def combined(self, view: np.ndarray) -> "Curves":
        """Internal. One channel: the sum of the channels with weights `view`, wherever those it uses are observed."""
        if self.n_channels == 1 and view[0] == 1:
            return self
        used, rows = np.flatnonzero(view), self.observations
        return self.replace(rows._replace(value=rows.value[:, used] @ view[used, None]), channels=None)

    def shifted(self, times: np.ndarray, amounts: np.ndarray, weights: np.ndarray | None = None) -> "Curves":
        """Internal. Add `amounts` (times, channels), read linearly, to each curve, times its weight if given."""
        rows = self.observations
        added = np.column_stack([np.interp(rows.time, times, column) for column in amounts.T])
        return self.replace(
            rows._replace(value=rows.value + (added if weights is None else added * weights[rows.curve, None]))
        )

    def __repr__(self) -> str:
        parts = ["1 curve" if len(self) == 1 else f"{len(self)} curves"]
        if len(self.observations.time):
            low, high, time = self.sizes.min(), self.sizes.max(), self.observations.time
            parts[0] += f" of {low} points" if low == high else f" of {low} to {high} points"
            parts.append(f"{self.time_name} {time.min():g} to {time.max():g} {self.time_unit or ''}".rstrip())
        if self.n_channels > 1:
            parts.append(f"{self.n_channels} channels")
        if self.subjects is not None:
            parts.append(f"{len(set(self.subjects))} subjects")
        return f"Curves({'' if self.name is None else f'{self.name!r}: '}{', '.join(parts)})"


def _items(data: Any, what: str) -> Sequence[Any]:
    if isinstance(data, str | dict) or not hasattr(data, "__len__") or getattr(data, "ndim", 1) == 0:
        raise ValueError(f"{what} must be an array or a list of arrays, not {type(data).__name__}")
    if hasattr(data, "isna"):
        return from_pandas(data)
    return data.to_numpy() if hasattr(data, "to_numpy") else data


def _flatten(times: Any, values: Any) -> tuple[int, Observations]:
    all_times, all_values = _items(times, "times"), _items(values, "values")
    if not len(all_times) or not len(all_values):
        raise ValueError("times and values are empty: a group needs at least one curve")
    first = all_times[0]
    if not isinstance(first, list | tuple | range) and getattr(first, "ndim", 0) == 0:
        grid = as_numbers(times, "times")
        table = as_numbers(list(all_values) if getattr(values, "dtype", None) == np.dtype("O") else values, "values")
        if table.ndim not in (2, 3) or table.shape[1] != len(grid) or table.size == 0:
            raise ValueError(
                f"with {len(grid)} shared times, values must have shape (curves, {len(grid)}) or "
                f"(curves, {len(grid)}, channels), not {table.shape}"
            )
        n = len(table)
        return n, Observations(np.repeat(np.arange(n), len(grid)), np.tile(grid, n), table.reshape(n * len(grid), -1))

    if len(all_times) != len(all_values):
        raise ValueError(f"times has {len(all_times)} curves but values has {len(all_values)}")
    pairs: list[tuple[np.ndarray, np.ndarray]] = []
    for i, (t, v) in enumerate(zip(all_times, all_values, strict=True)):
        t, v = as_numbers(t, f"times of curve {i}"), as_numbers(v, f"values of curve {i}")
        if t.ndim != 1 or v.ndim not in (1, 2) or len(t) != len(v):
            raise ValueError(f"curve {i} has times of shape {t.shape} but values of shape {v.shape}")
        pairs.append((t, v[:, None] if v.ndim == 1 else v))
    width = max(v.shape[1] for _, v in pairs)
    for i, (t, v) in enumerate(pairs):
        if len(t) and v.shape[1] != width:
            raise ValueError(f"curve {i} has {v.shape[1]} channels but others have {width}")
    curve = np.repeat(np.arange(len(pairs)), [len(t) for t, _ in pairs])
    value = np.concatenate([v.reshape(len(v), width) for _, v in pairs])
    return len(pairs), Observations(curve, np.concatenate([t for t, _ in pairs]), value)


def in_time_order(curve: np.ndarray, time: np.ndarray) -> bool:
    """Whether the rows are sorted by curve and then time."""
    return bool(((curve[1:] > curve[:-1]) | ((curve[1:] == curve[:-1]) & (time[1:] >= time[:-1]))).all())


def _time_order(curve: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The stable order of rows by curve and then time. It is quick where each curve's rows are in order already."""
    order = np.argsort(curve, kind="stable")
    return order if in_time_order(curve[order], time[order]) else np.lexsort((time, curve))


def _checked(rows: Observations, ids: tuple[str, ...]) -> Observations:
    observed = ~np.isnan(rows.value).all(axis=1)
    curve, time, value = rows if observed.all() else (column[observed] for column in rows)
    for bad, problem in (
        (~np.isfinite(time), "has a value at a missing or infinite time"),
        (np.isinf(value).any(axis=1), "has an infinite value; use NaN for what was not observed"),
    ):
        if bad.any():
            raise ValueError(f"curve {ids[curve[bad.argmax()]]} {problem}")
    if in_time_order(curve, time):
        curve, time, value = curve.copy(), time.copy(), value.copy()
    else:
        order = _time_order(curve, time)
        curve, time, value = curve[order], time[order], value[order]
    # Values break ties between repeated times, so that the order of rows never matters.
    again = np.flatnonzero((curve[1:] == curve[:-1]) & (time[1:] == time[:-1]))
    tied = np.union1d(again, again + 1)
    value[tied] = value[tied[np.lexsort((*value[tied].T[::-1], time[tied], curve[tied]))]]
    for column in (curve, time, value):
        column.flags.writeable = False
    return Observations(curve, time, value)
