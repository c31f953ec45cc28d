"""A run's voxels, which extraction leaves for the maps, so that its image is inflated once."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bids_fc.dataset.files import digest, identity
from bids_fc.dataset.runs import Run
from bids_fc.methods.arrays import Array

Writer = Callable[[Array], None]
# A copy is only a saving, so it is made only if it takes less than this share of the free disk.
_SHARE_OF_DISK = 0.1


@dataclass(frozen=True)
class VoxelCopy:
    """The brain's voxels at each of `fwhms`, volume after volume. With none, no copy is made.

    It changes no result, so it has no part in a step's fingerprint.
    """

    fwhms: Sequence[float | None] = field(default=(), repr=False)

    def path(self, run: Run, scratch: Path) -> Path:
        """The copy lies beside the scratch folders of the person's steps."""
        sources = [(str(path), identity(path)) for path in (run.bold, run.mask) if path]
        return scratch.parent / f"{run.name}.{digest(sources, list(self.fwhms))}.voxels"

    @contextmanager
    def writing(self, run: Run, scratch: Path, size: int) -> Iterator[Writer | None]:
        """Yield a function that adds to the copy, or None if none of `size` bytes is wanted."""
        remove_copies(run, scratch)
        if not 0 < size < _SHARE_OF_DISK * shutil.disk_usage(scratch).free:
            yield None
            return
        partial = scratch / "voxels"

        def write(values: Array) -> None:
            # A quota may end the copy, which is then too short to be kept.
            with suppress(OSError):
                stream.write(np.ascontiguousarray(values, np.float32).data)

        try:
            with partial.open("wb", buffering=0) as stream:
                yield write
            if partial.stat().st_size == size:
                partial.replace(self.path(run, scratch))
        finally:
            partial.unlink(missing_ok=True)


def remove_copies(run: Run, scratch: Path) -> None:
    for path in scratch.parent.glob(f"{run.name}.*.voxels"):
        with suppress(OSError):
            path.unlink()
