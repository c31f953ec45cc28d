"""One classifier's scores on one set of people, and the rows of results that they give."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bids_fc.analyses.decoding.scans import Scans
from bids_fc.methods.arrays import Array
from bids_fc.methods.decoding.assignment import RULES, UNASSIGNED, labellings, winner_take_all
from bids_fc.methods.resampling import permutation_p

Row = dict[str, Any]
_SHARED = {
    "classifier": "template (the paper's) or linear",
    "rule": "best_fit, or winner_take_all, which gives each of a person's scans another condition",
    "evaluation": "loso: one participant left out; kfold: a tenth left out; test: other people",
    "duration": "Seconds from the start of each test scan; n/a for the whole scan",
}
ACCURACY = _SHARED | {
    "n": "Scans classified",
    "accuracy": "The share classified correctly; a scan that fits no template counts as wrong",
    "p": "From permuting condition labels within participants",
    "p_paper": "The paper's binomial test, which assumes independent predictions",
}
PREDICTIONS = _SHARED | {
    "participant_id": "The participant",
    "condition": "The scan's true condition",
    "predicted": "The condition assigned; n/a if none",
    "correct": "1 if they agree",
}
NOVEL = {key: _SHARED[key] for key in ("classifier", "evaluation")} | {
    "n": "People with a scan of the novel condition",
    "rejected": "The share of them whose novel scan was the one left over by winner-take-all",
    "accuracy": (
        "The share of all their scans, the novel one included, that were assigned correctly"
    ),
    "p": "Of `rejected`, by permuting labels within people; n/a without an independent cohort",
}


@dataclass(frozen=True)
class Trial:
    """`scores` is (labellings or 1, versions, people, scans, conditions); labelling 0 is true."""

    classifier: str
    evaluation: str
    scans: Scans
    scores: Array
    labels: Array

    @property
    def key(self) -> Row:
        return {"classifier": self.classifier, "evaluation": self.evaluation}

    def _decisions(self, durations: Sequence[float]) -> Iterator[tuple[Row, int, Array]]:
        known = self.scores[:, :, :, : self.labels.shape[2]]
        for rule, decide in RULES.items():
            for version, duration in enumerate([np.nan, *durations]):
                key = self.key | {"rule": rule, "duration": duration}
                yield key, version, decide(known[:, version])

    def accuracy(self, durations: Sequence[float]) -> Iterator[Row]:
        for key, _, decisions in self._decisions(durations):
            correct = (decisions == self.labels).sum(axis=(1, 2))
            n, chance = self.labels[0].size, 1 / self.labels.shape[2]
            decided = (decisions[0] != UNASSIGNED).any()
            yield (
                key
                | {"n": n}
                | {
                    "accuracy": correct[0] / n if decided else np.nan,
                    "p": float(permutation_p(correct[0], correct[1:])) if decided else np.nan,
                    "p_paper": special.bdtrc(correct[0] - 1, n, chance) if decided else np.nan,
                }
            )

    def predictions(self, conditions: Sequence[str], durations: Sequence[float]) -> Iterator[Row]:
        true = Trial(self.classifier, self.evaluation, self.scans, self.scores[:1], self.labels[:1])
        for key, version, decisions in true._decisions(durations):
            for (person, scan), decision in np.ndenumerate(decisions[0]):
                scores = self.scores[0, version, person, scan]
                yield key | {
                    "participant_id": self.scans.people[person],
                    "condition": conditions[scan],
                    "predicted": None if decision == UNASSIGNED else conditions[decision],
                    "correct": int(decision == scan),
                    **{
                        f"score_{name}": score if np.isfinite(score) else np.nan
                        for name, score in zip(conditions, scores, strict=True)
                    },
                }

    def novel(self, permutations: int, seed: int) -> Iterator[Row]:
        if not (people := int(self.scans.has_novel.sum())):
            return
        decisions = winner_take_all(self.scores[0, 0, self.scans.has_novel])
        last, left_over = decisions.shape[1] - 1, decisions == UNASSIGNED
        # With an empty template several scans are left over, and none is singled out as novel.
        decisions[left_over & (left_over.sum(axis=1, keepdims=True) == 1)] = last
        labels = labellings(permutations, people, last + 1, seed)
        rejected = ((decisions == last) & (labels == last)).sum(axis=(1, 2)) / people
        p = float(permutation_p(rejected[0], rejected[1:])) if self.evaluation == "test" else np.nan
        accuracy = (decisions == labels[0]).mean()
        yield self.key | {"n": people, "rejected": rejected[0], "accuracy": accuracy, "p": p}
