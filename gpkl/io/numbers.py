"""Cells to numbers."""

import re
from collections.abc import Iterable

import numpy as np

from gpkl.io.messages import option, shown
from gpkl.io.table import JOINT, Column

_MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "missing", "\\n", "?", ".", "-", "--"]
) | {"\u2013", "\u2014"}
_OTHER = {".": ",", ",": "."}
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
# 1.234 and 1,234: a little over one, or a little over a thousand.
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '\u2019\u00a0\u202f])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in _OTHER.items()
}
_ASK = f"give {option('decimal')} as '.' or ','"


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def looks_numeric(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell.strip()))


def decimal_mark(columns: Iterable[Column], *, semicolons: bool = False) -> str | None:
    """The decimal mark that the cells prove, if any.

    A cell that disagrees with it is refused later, by `numbers`.
    """
    texts = [column for column in columns if isinstance(column.data, list)]
    if not semicolons and not any("," in piece for column in texts for piece in column.data):
        return "." if any("." in piece for column in texts for piece in column.data) else None
    doubt = None
    for column in texts:
        for row, cell in enumerate(column.cells()):
            if "." not in cell and "," not in cell:
                continue
            cell = cell.strip().replace("\u2212", "-")
            if _TWO_WAYS.fullmatch(cell):
                doubt = doubt or f"{column.where(row)}: in {shown(cell)} the mark may be decimal or for thousands"
                continue
            for mark in ".,":
                if mark in cell and (_PLAIN.fullmatch(cell) or _GROUPED[mark].fullmatch(cell)):
                    return mark
    if doubt:
        raise ValueError(f"{doubt}; {_ASK}")
    return None


def numbers(column: Column, *, stated: str | None = None, found: str | None = None) -> np.ndarray:
    """The column as float64, with NaN for missing cells. The decimal mark is `stated` by the user, or `found`."""
    if isinstance(column.data, list):
        parts, start = [], 0
        for piece in column.data:
            parts.append(_piece(piece, column, start, stated or found or ".", stated is not None))
            start += len(parts[-1])
        values = np.concatenate(parts) if parts else np.empty(0)
    elif column.data.dtype.kind in "mM":
        raise ValueError(f"{column.where(0)}: dates or durations, where numbers are expected")
    else:
        values = column.data.to_numpy(dtype=np.float64, na_value=np.nan)
    if (infinite := np.isinf(values)).any():
        raise ValueError(f"{column.where(int(infinite.argmax()))}: an infinite value; leave it empty if it is missing")
    return values


def _piece(piece: str, column: Column, start: int, mark: str, stated: bool) -> np.ndarray:
    if "_" not in piece and _OTHER[mark] not in piece:  # float() takes 1_0 for 10
        cells = piece.replace(",", ".").split(JOINT)
        try:
            return np.array([np.nan if cell in ("", "NA", "?") else float(cell) for cell in cells])
        except ValueError:
            pass
    values = []
    for row, cell in enumerate(piece.split(JOINT), start):
        try:
            values.append(_number(cell.strip().replace("\u2212", "-"), mark, stated))
        except ValueError as error:
            raise ValueError(f"{column.where(row)}: {shown(cell.strip())} {error}") from None
    return np.array(values)


def _number(cell: str, mark: str, stated: bool) -> float:
    if is_missing(cell) or cell.lower() in ("-nan", "+nan"):
        return np.nan
    plain = _PLAIN.fullmatch(cell)
    if (plain and _OTHER[mark] not in cell) or cell.lower().lstrip("+-") in ("inf", "infinity"):
        return float(cell.replace(",", "."))
    if grouped := _GROUPED[mark].fullmatch(cell):
        if not stated and _TWO_WAYS.fullmatch(cell):
            raise ValueError(f"may have a decimal mark or one for thousands; {_ASK}")
        return float(cell.replace(grouped[1], "").replace(",", "."))
    if plain:
        source = f"{option('decimal')} is" if stated else "other cells have the decimal mark"
        raise ValueError(f"has the decimal mark {_OTHER[mark]!r}, but {source} {mark!r}; use one mark throughout")
    raise ValueError("is not a number; correct it, or leave it empty if it is missing")
