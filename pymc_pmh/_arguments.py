"""Checks of the arguments that several public functions share."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

# Ancestors are 32-bit indices.
MOST_PARTICLES = 2_000_000_000
LONGEST_LAG = 2_000_000_000
MOST_THREADS = 1024


def whole_number(
    name: str, value: Any, lowest: int, highest: float = np.inf, other: str = ""
) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and lowest <= value <= highest and value != np.inf and value % 1 == 0):
        limit = f"of at least {lowest}" if highest == np.inf else f"from {lowest} to {highest:,}"
        raise ValueError(f"`{name}` is {value!r}. It must be {other}a whole number {limit}.")
    return int(value)


def whole_number_or_auto(name: str, value: Any, highest: float = np.inf) -> int | None:
    """None for "auto"."""
    if isinstance(value, str) and value == "auto":
        return None
    return whole_number(name, value, 1, highest, other='"auto" or ')


def particle_count(value: Any, other: str = "") -> int:
    count = whole_number("n_particles", value, 1, other=other)
    if count > MOST_PARTICLES:
        raise MemoryError(
            f"`n_particles` is {count:,}, which needs over {count * 64 // 10**9:,} GB of memory. "
            f"Use fewer; the limit is {MOST_PARTICLES:,}."
        )
    return count


def one_of(name: str, value: Any, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"`{name}` is {value!r}. Use one of {', '.join(map(repr, options))}.")
    return value
