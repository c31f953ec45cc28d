"""Denoising a run again after it has been cut, so that matched scans lose the same to regression.

The same regressors take more out of a short run than out of a long one. Cutting the long run after
denoising would leave that difference in, and a classifier can find it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_fc.dataset.outputs.stored import StoredRun
from bids_fc.methods.arrays import Array
from bids_fc.methods.signal.cleaning import Cleaner, independent_volumes

_DRIFTS = ("cosine", "drift_")


@dataclass(frozen=True, eq=False)
class DenoisedAgain:
    """The denoising of some of a run's volumes, with as many regressors as its partners have.

    A regressor that the run lacks is borrowed from a partner: it removes no artefact, but it takes
    as much by chance. All take the slow drifts of the shortest run, which suit the cut length.

    Attributes
    ----------
    matched : the run and the volumes of every side, this one included. All have as many volumes.
    """

    run: StoredRun
    volumes: Array
    matched: Sequence[tuple[StoredRun, Array]]

    def _regressors(self) -> dict[str, tuple[StoredRun, Array]]:
        """Return each regressor's name, with the run and the volumes that it is taken from."""
        shortest = min(self.matched, key=lambda side: len(side[0].kept) * side[0].tr)
        sources = {
            name: shortest for name in shortest[0].regressor_names if name.startswith(_DRIFTS)
        }
        for side in (*self.matched, (self.run, self.volumes)):
            sources |= {
                name: side for name in side[0].regressor_names if not name.startswith(_DRIFTS)
            }
        return sources

    @property
    def _filter(self) -> tuple[float, float | None, float | None]:
        settings = self.run.facts["Settings"]["denoise"]
        return self.run.tr, settings["high_pass"], settings["low_pass"]

    @property
    def degrees_of_freedom(self) -> int:
        return independent_volumes(len(self.volumes), *self._filter) - len(self._regressors())

    @property
    def changes_anything(self) -> bool:
        """Whether the result can differ from the stored series by more than its mean."""
        regressors = self._regressors()
        is_whole = all(len(volumes) == run.kept.sum() for run, volumes in self.matched)
        if is_whole and len({len(run.kept) for run, _ in self.matched}) == 1:
            return len(regressors) > len(self.run.regressor_names)
        return len(regressors) > 1 or any(self._filter[1:])

    def series(self, atlas: str) -> Array:
        """Return (the run's volumes, regions), with NaN outside `volumes`."""
        sources = self._regressors()
        lenders = {run.name: run for run, _ in sources.values()}
        columns = {
            name: dict(zip(run.regressor_names, run.regressors().to_numpy().T, strict=True))
            for name, run in lenders.items()
        }
        matrix = np.zeros((len(self.run.kept), len(sources)))
        for column, (name, (run, volumes)) in zip(matrix.T, sources.items(), strict=True):
            column[self.volumes] = columns[run.name][name][volumes]
        kept = np.isin(np.arange(len(matrix)), self.volumes)
        return Cleaner(matrix, kept, *self._filter)(self.run.raw_series(atlas))
