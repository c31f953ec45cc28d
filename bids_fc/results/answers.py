"""A finding in the parts that the report shows: one sentence, the numbers, and the caveats."""

from collections.abc import Sequence
from typing import TypedDict

from bids_fc.results.findings import (
    DESCRIBED,
    TOO_FEW,
    UNTESTABLE,
    Caveat,
    Description,
    Finding,
    Labelled,
    capitalised,
    conclusion,
    verdict_of,
)
from bids_fc.results.numbers import p_text
from bids_fc.sample.balance import Balance
from bids_fc.sample.facts import MISSED

OF_DROPOUT = (
    " Keeping those who left in the test allows only for what their earlier scans show. The table "
    "of participants has the numbers in each session."
)


class Answer(TypedDict):
    """An entry under Answers in summary.json. `Numbers` are pairs of a label and a text."""

    Topic: str
    Scope: str
    Verdict: str
    Sentence: str
    Numbers: list[tuple[str, str]]
    Caveats: list[str]
    Notes: list[str]


def answer_of(finding: Finding | Description, balance: Balance, notes: Sequence[str]) -> Answer:
    """Return a finding's parts. Whatever its sentence withholds is withheld here too."""
    answer = Answer(
        Topic=finding.topic,
        Scope=finding.scope or "",
        Verdict=DESCRIBED,
        Sentence="",
        Numbers=[],
        Caveats=[],
        Notes=list(notes),
    )
    if isinstance(finding, Description):
        answer["Sentence"] = capitalised(finding.text)
        return answer
    answer["Verdict"] = verdict = verdict_of(finding, balance)
    answer["Sentence"] = f"{capitalised(conclusion(finding, balance))}."
    if confound := balance.caveat(finding.comparison):
        answer["Caveats"].append(f"But {confound}, which the test does not allow for.")
        answer["Caveats"][-1] += OF_DROPOUT * (MISSED in confound)
    if verdict == UNTESTABLE:
        return answer
    numbers = list(finding.numbers or [("Result", finding.evidence)])
    if verdict != TOO_FEW:
        label = finding.p_name if finding.p_name[:2] in ("p", "p ") else capitalised(finding.p_name)
        numbers.append((label, p_text(finding.p)))
    details = list(filter(None, finding.details))
    answer["Numbers"] = numbers + [
        (text.label if isinstance(text, Labelled) else "Also", str(text))
        for text in details
        if not isinstance(text, Caveat)
    ]
    answer["Caveats"] += [str(text) for text in details if isinstance(text, Caveat)]
    return answer
