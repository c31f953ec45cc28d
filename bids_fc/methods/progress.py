"""One progress bar at a time, shown only for long work and only when bids_fc is logging."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
_OPEN: list[Any] = []


class _Lines(tqdm):
    """Progress for a log file: whole lines, never redrawn."""

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        if msg is None:
            print(self, file=sys.stderr, flush=True)


@contextmanager
def bar(label: str, total: int | None, is_even: bool = True) -> Iterator[Any]:
    """Show a bar. It estimates the time left only if the steps take about equally long."""
    left = ", {remaining} left" * is_even
    with (tqdm if sys.stderr.isatty() else _Lines)(
        desc=f"  {label}",
        total=total,
        delay=2,
        mininterval=0.2 if sys.stderr.isatty() else 15,
        maxinterval=60,
        miniters=0,
        smoothing=0,
        leave=False,
        disable=not logging.getLogger("bids_fc").isEnabledFor(logging.INFO),
        bar_format=("{desc}: {percentage:3.0f}% |{bar:24}| {elapsed} gone" + left + "{postfix}"),
    ) as opened:
        _OPEN.append(opened)
        try:
            yield opened
        finally:
            _OPEN.pop()


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    """The items, while the open bar says how far they have got."""
    start, total = time.monotonic(), len(items) if isinstance(items, Sized) else total
    for done, item in enumerate(items, 1):
        yield item
        if _OPEN and total and not _OPEN[-1].disable:
            left = tqdm.format_interval((time.monotonic() - start) * (total - done) / done)
            _OPEN[-1].set_postfix_str(
                f"{label} {done / total:.0%} ({left})" * (done < total), False
            )
            _OPEN[-1].update(0)
