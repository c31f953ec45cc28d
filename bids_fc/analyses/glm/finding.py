"""A test's finding, from its few results with the lowest p."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_fc.analyses.glm import true_size
from bids_fc.analyses.glm.claims import direction
from bids_fc.analyses.glm.clearest import Clearest, effect_on, members_table
from bids_fc.analyses.glm.own_values import own_values
from bids_fc.analyses.glm.tested_features import TestedFeatures
from bids_fc.methods.arrays import Array
from bids_fc.methods.families import lowest_flip_p
from bids_fc.results import Caveat, Finding, Result, with_interval
from bids_fc.sample.dropout import earlier_difference
from bids_fc.settings import ALPHA


def count_significant(table: pd.DataFrame, things: str) -> str:
    count = (table["p_fwe"] < ALPHA).sum()
    return f"{count:,} of {len(table):,} {things} {'is' if count == 1 else 'are'} significant"


def conclude(
    result: Result,
    tested: TestedFeatures,
    clearest: Sequence[Clearest],
    count: str,
    detectable: Array,
    path_of: Callable[..., Path],
    **where: Any,
) -> None:
    """Add a test's finding, its entry in the summary, and the tables of its clearest results.

    `count` says how many results are significant, if there are several. `detectable` has each
    feature's smallest detectable effect. `path_of(table=...)` names a file, and `where` has the
    summary's keys for the atlas or space.
    """
    test, summary = tested.test, tested.test.summary(tested.fits) | where
    scope = ", ".join(filter(None, [where.get("Atlas"), test.name]))
    lowest, why = lowest_flip_p(test.design.families), "everyone has the same value"
    p_name = "family-wise p" if count or len(tested.fits) > 1 else "p"
    finding = Finding(test.claim, count, 1.0, lowest, p_name, why, scope, topic=test.name)
    if test.tail:
        planned = (
            f", with the {'positive' if test.tail > 0 else 'negative'} effect that was planned"
        )
        finding = replace(
            finding, claim=test.claim + planned, lowest_p=lowest / 2, p_name=f"one-sided {p_name}"
        )
    details: list[str] = []
    if clearest:
        best = clearest[0]
        effect = effect_on(best.mean_of(tested.values), tested.fits[best.contrast])
        name, higher = direction(test.design, best.contrast, effect["effect"])
        evidence = count + f"; the clearest is {best.place}, where " * bool(count)
        evidence += f"the effect{name} on {test.measure.unit} is {with_interval(effect)}{higher}"
        numbers = [("Overall", count), ("Clearest result", best.place)] * bool(count)
        numbers += [("Contrast", name.removeprefix(" (").removesuffix(")"))] * bool(name)
        numbers += [(f"Effect on {test.measure.unit}", with_interval(effect) + higher)]
        finding = replace(finding, evidence=evidence, p=best.p, numbers=numbers)
        sign = test.tail or np.sign(effect["effect"])
        held_out = true_size.on_held_out_people(tested, len(best.columns), sign)
        details.append(true_size.describe_held_out(tested, held_out))
        if held_out and not test.sample.balance.untestable():
            summary["HeldOut"] = held_out
        if best.p < ALPHA:
            values = best.mean_of(tested.values)
            details.insert(0, Caveat(earlier_difference(test.design, best.contrast, values)))
            size = max(sign * (held_out or effect)["effect"], 1e-12) * sign
            details.append(Caveat(true_size.describe_global_shift(tested, best, size)))
    if finding.p >= ALPHA > finding.lowest_p:
        details.append(true_size.describe_detectable(tested, detectable))
    result.findings.append(replace(finding, details=tuple(details)))
    result.outputs += own_values(path_of, test.design, clearest, tested.values)
    result.outputs.append(members_table(path_of(table="clearest"), clearest, tested.labels))
    result.notes += tested.notes
    result.summary["Tests"] = [summary]
