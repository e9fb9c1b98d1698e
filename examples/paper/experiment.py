"""Run a list of jobs with progress, keeping each result on disk so that a rerun resumes."""

import argparse
import hashlib
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

# A job is a named tuple of every setting that its result depends on.
Job = TypeVar("Job", bound=tuple[Any, ...])
Result = dict[str, Any]


def argument_parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser with the options that all the scripts share."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="a tiny run that checks the script")
    parser.add_argument(
        "--output", type=Path, default=Path("output/paper"), help="folder for results and figures"
    )
    parser.add_argument(
        "--report-only", action="store_true", help="report the finished jobs and run no others"
    )
    return parser


def parse_arguments(parser: argparse.ArgumentParser, **quick_sizes: Any) -> argparse.Namespace:
    """Parse the command line. With ``--quick``, sizes that it leaves out are ``quick_sizes``."""
    if parser.parse_args().quick:
        parser.set_defaults(**quick_sizes)
    arguments = parser.parse_args()
    if arguments.quick:
        # Keeps a quick run from overwriting the figures of a full one.
        arguments.output /= "quick"
    return arguments


def seed_of(job: tuple[Any, ...]) -> int:
    """Return a seed that depends on the job alone, not on which jobs ran before it."""
    return int.from_bytes(hashlib.sha256(repr(job).encode()).digest()[:8], "big")


def stored(job: Job, compute: Callable[[Job], Result], output: Path) -> Result:
    """Return the job's result from disk, computing it first if it is not there."""
    path = _result_path(job, output)
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        result = compute(job)
        # Renaming is atomic, so an interruption never leaves half a result.
        unfinished = path.with_suffix(f".{os.getpid()}.tmp")
        with unfinished.open("wb") as file:
            np.savez_compressed(file, **result)
        unfinished.replace(path)
    with np.load(path) as arrays:
        return dict(arrays)


def run_jobs(
    jobs: Sequence[Job], compute: Callable[[Job], Result], arguments: argparse.Namespace
) -> dict[Job, Result]:
    """Run the jobs that have no stored result, in order, and return all the results."""
    finished = [job for job in jobs if _result_path(job, arguments.output).exists()]
    print(f"{len(finished)} of {len(jobs)} jobs are already in {arguments.output}", flush=True)
    if arguments.report_only and not finished:
        raise SystemExit("There is nothing to report at these sizes.")
    for job in [] if arguments.report_only else [job for job in jobs if job not in finished]:
        started = time.perf_counter()
        stored(job, compute, arguments.output)
        finished.append(job)
        seconds = time.perf_counter() - started
        print(f"[{len(finished)}/{len(jobs)}] {seconds:5.1f} s  {job}", flush=True)
    return {job: stored(job, compute, arguments.output) for job in jobs if job in finished}


def _result_path(job: tuple[Any, ...], output: Path) -> Path:
    return output / "results" / type(job).__name__ / ("_".join(map(str, job)) + ".npz")
