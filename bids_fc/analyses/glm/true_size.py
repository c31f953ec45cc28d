"""How large a finding's effect really is: on held-out people, and beside a global shift."""

from dataclasses import replace

import numpy as np

from bids_fc.analyses.glm.clearest import Clearest
from bids_fc.analyses.glm.tested_features import TestedFeatures
from bids_fc.errors import DataError, counted
from bids_fc.features import Edges
from bids_fc.methods.arrays import Array
from bids_fc.methods.glm.held_out import held_out_effect
from bids_fc.results import with_interval
from bids_fc.results.findings import Labelled
from bids_fc.settings import ALPHA

Effect = dict[str, float]


def on_held_out_people(tested: TestedFeatures, count: int, sign: float) -> Effect | None:
    """Return the effect on so many features that other people chose, with the finding's sign.

    There is none if nothing was chosen, or if a fifth of the people cannot be spared.
    """
    compute, fits = tested.test.sample.inputs.compute, tested.fits.values()
    if len(fits) * tested.values.shape[1] == 1:
        return None
    contrasts = [(fit.model, fit.outcome(tested.values, compute)) for fit in fits]
    try:
        estimate = held_out_effect(contrasts, count, compute.seed)
    except DataError:
        return None
    estimate = replace(estimate, effect=sign * estimate.effect)
    return {name: float(column[0]) for name, column in estimate.columns("p").items()}


def describe_held_out(tested: TestedFeatures, held_out: Effect | None) -> str:
    """The contrast is chosen afresh too, so it may be another than the finding's."""
    if not held_out:
        return ""
    return Labelled(
        "The clearest of many tends to be inflated. Chosen in some people and measured in others, "
        f"the effect{' of the clearest contrast' * (len(tested.fits) > 1)} is "
        f"{with_interval(held_out)}."
    ).under("Held-out effect")


def describe_global_shift(tested: TestedFeatures, best: Clearest, size: float) -> str:
    """Name a shift of all features together, if it is evident and at least half of `size`.

    A large pair of networks would pass for one by itself, and so would an effect that fills a mask.
    """
    space, used = tested.features.space, tested.outside(best.columns[0])
    is_signless = isinstance(space, Edges) and space.is_antisymmetric
    is_masked, has_states = tested.test.settings.mask, tested.features.states is not None
    if used.sum() < 2 or is_signless or is_masked or has_states:
        return ""
    means = tested.single_values.mean(axis=1, dtype=float, where=used)
    shift = tested.fits[best.contrast].estimate(means[:, None])
    if not shift.p[0] < ALPHA or shift.effect[0] * np.sign(size) < abs(size) / 2:
        return ""
    effect = {name: column[0] for name, column in shift.columns().items()}
    return (
        f"Most of it is a global shift: over {'all' if used.all() else 'the other'} "
        f"{counted(used.sum(), space.noun)}, the effect is {with_interval(effect)}."
    )


def describe_detectable(tested: TestedFeatures, detectable: Array) -> str:
    """Say what a null finding rules out, from the smallest detectable effect of each feature."""
    if np.isnan(detectable).all():
        return ""
    where = f" in a typical {tested.noun}" * (len(detectable) > 1)
    is_of_many = tested.level in ("components", "regions", "voxels")
    unit = "".join(
        f" per unit of {factor.name}"
        for factor in tested.test.design.factors
        if not factor.is_labels
    )
    return Labelled(
        f"The smallest effect that this study could have detected{where}, with a power of 80%, is "
        f"{np.nanmedian(detectable):.2g}{unit}{'; a widespread one could be smaller' * is_of_many}."
    ).under("Detectable effect")
