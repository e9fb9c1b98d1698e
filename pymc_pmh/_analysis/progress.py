"""A progress bar that only long work shows."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.progress import Progress

Item = TypeVar("Item")

QUIET_SECONDS = 1.0


def tracked(items: Iterable[Item], total: int, description: str, show: bool) -> Iterator[Item]:
    remaining, deadline = iter(items), time.monotonic() + QUIET_SECONDS
    for done, item in enumerate(remaining, 1):
        yield item
        if show and done < total and time.monotonic() > deadline:
            with Progress() as bar:
                task = bar.add_task(description, total=total, completed=done)
                for later in remaining:
                    yield later
                    bar.advance(task)
