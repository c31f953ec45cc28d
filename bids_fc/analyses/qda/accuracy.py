"""How well connectivity tells the blocks of two conditions apart in held-out participants."""

import numpy as np
import pandas as pd

from bids_fc.dataset.outputs.names import Name
from bids_fc.errors import in_words
from bids_fc.features.time_shifts import Shifts
from bids_fc.methods.arrays import Array
from bids_fc.methods.compute import Compute
from bids_fc.methods.families import lowest_flip_p
from bids_fc.methods.intervals import accuracy_interval
from bids_fc.methods.qda.discriminant import Discriminant, Fold, Participant
from bids_fc.methods.resampling import permutation_p
from bids_fc.results import EFFECT, Caveat, Finding, Inferential, Result, Table, with_interval
from bids_fc.sample import Sample
from bids_fc.settings import ALPHA

MOST_SHUFFLES = 1000
# The columns of a table of volumes that together name a block.
BLOCK = ["run", "condition", "segment"]
ACCURACY = {
    "n": "Blocks classified",
    "accuracy": "The share classified correctly, leaving out one participant at a time",
    **EFFECT,
    "effect": "The accuracy",
    "p": Inferential("From swapping the two labels in all runs of randomly chosen participants"),
    "p_paper": f"From up to {MOST_SHUFFLES:,} shuffles of each person's blocks; not calibrated",
    "participants": "Participants",
    "voxels": "Voxels that all of them have",
    "accuracy_shifted": "The accuracy with the labels shifted in time over the conditions' "
    "volumes; n/a unless nearly everyone has the same timing",
}
HELD_OUT = {
    "participant_id": "The held-out participant",
    "n": "Their blocks",
    "accuracy": "The share of those classified correctly",
    "components": "Their own principal components",
    "group_components": "The group's components in their fold",
}
BLOCKS = {
    "participant_id": "The held-out participant",
    "run": "The run",
    "condition": "The block's condition",
    "segment": "The block's number among that condition's in the run",
    "decision": "The mean of w over the block; above 0 favours the first condition",
}
NULL = {"accuracy": "Accuracy under one permutation"}


def as_participant(volumes: pd.DataFrame, series: Array, first: str) -> Participant:
    """Label `series` (volumes, components) with its blocks; `first` is the first condition."""
    block = volumes.groupby(BLOCK, sort=False).ngroup().to_numpy()
    starts = np.unique(block, return_index=True)[1]
    return Participant(series, block, volumes["condition"].to_numpy()[starts] == first)


def classify_blocks(model: Discriminant, permutations: int, compute: Compute) -> list[Fold]:
    """Hold out each participant in turn, with the true labels and with permuted ones."""
    rng = np.random.default_rng(compute.seed)
    swaps = rng.integers(0, 2, (permutations, model.families.max() + 1))
    shuffles = model.shuffles(min(permutations, MOST_SHUFFLES), rng)
    return model.cross_validate(swaps[:, model.families], compute, shuffles)


def accuracy_result(
    sample: Sample,
    model: Discriminant,
    folds: list[Fold],
    volumes: dict[str, pd.DataFrame],
    shifts: Shifts,
    shifted: float,
) -> tuple[Result, bool]:
    """Return the tables and the finding of accuracy, and whether it is significant.

    `shifted` is the accuracy under `shifts`.
    """
    held_out, blocks, hits = [], [], []
    for name, fold, data in zip(volumes, folds, model.people, strict=True):
        correct = (fold.decisions > 0) == data.in_first
        hits.append(correct.sum())
        components = data.series.shape[1], fold.components
        held_out.append((name, len(correct), correct.mean(), *components))
        labels = volumes[name][BLOCK].drop_duplicates().to_numpy()
        blocks += [(name, *label, w) for label, w in zip(labels, fold.decisions, strict=True)]
    sizes, n = np.array([len(fold.decisions) for fold in folds]), len(blocks)
    null = np.sum([fold.null for fold in folds], axis=0)
    row = accuracy_interval(np.array(hits), sizes, model.families, cross_validated=True)
    row |= {"n": n, "accuracy": sum(hits) / n, "p": float(permutation_p(sum(hits), null))}
    row["p_paper"] = float(permutation_p(sum(hits), np.sum([f.shuffled for f in folds], axis=0)))
    row |= {"participants": len(folds), "voxels": model.maps.shape[1], "accuracy_shifted": shifted}
    tables = [
        Table.of_rows(Name.QDA_ACCURACY.in_group(), "Classification of blocks", [row], ACCURACY),
        Table.of_rows(Name.QDA_PEOPLE.in_group(), "Each held-out participant", held_out, HELD_OUT),
        Table.of_rows(Name.QDA_BLOCKS.in_group(), "Each held-out block", blocks, BLOCKS),
        Table.of_rows(Name.QDA_NULL.in_group(), "The null", null / n, NULL),
    ]
    p = tables[0].withheld(sample.balance).frame["p"][0]
    claim = f"connectivity tells blocks of {in_words(sample.design.conditions)} apart"
    evidence = f"{with_interval(row, '.0%')} of {n} held-out blocks were classified correctly"
    details = shifts.in_words(shifted, "the labels shifted in time over the conditions' volumes")
    lowest, topic = lowest_flip_p(model.families), "Classifying blocks"
    finding = Finding(claim, evidence, p, lowest, details=(Caveat(details),), topic=topic)
    note = "Without a significant accuracy, the bootstrap maps must not be interpreted."
    return Result(sample, [*tables], [finding], notes=[] if p < ALPHA else [note]), bool(p < ALPHA)
