"""Text with separators to a table."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, groupby, islice
from typing import TextIO

from gpkl.io.rows import Row, table_from_rows
from gpkl.io.table import Table


def delimited_table(name: str, text: TextIO) -> Table:
    # The csv module splits the lines, since pandas pads a short row in silence and keeps no line numbers.
    head = list(islice(text, 200))
    if head and (hint := re.fullmatch(r'"?sep=([,;|\t])"?[,;\s]*', head[0], re.IGNORECASE)):
        head[0], separator = "\n", hint[1]
    else:
        separator = _separator(head)
    ending = "\n"

    def lines() -> Iterator[str]:
        nonlocal ending
        for ending in chain(head, text):
            yield ending.strip().replace("\t", " ") + "\n" if separator == " " else ending

    quoted = all(line.startswith('"') for line in head if line.strip())
    table = table_from_rows(name, _rows(name, lines(), separator), separator=separator, quoted=quoted)
    if ending.endswith("\n") or not ending.strip():
        return table
    note = f"The file ends without a line break, so check that {table.place(table.size - 1)} is not cut off."
    return replace(table, notes=(*table.notes, note))


def _rows(name: str, lines: Iterator[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if any(cells) and (len(cells) > 1 or cells[0].strip()):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        problem = "a quote is out of place or never closed, or the file is cut off"
        raise ValueError(f"{name}, line {line}: {problem} ({str(error).encode('unicode_escape').decode()})") from None


def _separator(head: list[str]) -> str:
    """The mark that splits the most lines, and the most evenly. Commas lose ties, since they may be decimal."""
    text = re.sub(r'"[^"]*"|(?<=[;|\t]) *[+-]?\d+,\d+(?= *[;|\t\n])', "x", "".join(head))
    lines = [line for line in text.split("\n") if line.strip()]
    lines = [line for line in lines if not line.startswith("#")] or lines

    def score(mark: str) -> int:
        counts = [line.strip(" ").count(mark) for line in lines]
        present = sum(map(bool, counts))
        if 2 * present < len(lines) and not all(counts[-2:]):
            return 0
        return present + max((len(list(run)) for count, run in groupby(counts) if count), default=0)

    best = max("\t;|,", key=score)
    return best if score(best) else " "
