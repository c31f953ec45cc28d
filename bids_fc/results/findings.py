"""Findings as data, and the one place where they are put into words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_fc.sample.balance import Balance
from bids_fc.settings import ALPHA

EXCHANGEABLE = "people who are alike in their covariates and in the size of their family"
SIGNIFICANT, NOT_SIGNIFICANT = "significant", "not significant"
TOO_FEW, UNTESTABLE, DESCRIBED = "too few people", "cannot be tested", "described"


class Caveat(str):
    """A sentence of a finding's details that limits what may be concluded from it."""


class Labelled(str):
    """A sentence of a finding's details that has a heading of its own in the report."""

    label = ""

    def under(self, label: str) -> "Labelled":
        self.label = label
        return self


@dataclass(frozen=True)
class Finding:
    """What one test found.

    Attributes
    ----------
    claim : a clause that holds if the test is significant.
    evidence : the figures that bear on it.
    lowest_p : the smallest p that so many participants allow. `too_few` says which count.
    why_no_p : the reason, if `p` is NaN.
    scope : the atlas or test that it is about, which opens the sentence.
    comparison : the groups or conditions compared, as a-b; by default, all of the sample's.
    despite : a clause on what another test shows, which a null result must not seem to deny.
    details : further sentences. They rest on the test, and are withheld with it.
    topic : a few words that head its part of the report.
    numbers : the evidence again, as labels and texts, for the report.
    """

    claim: str
    evidence: str
    p: float
    lowest_p: float = 0.0
    p_name: str = "p"
    why_no_p: str = "the data allow no test"
    scope: str | None = None
    comparison: str | None = None
    details: tuple[str, ...] = ()
    despite: str = ""
    too_few: str = "people"
    topic: str = ""
    numbers: Sequence[tuple[str, str]] = ()


@dataclass(frozen=True)
class Description:
    """A result that tests nothing, as a sentence. With a `topic`, it has a part of the report."""

    text: str
    scope: str | None = None
    topic: str = ""


def put_in_words(finding: Finding | Description, balance: Balance) -> str:
    """Return a finding's sentence, with whatever confounds its comparison."""
    text = finding.text if isinstance(finding, Description) else _sentences(finding, balance)
    return f"{finding.scope}: {text}" if finding.scope else capitalised(text)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def verdict_of(finding: Finding, balance: Balance) -> str:
    if balance.untestable(finding.comparison) or np.isnan(finding.p):
        return UNTESTABLE
    if finding.lowest_p >= ALPHA:
        return TOO_FEW
    return SIGNIFICANT if finding.p < ALPHA else NOT_SIGNIFICANT


def conclusion(finding: Finding, balance: Balance) -> str:
    """Return the clause that says what may be concluded, without the evidence."""
    claim, verdict = finding.claim, verdict_of(finding, balance)
    if verdict == UNTESTABLE:
        reason = balance.untestable(finding.comparison) or finding.why_no_p
        return f"whether {claim} cannot be tested, because {reason}"
    if verdict == TOO_FEW:
        return (
            f"there are too few {finding.too_few} to show whether {claim}, as {finding.p_name} "
            f"cannot fall below {min(finding.lowest_p, 1):.2g}"
        )
    if verdict == SIGNIFICANT:
        return claim
    if finding.despite:
        return f"the planned test does not show that {claim}, although {finding.despite}"
    return f"there is no evidence that {claim}"


def _sentences(finding: Finding, balance: Balance) -> str:
    text, verdict = conclusion(finding, balance), verdict_of(finding, balance)
    caveat = balance.caveat(finding.comparison)
    end = f"; but {caveat}, which the test does not allow for." if caveat else "."
    if verdict == UNTESTABLE:
        return text + end
    p = "" if verdict == TOO_FEW else f" ({finding.p_name} = {_rounded(finding.p)})"
    return " ".join([f"{text}: {finding.evidence}{p}{end}", *filter(None, finding.details)])


def _rounded(p: float) -> str:
    """Return p to two figures, or to as many as show that it is significant.

    >>> _rounded(0.0123), _rounded(10 / 201)
    ('0.012', '0.0498')
    """
    texts = (f"{p:.{figures}g}" for figures in range(2, 18))
    return next(text for text in texts if (float(text) < ALPHA) == (p < ALPHA))


def with_interval(row: Mapping[str, Any], form: str = "+.3g") -> str:
    """Return an effect with its interval.

    >>> with_interval({"effect": 0.5, "ci_low": 0.25, "ci_high": 0.75}, ".0%")
    '50% (95% CI 25% to 75%)'
    """
    effect, low, high = (format(row[name], form) for name in ("effect", "ci_low", "ci_high"))
    return effect if np.isnan(row["ci_low"]) else f"{effect} (95% CI {low} to {high})"
