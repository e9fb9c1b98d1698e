"""A progress bar that only long work shows."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.progress import Progress

Item = TypeVar("Item")

QUIET_SECONDS = 1.0


def tracked(
    items: Iterable[Item], total: int, description: str, show: bool, at_once: bool = False
) -> Iterator[Item]:
    """`at_once` is for items that may each take long."""
    remaining, done = iter(items), 0
    if not (show and at_once):
        deadline = time.monotonic() + QUIET_SECONDS
        for item in remaining:
            yield item
            done += 1
            if show and time.monotonic() > deadline:
                break
    if show and done < total:
        with Progress() as bar:
            task = bar.add_task(description, total=total, completed=done)
            for item in remaining:
                yield item
                bar.advance(task)
    yield from remaining
