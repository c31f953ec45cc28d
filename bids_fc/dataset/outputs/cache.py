"""Binary copies of our tables of numbers, so that the group level parses each only once.

A copy begins with its table's size and time, and is ignored once they differ.
"""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from bids_fc.dataset.files import stamp
from bids_fc.methods.arrays import Array

_FOLDERS: list[Path] = []
_HEADER = 4


@contextmanager
def caching(folder: Path) -> Iterator[None]:
    """Keep copies in this folder, for all threads."""
    _FOLDERS.append(folder)
    try:
        yield
    finally:
        _FOLDERS.pop()


def cached(path: Path, parse: Callable[[], Array]) -> Array:
    """(rows, columns). A cache that cannot be read or written costs only time."""
    if not (_FOLDERS and path.name.startswith("sub-") and (now := stamp(path))):
        return parse()
    copy = _FOLDERS[-1] / path.name.partition("_")[0] / f"{path.stem}.bin"
    with suppress(OSError, ValueError):
        stored = np.fromfile(copy, np.int64)
        if tuple(stored[:2]) == now:
            return stored[_HEADER:].view(float).reshape(stored[2:_HEADER])
    values, aside = parse(), copy.with_name(f"{uuid.uuid4().hex}.part")
    with suppress(OSError):
        copy.parent.mkdir(parents=True, exist_ok=True)
        try:
            aside.write_bytes(
                np.array([*now, *values.shape], np.int64).tobytes() + values.tobytes()
            )
            aside.replace(copy)
        finally:
            aside.unlink(missing_ok=True)
    return values
