"""Everyone's values on the clearest rows of each of a test's tables, for the explorer."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from bids_fc.analyses.glm.clearest import clearest_rows
from bids_fc.analyses.glm.own_values import COURSE_COLUMNS, describe_observations
from bids_fc.analyses.glm.planning import PlannedTest
from bids_fc.methods.arrays import Array
from bids_fc.results import Table

# Everyone's value on every edge would not fit in a page, so each level has a budget.
MOST_VALUES, FEWEST_ROWS, MOST_ROWS = 80_000, 20, 1000
COLUMNS = {name: COURSE_COLUMNS[name] for name in ("participant_id", "condition", "group")}
COLUMNS["score"] = "Their score, if the effect has one"


def rows_to_keep(table: pd.DataFrame, test: PlannedTest) -> pd.Index:
    """Return the clearest rows of one level's table, as many as its budget allows."""
    count = np.clip(MOST_VALUES // len(test.design.observations), FEWEST_ROWS, MOST_ROWS)
    return clearest_rows(table, test.tail, int(count)).index


def observations_table(
    path: Path, test: PlannedTest, levels: Mapping[str, Mapping[int, Array]]
) -> Table:
    """Return a row for each observation, and a column for each row that is kept of each level.

    `levels` has values (observations,) by the level and then the row of its table, from 0.
    """
    values, columns = {}, dict(COLUMNS)
    for level, rows in levels.items():
        for row in sorted(rows):
            values[name := f"{level}_{row + 1}"] = rows[row].astype(float)
            columns[name] = (
                f"Their value on this row of the table of {level}, counted from 1, before any "
                "covariate is removed"
            )
    frame = pd.concat([describe_observations(test.design), pd.DataFrame(values)], axis=1)
    return Table(path, "Each observation on the clearest rows of each level", frame, columns)
