"""Print and save the tables and figures."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

COLOURS = {"PMH0": "black", "PMH1": "firebrick", "PMH2": "steelblue"}


def save_table(header: Sequence[str], rows: Sequence[Sequence[object]], path: Path) -> None:
    """Print a Markdown table and write it to ``path``."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in [header, *rows]]
    lines.insert(1, "|" + "---|" * len(header))
    table = "\n".join(lines) + "\n"
    path.write_text(table, encoding="utf-8")
    print(f"\n{table}\nSaved {path}")


def save_figure(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=90)
    print(f"Saved {path}")


def median_and_spread(values: Sequence[float]) -> str:
    """Format the median and, in brackets, the interquartile range."""
    # A chain that never moved has no finite IACT, and must count as the worst, not be dropped.
    ceiling = 1e12
    bounded = np.nan_to_num(values, nan=ceiling, posinf=ceiling)
    lower, median, upper = np.quantile(bounded, [0.25, 0.5, 0.75])
    digits = 1 if median < 10 else 0
    median, spread = (np.inf if x > ceiling / 10 else x for x in (median, upper - lower))
    return f"{median:.{digits}f} ({spread:.{digits}f})"
