"""How well a target was predicted: the scores, and the finding."""

import numpy as np
from scipy import special

from bids_fc.analyses.predict import tables
from bids_fc.analyses.predict.target import Permutations, Target
from bids_fc.features import AtlasSpace, Features
from bids_fc.methods.arrays import Array
from bids_fc.methods.predict.evaluation import Evaluation
from bids_fc.results import Caveat, Finding, Result, with_interval
from bids_fc.results.findings import EXCHANGEABLE, capitalised
from bids_fc.settings import ALPHA

METRICS = {"balanced_accuracy": "balanced accuracy", "r2": "R²"}


def add_scores(
    result: Result,
    features: Features[AtlasSpace],
    target: Target,
    evaluation: Evaluation,
    permutations: Permutations,
    tested: Array,
    who: str,
) -> None:
    """Add the scores and the finding. `tested` marks the participants, and `who` words them."""
    atlas, subject = features.space.regions.atlas, features.measure.subject
    nulls = permutations.nulls
    rows = [row for model in evaluation.scores for row in evaluation.rows(model, nulls[model])]
    scores = tables.table("scores", atlas, target.name, rows)
    result.outputs += [
        scores,
        *tables.predictions(atlas, target, target.sample.levels, tested, evaluation.decisions),
    ]
    if target.sites is not None:
        result.outputs.append(tables.by_site(atlas, target.name, target.sites[tested], evaluation))
    by_model = scores.frame.groupby("features").head(1).set_index("features")
    main = by_model.loc["connectivity"]
    metric, score = METRICS[evaluation.metric], f"{with_interval(main, '.2f')} {who}"
    chance = f"{main['chance']:z.2f}"
    claim = f"{subject} predicts {target.name}"
    details: list[str] = [Caveat("No covariates were given.")]
    if len((design := target.sample.design).conditions) > 1:
        claim = f"the change in {subject} ({design.comparisons[0].name}) predicts {target.name}"
    if target.centres is not None:
        claim += " within sites"
    if "both" in evaluation.scores:
        estimate = evaluation.gain()
        gain = {name: float(value) for name, value in estimate.columns().items()}
        gain["p"] = float(special.stdtr(estimate.dof, -np.nan_to_num(estimate.t)))
        result.outputs.append(
            tables.table("gain", atlas, target.name, [{"metric": evaluation.metric, **gain}])
        )
        claim += " once the covariates are removed"
        details = [
            f"The covariates alone give {by_model.loc['covariates', 'value']:.2f}, and "
            f"{subject} changes that by {with_interval(gain, '+.2f')}."
        ]
    if evaluation.metric == "r2" and main["value"] <= 0 and main["p"] < ALPHA:
        details.append(Caveat("An R² of zero or less is still no better than guessing the mean."))
    finding = Finding(
        claim,
        f"{metric} is {score}, where chance is {chance}",
        main["p"],
        permutations.lowest_p,
        too_few=EXCHANGEABLE,
        scope=atlas,
        details=tuple(details),
        topic=target.name,
        numbers=[(capitalised(metric), score), ("By chance", chance)],
    )
    result.findings.append(finding)
