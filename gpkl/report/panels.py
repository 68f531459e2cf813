"""What all figures share: their axes, colours, legend, and the marks of a selection."""

import math
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.layout_engine import ConstrainedLayoutEngine

from gpkl.inference.selection import Selection
from gpkl.report.lettering import write

# From Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION, SKY, ORANGE, GREEN = "#0072B2", "#D55E00", "#56B4E9", "#E69F00", "#009E73"
WIDTH = 8.0  # inches

Entry = tuple[Any, str]  # of a legend: an artist, or several drawn on top of each other, and its label


def ink() -> Any:
    """The colour of lines that belong to neither group; light in a dark style."""
    return rcParams["text.color"]


def columns_for(channels: int) -> int:
    return 1 if channels <= 2 else 2 if channels <= 6 else 3


def figure_size(count: int, columns: int) -> tuple[float, float]:
    rows = math.ceil(count / columns)
    return WIDTH, 3.6 if rows == 1 else 1.2 + 1.8 * rows


def lay_out(figure: Any, count: int, columns: int) -> np.ndarray:
    """`count` new axes (count,) on one time axis, row by row."""
    rows = math.ceil(count / columns)
    first = figure.add_subplot(rows, columns, 1)
    axes = [first, *(figure.add_subplot(rows, columns, i + 1, sharex=first) for i in range(1, count))]
    for i, ax in enumerate(axes):
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelbottom=i + columns >= count)
        ax.xaxis.label.set_visible(i + columns >= count)
    return np.array(axes, dtype=object)


def panels(axes: Any, count: int, columns: int, what: str) -> np.ndarray:
    """The user's axes as (count,), or those of a new pyplot figure. `what` says what they are for."""
    if axes is None:
        from matplotlib import pyplot

        return lay_out(pyplot.figure(figsize=figure_size(count, columns), layout="constrained"), count, columns)
    given = np.ravel(np.array(axes, dtype=object))
    for ax in given:
        if not isinstance(ax, Axes):
            raise TypeError(f"expected matplotlib axes, such as those of pyplot.subplots, not {type(ax).__name__}")
    if len(given) != count:
        raise ValueError(f"this figure needs {count} axes ({what}), but was given {len(given)}")
    return given


def legend(axes: np.ndarray, entries: list[Entry]) -> None:
    """Below the panels if they have the figure to themselves and it can make room; otherwise in the first."""
    figure, handles, blanks = axes[0].figure, [handle for handle, _ in entries], ["-"] * len(entries)
    if set(figure.axes) == set(axes) and isinstance(figure.figure.get_layout_engine(), ConstrainedLayoutEngine):
        inches = rcParams["font.size"] / 72 * (4 + 0.47 * max(len(label) for _, label in entries))
        rows = math.ceil(len(entries) / max(1, int(figure.bbox.width / figure.dpi / inches)))
        options = {"ncols": math.ceil(len(entries) / rows), "fontsize": "small", "frameon": False}
        drawn = figure.legend(handles, blanks, loc="outside lower center", **options)
    else:
        drawn = axes[0].legend(handles, blanks, loc="best", fontsize="small")
    # Set afterwards, since matplotlib leaves out a label that starts with an underscore.
    for text, (_, label) in zip(drawn.get_texts(), entries, strict=True):
        write(text, label)


def mark_selection(ax: Axes, selection: Selection | None) -> list[Entry]:
    """Shade the interval, and draw its confidence set, with any separate clusters, along the top."""
    if selection is None:
        return []
    best = selection.interval
    span = ax.axvspan(best.start, best.stop, facecolor=("0.5", 0.18), edgecolor="0.6", linewidth=0.6, zorder=0)
    entries: list[Entry] = [(span, "selected interval")]
    if selection.confidence_set is not None:
        label = f"{100 * selection.confidence_level:g}% confidence set"
        entries.append((top_bars(ax, [selection.confidence_set], color=ink(), linewidth=1.2, marker="|"), label))
        if len(selection.pieces) > 1:
            # On two rows in turn, since the times that neighbouring clusters cover may overlap.
            covers = [piece.covers for piece in selection.pieces]
            bars = [top_bars(ax, covers[row::2], row + 1, color="0.45", linewidth=2.5) for row in range(2)]
            entries.append((bars[0], "separate clusters"))
    return entries


def top_bars(ax: Axes, spans: Any, row: int = 0, **style: Any) -> Any:
    """A line along the top of the axes over each (start, stop). The data make room for it."""
    times = np.column_stack([np.reshape(spans, (-1, 2)), np.full(len(spans), np.nan)]).ravel()
    ax.set_ymargin(0.12 + 0.04 * row)
    style = {"transform": ax.get_xaxis_transform(), "solid_capstyle": "projecting", "markersize": 6, **style}
    return ax.plot(times, np.full(len(times), 0.975 - 0.035 * row), **style)[0]
