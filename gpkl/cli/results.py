"""What one run of a command found."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest

from gpkl.cli.terminal import in_flags
from gpkl.comparison import Comparison
from gpkl.inference.selection import Selection
from gpkl.inference.significance import Significance


@dataclass(frozen=True)
class Results:
    comparison: Comparison
    selections: list[Selection]
    tests: list[Significance]  # one for each selection, or none
    notes: list[str]  # how the data were read

    def pairs(self) -> Iterator[tuple[Selection, Significance | None]]:
        return zip_longest(self.selections, self.tests)

    @property
    def warnings(self) -> list[str]:
        """Those of all selections and tests, each once."""
        return list(dict.fromkeys(message for pair in self.pairs() for message in warnings_of(*pair)))


def warnings_of(selection: Selection, test: Significance | None) -> list[str]:
    return [in_flags(message) for message in dict.fromkeys((*selection.warnings, *(test.warnings if test else ())))]
