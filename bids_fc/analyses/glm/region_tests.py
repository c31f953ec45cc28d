"""Testing a measure that has one value for each region or state, or just one."""

from functools import partial

from bids_fc.analyses.glm import correction
from bids_fc.analyses.glm.clearest import Clearest, clearest_rows
from bids_fc.analyses.glm.correction import corrected_table, largest_t_tests
from bids_fc.analyses.glm.finding import conclude, count_significant
from bids_fc.analyses.glm.observation_values import observations_table, rows_to_keep
from bids_fc.analyses.glm.settings import Glm
from bids_fc.analyses.glm.tested_features import TestedFeatures
from bids_fc.dataset.outputs.names import Name
from bids_fc.methods.compute import Compute
from bids_fc.results import Result, Table

COLUMNS = {"feature": "A region, a state, or the name of a single value"} | correction.COLUMNS


def fit_regions(tested: TestedFeatures, settings: Glm, compute: Compute) -> Result:
    """Test a design on each feature, against the largest t of any."""
    test, regions = tested.test, tested.features.space.regions
    result = Result.on_atlas(test.sample, regions, tested.features.sources)
    found = largest_t_tests(tested.fits, tested.values, settings.permutations, compute)
    for label, names in test.labels.items():
        table = tested.labels.join(corrected_table({name: found[name] for name in names}))
        path = Name.GLM.in_group(atlas=regions.atlas, test=label, table="features")
        result.outputs.append(Table(path, f"The test of each {tested.noun}", table, COLUMNS))
    clearest = [
        Clearest(row["feature"], row["contrast"], row["p_fwe"], [index])
        for index, row in clearest_rows(table, test.tail).iterrows()
    ]
    count = count_significant(table, f"{tested.noun}s") if len(table) > 1 else ""
    path_of = partial(Name.GLM.in_group, atlas=regions.atlas, test=test.name)
    kept = {row: tested.values[:, row] for row in rows_to_keep(table, test)}
    result.outputs.append(
        observations_table(path_of(table="observations"), test, {"features": kept})
    )
    where = {"Atlas": regions.atlas, "Level": tested.level}
    conclude(result, tested, clearest, count, table["detectable"].to_numpy(), path_of, **where)
    return result
