"""How often scans are assigned to their true condition: overall, by condition, and one by one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from bids_fc.analyses.decoding.classifiers import Evaluation
from bids_fc.analyses.decoding.columns import ACCURACY, PREDICTIONS, STATES, Row, table
from bids_fc.dataset.outputs.names import Name
from bids_fc.errors import in_words
from bids_fc.features.time_shifts import Shifts
from bids_fc.methods.arrays import Array
from bids_fc.methods.decoding.assignment import RULES, UNASSIGNED
from bids_fc.methods.intervals import accuracy_interval
from bids_fc.methods.resampling import permutation_p
from bids_fc.results import Caveat, Finding, Table, with_interval

SCORE = "The fit score, or for linear the log-probability"


def accuracy_tables(
    evaluations: Sequence[Evaluation],
    durations: Sequence[float],
    shifted: Mapping[tuple[str, str, str], float],
    atlas: str,
) -> tuple[Table, Table, Table]:
    """Return the tables of overall accuracy, of accuracy by condition, and of single scans.

    `shifted` is the accuracy of time-shifted events, by classifier, evaluation and rule.
    """
    overall, states, scans = [], [], []
    for evaluation in evaluations:
        data, is_independent = evaluation.data, evaluation.is_independent
        for rule, decide in RULES.items():
            for version, duration in enumerate([np.nan, *durations]):
                key = {**evaluation.key, "rule": rule, "duration": duration}
                scores = evaluation.scores[version][:, :, : len(data.conditions)]
                decisions = decide(scores)
                sham = shifted.get((evaluation.classifier, evaluation.scheme, rule), np.nan)
                tested = _test_accuracy(evaluation, decisions)
                overall.append(key | tested | {"accuracy_shifted": np.nan if version else sham})
                scans += [key | row for row in _scan_rows(evaluation, scores[0], decisions[0])]
                for k, name in enumerate(data.conditions):
                    row = share_correct(decisions[0][:, [k]] == k, data.families, is_independent)
                    state = {"condition": name, "n": len(data.families), "accuracy": row["effect"]}
                    states.append(key | row | state)
    columns = PREDICTIONS | {f"score_{name}": SCORE for name in evaluations[0].data.conditions}
    return (
        table(Name.DECODING_ACCURACY, atlas, "Decoding accuracy", overall, ACCURACY),
        table(Name.STATES, atlas, "Accuracy by state", states, STATES),
        table(Name.PREDICTIONS, atlas, "Each scan's scores and assignment", scans, columns),
    )


def share_correct(correct: Array, families: Array, is_independent: bool) -> dict[str, float]:
    """Return the share of `correct` (participants, scans) that is true, with its interval."""
    scans = np.full(len(correct), correct.shape[1])
    return accuracy_interval(correct.sum(axis=1), scans, families, not is_independent)


def _test_accuracy(evaluation: Evaluation, decisions: Array) -> Row:
    """Test the decisions (labellings or 1, participants, scans), unless no scan was assigned."""
    labels = evaluation.labels[: None if evaluation.is_independent else len(decisions)]
    correct, n = decisions == labels, decisions[0].size
    if (decisions[0] == UNASSIGNED).all():
        return {"n": n}
    hits, chance = correct.sum(axis=(1, 2)), 1 / len(evaluation.data.conditions)
    p, p_paper = float(permutation_p(hits[0], hits[1:])), special.bdtrc(hits[0] - 1, n, chance)
    interval = share_correct(correct[0], evaluation.data.families, evaluation.is_independent)
    return {"n": n, "accuracy": hits[0] / n, **interval, "p": p, "p_paper": p_paper}


def _scan_rows(evaluation: Evaluation, scores: Array, decisions: Array) -> Iterator[Row]:
    """Yield each scan's row, from `scores` (participants, scans, conditions) and its decision."""
    conditions, scores = evaluation.data.conditions, np.where(np.isfinite(scores), scores, np.nan)
    for (participant, scan), decision in np.ndenumerate(decisions):
        yield {
            "participant_id": evaluation.data.participants[participant],
            "condition": conditions[scan],
            "predicted": None if decision == UNASSIGNED else conditions[decision],
            "correct": int(decision == scan),
            **{f"score_{name}": scores[participant, scan, k] for k, name in enumerate(conditions)},
        }


def findings(
    evaluations: Sequence[Evaluation], accuracy: Table, shifts: Shifts, atlas: str
) -> Iterator[Finding]:
    """Yield each evaluation's finding, from its best-fit accuracy on whole scans."""
    rows = accuracy.frame.query("duration.isna() and rule == 'best_fit'", engine="python")
    for evaluation, row in zip(evaluations, rows.to_dict("records"), strict=True):
        data, names = evaluation.data, evaluation.data.conditions
        who = "the test cohort" if evaluation.is_independent else "held-out participants"
        claim = f"the {evaluation.classifier} classifier tells {in_words(names)} apart in {who}"
        evidence = (
            f"{with_interval(row, '.0%')} of {row['n']} scans were classified correctly, where "
            f"chance is {1 / len(names):.0%}"
        )
        # The lowest p is one over the number of distinct labellings. In cross-validation,
        # relabelling everyone alike changes nothing, so one family fewer counts.
        lowest = special.factorial(len(names)) ** -(data.families.max() + evaluation.is_independent)
        details = shifts.in_words(row["accuracy_shifted"], "the events shifted in time")
        why_no_p = "every template is empty"
        finding = Finding(claim, evidence, row["p"], lowest, "p", why_no_p, atlas)
        topic = (
            f"{evaluation.classifier}, {'test cohort' if evaluation.is_independent else 'held out'}"
        )
        yield replace(finding, details=(Caveat(details),), topic=topic)
