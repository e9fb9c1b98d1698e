"""Data sets for the tests."""

from pathlib import Path

import numpy as np
import pytest

SHARED_DATA = Path(__file__).resolve().parents[2].parent / "shared" / "data"

# Earthquakes of magnitude 7 or more in each year, counted by the US Geological Survey.
EARTHQUAKE_YEARS = np.arange(1900, 2007)
EARTHQUAKE_COUNTS = np.array([
    13, 14, 8, 10, 16, 26, 32, 27, 18, 32, 36, 24, 22, 23, 22, 18, 25, 21, 21, 14,
    8, 11, 14, 23, 18, 17, 19, 20, 22, 19, 13, 26, 13, 14, 22, 24, 21, 22, 26, 21,
    23, 24, 27, 41, 31, 27, 35, 26, 28, 36, 39, 21, 17, 22, 17, 19, 15, 34, 10, 15,
    22, 18, 15, 20, 15, 22, 19, 16, 30, 27, 29, 23, 20, 16, 21, 21, 25, 16, 18, 15,
    18, 14, 10, 15, 8, 15, 6, 11, 8, 7, 18, 16, 13, 12, 13, 20, 15, 16, 12, 18,
    15, 16, 13, 15, 16, 11, 11,
])  # fmt: skip


def shared_path(file_name):
    """Return the path of a file in ../shared/data, or skip the test if the folder is absent."""
    if not SHARED_DATA.is_dir():
        pytest.skip(f"needs {file_name} from ../shared/data, which is not part of the repository")
    return SHARED_DATA / file_name


def load_shared(file_name):
    """Return the columns of a CSV file in ../shared/data by name, or skip the test."""
    table = np.genfromtxt(
        shared_path(file_name), delimiter=",", names=True, dtype=None, encoding="utf-8"
    )
    return {name: np.ascontiguousarray(table[name]) for name in table.dtype.names}
