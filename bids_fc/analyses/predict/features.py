"""What a model sees of each person."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_fc.methods.arrays import Array
from bids_fc.methods.resampling import in_parallel
from bids_fc.methods.tangent import flattened, windowed_log
from bids_fc.sample.drawn import Sample
from bids_fc.sample.measures import MEASURES
from bids_fc.sample.pieces import WHOLE, Pieces, Reader, volumes_in
from bids_fc.sample.regions import Regions


@dataclass(frozen=True)
class Recipe:
    """How features are made. `window` is the number of volumes in each logarithm of a tangent."""

    measure: str
    regions: Regions
    window: int | None

    @property
    def is_directed(self) -> bool:
        return self.measure != "tangent" and MEASURES[self.measure].directed

    @property
    def ends(self) -> Array:
        """(features, 2): positions among the usable regions."""
        cells = np.ones((self.regions.usable.sum(),) * 2, bool)
        np.fill_diagonal(cells, self.measure == "tangent")
        return np.argwhere(cells if self.is_directed else np.triu(cells))

    @property
    def names(self) -> pd.DataFrame:
        return pd.DataFrame(
            self.regions.kept["name"].to_numpy()[self.ends], columns=["region_a", "region_b"]
        )

    def features(self, sample: Sample, atlas: str, condition: str | None) -> Array:
        """(people, features), in single precision."""
        condition, ends = condition or WHOLE, self.ends

        def logarithm(name: str) -> Array:
            series = Reader(atlas, self.regions.usable).joined(sample.pieces[name][condition])
            return flattened(windowed_log(series, int(self.window or 0)))

        if self.window:
            rows = in_parallel(logarithm, sample.people, "reading series")
        else:
            rows = (
                each[*ends.T]
                for each in sample.matrices(atlas, self.regions, self.measure, condition)
            )
        return np.fromiter(rows, np.dtype((np.float32, (len(ends),))), len(sample.people))


def lengths(pieces: Pieces) -> pd.Series:
    return pd.Series({name: sum(map(volumes_in, own.values())) for name, own in pieces.items()})
