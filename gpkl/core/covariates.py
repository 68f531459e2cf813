"""Covariates as the columns of a linear model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpkl.core.checks import group_label
from gpkl.core.curves import Curves
from gpkl.core.messages import counted, listed
from gpkl.core.ordering import subject_indices

COLLINEAR = 1e-6  # the share of a covariate's variance that the others must leave unexplained
APART = 2  # standard deviations of a covariate within the groups, between two groups' averages of it
SPARE_UNITS = 3  # beyond the groups and the effects, to estimate the spread from


class Terms(NamedTuple):
    """A number gives one column; a label gives one for each of its levels but the first."""

    names: tuple[str, ...]  # the covariate's, or "name=level" if it has several columns
    meanings: tuple[str, ...]  # such as "per unit of age" or "south against north"
    matrix: np.ndarray  # (curves of all groups, columns), centred; zero for a curve with no observation


def terms(groups: Sequence[Curves], adjust: Sequence[str]) -> Terms:
    observed = np.concatenate([group.sizes > 0 for group in groups])
    names: list[str] = []
    meanings: list[str] = []
    columns: list[np.ndarray] = []
    for name in adjust:
        values = _values(groups, name)
        levels = sorted(set(values[observed]))
        if len(levels) == 1:
            raise ValueError(
                f"covariate {name!r} is {str(levels[0])!r} for every curve, so it explains nothing; leave it out"
            )
        if values.dtype != object:
            names.append(name)
            meanings.append(f"per unit of {name}")
            columns.append(values)
            continue
        for level in levels[1:]:
            names.append(name if len(levels) == 2 else f"{name}={level}")
            meanings.append(f"{name} {level} against {levels[0]}")
            columns.append(values == level)
    matrix = np.array(columns, dtype=float).reshape(len(names), len(observed)).T
    return Terms(tuple(names), tuple(meanings), np.where(observed[:, None], matrix - matrix[observed].mean(axis=0), 0))


def check_terms(groups: Sequence[Curves], found: Terms) -> list[str]:
    """Refuse effects that cannot be told apart, and return warnings of groups that hardly overlap."""
    unit = np.concatenate(subject_indices(groups))
    if unit.max() + 1 < len(found.names) + len(groups) + SPARE_UNITS:
        raise ValueError(
            f"{counted(len(found.names), 'effect')} ({listed(found.names, 6)}) cannot be estimated from "
            f"{unit.max() + 1} subjects or curves; adjust for fewer covariates, or for labels with fewer levels"
        )
    indicators = np.eye(len(groups))[np.repeat(np.arange(len(groups)), [len(g) for g in groups])][unit >= 0]
    matrix, warnings = found.matrix[unit >= 0] / found.matrix[unit >= 0].std(axis=0), []
    for j, name in enumerate(found.names):
        within = _unexplained(indicators, matrix[:, j])
        if within < COLLINEAR:
            raise ValueError(
                f"covariate {name!r} is collinear with the groups: it is constant within each, so its effect cannot "
                "be told from theirs; leave it out"
            )
        others = np.column_stack([indicators, matrix[:, :j]])
        if _unexplained(others, matrix[:, j]) < COLLINEAR:
            weights = np.linalg.lstsq(others, matrix[:, j], rcond=None)[0]
            with_those = [found.names[i] for i in np.flatnonzero(np.abs(weights[len(groups) :]) > COLLINEAR**0.5)]
            also = " and the groups" if np.ptp(weights[: len(groups)]) > COLLINEAR**0.5 else ""
            raise ValueError(f"covariate {name!r} is collinear with {listed(with_those)}{also}; leave one of them out")
        apart = np.ptp(matrix[:, j] @ indicators / indicators.sum(axis=0)) / within**0.5
        if apart > APART:
            warnings.append(
                f"the groups hardly overlap in covariate {name!r} (two of them are {apart:.1f} standard deviations "
                "apart), so comparing them at equal values rests on its effect being linear; "
                "match the groups if you can"
            )
    return warnings


def _values(groups: Sequence[Curves], name: str) -> np.ndarray:
    for group in groups:
        if name not in group.covariates:
            has = f"it has {listed(group.covariates)}" if group.covariates else "it has none"
            raise ValueError(f"{group_label(group)} has no covariate {name!r}; {has}. Give it as covariates=")
        values = group.covariates[name]
        missing = np.array([value is None or value != value for value in values]) & (group.sizes > 0)
        if missing.any():
            raise ValueError(
                f"covariate {name!r} is missing for {missing.sum()} of the {len(group)} curves of "
                f"{group_label(group)}, such as {group.ids[missing.argmax()]}; fill it in, or leave those curves out"
            )
    if len({group.covariates[name].dtype == object for group in groups}) > 1:
        raise ValueError(f"covariate {name!r} holds numbers in one group and labels in another; use one kind in all")
    return np.concatenate([group.covariates[name] for group in groups])


def _unexplained(columns: np.ndarray, target: np.ndarray) -> float:
    residuals = target - columns @ np.linalg.lstsq(columns, target, rcond=None)[0]
    return float(np.mean(residuals**2))
