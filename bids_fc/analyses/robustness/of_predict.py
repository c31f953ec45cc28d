"""A target's score of prediction, measured again under each variant."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from bids_fc.analyses.predict.group import analyse
from bids_fc.analyses.predict.settings import Predict
from bids_fc.analyses.robustness.estimates import Row, estimated, not_estimated
from bids_fc.analyses.robustness.variants import PLANNED, Variant
from bids_fc.errors import BidsFcError
from bids_fc.results import Table
from bids_fc.sample import Inputs, Sample


def rows_by_atlas(
    inputs: Inputs, settings: Predict, target: str, variants: Sequence[Variant]
) -> Iterator[tuple[str, Sample, list[Row]]]:
    """Yield each atlas's planned sample and rows. A saved model takes no further covariate."""
    settings = settings.model_copy(update={"targets": (target,)})
    planned = _scores(inputs, settings, Variant(PLANNED))
    rows = {atlas: [row] for atlas, (_, row) in planned.items()}
    for atlas, own in rows.items():
        own += [row | {"variant": f"atlas:{a}"} for a, (_, row) in planned.items() if a != atlas]
    for variant in (each for each in variants if not (settings.model and each.added)):
        try:
            for atlas, (_, row) in _scores(inputs, settings, variant).items():
                rows[atlas].append(row)
        except BidsFcError as error:
            for own in rows.values():
                own.append(not_estimated(variant.name, own[0]["feature"], error.cause))
    yield from ((atlas, planned[atlas][0], own) for atlas, own in rows.items())


def _scores(inputs: Inputs, settings: Predict, variant: Variant) -> dict[str, tuple[Sample, Row]]:
    """Run the whole analysis, and keep each atlas's main score."""
    inputs, scores = variant.change(inputs), {}
    covariates = variant.covariates(inputs.cohort_settings.covariates)
    cohort = inputs.cohort_settings.model_copy(update={"covariates": covariates})
    compute = inputs.compute.named("predict", variant.name)
    for result in analyse(replace(inputs, cohort_settings=cohort, compute=compute), settings):
        tables = (t for t in result.outputs if isinstance(t, Table) and "chance" in t.frame)
        if result.sample and (table := next(tables, None)):
            main = table.frame.query("features == 'connectivity'").iloc[0]
            row = estimated(variant.name, main["metric"], result.sample, main.to_dict())
            scores[result.summary["Atlases"][0]] = result.sample, row
    return scores
