"""The options that the examples share, and how they save a figure."""

import argparse
from pathlib import Path


def parse_options(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a short run, to see that it works")
    parser.add_argument("--output", type=Path, default=Path("output"), help="where figures go")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    options.sampling = {"random_seed": 1}
    if options.quick:
        options.sampling |= {"draws": 100, "tune": 200, "chains": 2, "cores": 1}
    return options


def save(figure, path):
    figure.savefig(path, dpi=110)
    print(f"Saved {path}")
