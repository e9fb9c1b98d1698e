"""Where the panels of a series go: one above another, or in a grid for each variable."""

import importlib
import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from . import panels
from .panels import PLAIN_TEXT, Title

MOST_STACKED, MOST_BY_DEFAULT = 4, 64
# Labels that wrap take up to the first number of columns, and an array's axis up to the second.
MOST_WRAPPED, MOST_COLUMNS = 6, 8
# An array with more rows than this for each column wraps too.
MOST_SLENDER = 10
# In inches. Matplotlib's own layout takes many seconds for a large grid.
LEAST_WIDTH, CELL_WIDTH, CELL_HEIGHT = 9.0, 2.2, 1.55
LEFT, RIGHT, LEGEND_HEIGHT, HEADING_HEIGHT, UNDER_BLOCK = 0.1, 0.2, 0.3, 0.2, 0.3
TICKS_WIDTH, TICKS_HEIGHT, TITLE_HEIGHT = 0.55, 0.25, 0.27
# A title that needs more letters to the inch than these gets smaller ones.
FONT_SIZE, LETTERS_PER_INCH = 9, 17

Cells = dict[Title, tuple[int, int]]


def usual_titles(titles: Collection[Title], axes: Any) -> list[Title]:
    """The variables that fit whole, or else the start of the first."""
    if axes is not None and np.size(axes) == panels.MOST_PANELS:
        # Programs that were written when no plot had more panels bring that many axes.
        return list(titles)[: panels.MOST_PANELS]
    kept, *others = panels.by_variable(titles)
    if len(kept) > MOST_BY_DEFAULT:
        # An array ends with a whole row, if it can.
        cut = kept[MOST_BY_DEFAULT].entry[:-1]
        first = kept[:MOST_BY_DEFAULT]
        return [title for title in first if title.entry[:-1] != cut] or first
    for own in others:
        kept += own if len(kept) + len(own) <= MOST_BY_DEFAULT else []
    return kept


class Stack:
    """Each panel has its full name and a legend, so it suits any axes that a user brings."""

    def __init__(self, titles: Sequence[Title], axes: Any) -> None:
        self.axes = panels.make_axes(axes, len(titles))

    def name(self, ax: Any, title: Title, time: str, places: np.ndarray) -> None:
        panels.name_axes(ax, title, time, places)

    def add_legend(self) -> None:
        for ax in self.axes:
            panels.add_legend(ax)


class Grid:
    """A block of small panels for each variable, with one legend for them all."""

    def __init__(self, titles: Sequence[Title]) -> None:
        blocks = list(map(_cells, panels.by_variable(titles)))
        shapes = [np.max(list(block.values()), axis=0) + 1 for block in blocks]
        width = max(LEAST_WIDTH, LEFT + RIGHT + CELL_WIDTH * max(n for _, n in shapes))
        height = LEGEND_HEIGHT + sum(
            HEADING_HEIGHT + CELL_HEIGHT * n + UNDER_BLOCK for n, _ in shapes
        )
        self._figure = panels.pyplot().figure(figsize=(width, height), layout="none")
        self._lowest: set[Title] = set()
        boxes, top = {}, height - LEGEND_HEIGHT
        for block, (n_rows, n_columns) in zip(blocks, shapes, strict=True):
            top -= HEADING_HEIGHT
            variable = str(next(iter(block))._replace(entry=()))
            corner = (LEFT + TICKS_WIDTH) / width, top / height
            self._figure.text(*corner, variable, fontweight="bold", **PLAIN_TEXT)
            pitch = (width - LEFT - RIGHT) / n_columns
            size = pitch - TICKS_WIDTH, CELL_HEIGHT - TICKS_HEIGHT - TITLE_HEIGHT
            for title, (row, column) in block.items():
                left, bottom = LEFT + column * pitch, top - (row + 1) * CELL_HEIGHT
                boxes[title] = np.array([left + TICKS_WIDTH, bottom + TICKS_HEIGHT, *size])
            in_order = sorted(block.items(), key=lambda item: item[1])
            self._lowest.update({column: title for title, (_, column) in in_order}.values())
            top -= CELL_HEIGHT * n_rows + UNDER_BLOCK
        page = [width, height] * 2
        self.axes = np.array([self._figure.add_axes(boxes[title] / page) for title in titles])

    def name(self, ax: Any, title: Title, time: str, places: np.ndarray) -> None:
        if places.dtype.kind == "M":
            dates = importlib.import_module("matplotlib.dates")
            ax.xaxis.set_major_locator(dates.AutoDateLocator(minticks=2, maxticks=5))
        panels.name_axes(ax, "", time if title in self._lowest else "", places)
        entry = ", ".join(title.entry)
        room = LETTERS_PER_INCH * ax.get_position().width * self._figure.get_figwidth()
        size = FONT_SIZE * room / max(room, len(entry))
        ax.set_title(entry, fontsize=size, pad=3, **PLAIN_TEXT)
        ax.tick_params(labelsize=FONT_SIZE - 1)
        for axis in (ax.xaxis, ax.yaxis):
            axis.label.set_fontsize(FONT_SIZE)
            axis.offsetText.set_fontsize(FONT_SIZE - 1)
        if places.dtype.kind == "M":
            ax.xaxis.offsetText.set_visible(title in self._lowest)

    def add_legend(self) -> None:
        pairs = (zip(*ax.get_legend_handles_labels(), strict=True) for ax in self.axes)
        lines = {label: line for own in pairs for line, label in own}
        style = {"loc": "upper center", "ncols": len(lines), "fontsize": FONT_SIZE}
        panels.plain_legend(self._figure, lines.values(), lines, **style)


def make_sheet(titles: Sequence[Title], axes: Any) -> Stack | Grid:
    has_entries = len(panels.by_variable(titles)) < len(titles)
    is_grid = axes is None and has_entries and len(titles) > MOST_STACKED
    return Grid(titles) if is_grid else Stack(titles, axes)


def _cells(titles: Sequence[Title]) -> Cells:
    """The row and column of each. An array's last axis goes across, or down if it is too long."""
    leading = _numbered([title.entry[:-1] for title in titles])
    last = _numbered([title.entry[-1:] for title in titles])
    for rows, columns in ((leading, last), (last, leading)):
        n_rows, n_columns = max(rows) + 1, max(columns) + 1
        fits = 1 < n_columns <= MOST_COLUMNS and 1 < n_rows <= MOST_SLENDER * n_columns
        if fits and n_rows * n_columns < 2 * len(titles):
            return dict(zip(titles, zip(rows, columns, strict=True), strict=True))
    count = len(titles)
    n_columns = count if count <= MOST_STACKED else min(math.ceil(count**0.5), MOST_WRAPPED)
    return {title: divmod(k, n_columns) for k, title in enumerate(titles)}


def _numbered(keys: Sequence[Any]) -> list[int]:
    numbers: dict[Any, int] = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]
