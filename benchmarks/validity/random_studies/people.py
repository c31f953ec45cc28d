"""A study's people: their columns, and the level of every factor in each of their conditions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from benchmarks.validity.random_studies.designs import draw_visits
from benchmarks.validity.random_studies.plan import ASIDE, OF_PEOPLE, TIED, pick
from benchmarks.validity.random_studies.protocol import CONDITIONS

# These are on or off. Any other factor lies between 0 and 1.
SWITCHES = ("tr", "runs", "site", "diagnosis")


@dataclass(frozen=True)
class People:
    """
    Attributes
    ----------
    table : participants.tsv.
    visits : (people, conditions) for each column that differs by session.
    effect : (people, conditions), from 0 to 1: the pattern that the test looks for.
    levels : the same for each factor that varies.
    between : (people,), the part of the effect that lies between people.
    """

    table: pd.DataFrame
    visits: dict
    effect: np.ndarray
    levels: dict
    between: np.ndarray

    def separating(self, plan, tested):
        """The factors whose levels alone tell the effect's sides apart, in these participants."""
        rows = self.table["participant_id"].isin(tested).to_numpy()
        if plan.scheme == "test":
            # p comes from the test cohort, so a factor that separates the sides there is enough.
            rows = rows & (self.table["cohort"] == "new").to_numpy()
        sides = self.between[rows], self.effect[rows]
        return [
            name for name in plan.tied if _separates(plan, name, self.levels[name][rows], *sides)
        ]

    def by_session(self):
        """`visits` as a table."""
        sessions = CONDITIONS[: self.effect.shape[1]]
        rows = pd.MultiIndex.from_product(
            [self.table["participant_id"], list(sessions)], names=["participant_id", "session_id"]
        )
        return pd.DataFrame({k: v.ravel() for k, v in self.visits.items()}, rows).reset_index()


def draw_people(rng, plan):
    table = _draw_table(rng, plan)
    between, aside = _patterns(table, plan)
    if plan.scheme == "test":
        table["cohort"] = np.where(table["family"] % 5 < 2, "new", "old")
        if not plan.is_balanced and rng.random() < 0.5:
            # Factors then go with the effect in the test cohort alone.
            between = np.where(table["cohort"] == "new", between, rng.permutation(between))
    shape = plan.people, plan.conditions
    first = np.broadcast_to(np.arange(plan.conditions) == 0, shape) * 1.0
    of_person, visits = np.broadcast_to(between[:, None], shape), draw_visits(rng, plan)
    effect = _by_condition(plan, of_person, first, visits)
    aside = first if plan.is_paired else np.broadcast_to(aside[:, None], shape)
    levels = {}
    for name, how in plan.factors.items():
        pattern = aside if how == ASIDE else of_person if name in OF_PEOPLE else effect
        strength = min(rng.uniform(0.5, 1.3), 1) if how in (ASIDE, TIED) else 0
        levels[name] = _draw_levels(rng, plan, name, pattern, strength)
        while (
            how != TIED
            and name in SWITCHES
            and _separates(plan, name, levels[name], between, effect)
        ):
            levels[name] = _draw_levels(rng, plan, name, pattern, strength)
    if "site" in levels:
        table["site"] = np.where(levels["site"][:, 0], "north", "south")
        if "tr" not in levels and not plan.is_intersubject and rng.random() < 0.3:
            levels["tr"] = levels["site"]
    if "diagnosis" in levels:
        table["diagnosis"] = np.where(levels["diagnosis"][:, 0], "patient", "control")
    return People(table, visits, effect, levels, between)


def _draw_table(rng, plan):
    """Relatives share their arm, and much of their score."""
    count = plan.people
    sizes = rng.choice([1, 2, 2], count) if plan.has_families else np.ones(count, int)
    family = np.repeat(np.arange(count), sizes)[:count]
    families = family.max() + 1
    fewest = min(
        (4, 6, 14)[plan.effect.count("*")] + 3 * plan.may_lose_people, families // plan.groups
    )
    shares = rng.dirichlet(np.full(plan.groups, pick(rng, 1, 30)))
    arms = np.repeat(
        np.arange(plan.groups), fewest + rng.multinomial(families - fewest * plan.groups, shares)
    )
    order = rng.permutation(families)[family]
    score = rng.normal(size=families)[family] + 0.5 * rng.normal(size=count)
    return pd.DataFrame(
        {
            "participant_id": [f"sub-{k:03d}" for k in range(count)],
            "family": family,
            "arm": np.array(["drug", "placebo", "therapy"])[arms[order]],
            "sex": np.array(["female", "male"])[order % 2],
            "score": pick(rng, score, score, np.exp(0.7 * score)).round(4),
            "wave": np.where(order % 7 < 6, "main", "pilot"),
            "age": rng.uniform(18, 60, count).round(1),
        }
    )


def _patterns(table, plan):
    """Each person's place on the effect, and on a main effect that an interaction leaves out."""
    treated, female = (table["arm"] == "drug").to_numpy(), (table["sex"] == "female").to_numpy()
    rank = (rankdata(table["score"]) - 0.5) / len(table)
    patterns = {"": np.ones(len(table)), "arm": treated, "score": rank, "arm*sex": treated & female}
    patterns |= {"score*score": (2 * rank - 1) ** 2, "arm*change(symptom)": treated}
    patterns |= {"arm*sex*score": np.where(treated & female, rank, 0.5)}
    patterns |= dict.fromkeys(("change(symptom)", "change(pill)"), patterns[""])
    return 1.0 * patterns.get(plan.effect, np.where(treated, rank, 0.5)), 1.0 * treated


def _by_condition(plan, of_person, first, visits):
    """The pattern (people, conditions) that the test looks for."""
    match plan.design:
        case "baseline":
            return of_person * (1 - first)
        case "crossover":
            return 1.0 * (visits["pill"] == "verum")
        case "change score":
            rank = (rankdata(visits["symptom"]).reshape(first.shape) - 0.5) / first.size
            return np.where(of_person, rank, 0.5)
    return of_person * first if plan.is_paired and plan.design != "mean of visits" else of_person


def _draw_levels(rng, plan, name, pattern, strength):
    is_steady = name in OF_PEOPLE or name == "tr" or rng.random() < 0.5
    chance = np.broadcast_to(
        rng.random((plan.people, 1 if is_steady else plan.conditions)), pattern.shape
    )
    if name in SWITCHES:
        return 1.0 * (chance < strength * pattern + (1 - strength) / 2)
    levels = strength * pattern + (1 - strength) * chance
    if name == "length" and plan.shares_timing:
        # One timing for all would turn a chance difference between conditions into a confound.
        return np.broadcast_to(levels[0] if strength else levels[0, 0], pattern.shape)
    return levels


def _separates(plan, name, levels, between, effect):
    """Whether two sides of the effect have no level of a factor in common."""
    if plan.design in ("crossover", "change score"):
        return bool((levels == effect).all())
    change = levels[:, 0] - levels[:, 1] if plan.is_paired else None
    if plan.design in ("baseline", "mean of visits"):
        change = levels[:, 1]
    if not plan.effect:
        return bool((change > 0).all() or (change < 0).all())
    values = change if plan.is_paired and name not in OF_PEOPLE else levels[:, 0]
    if len(np.unique(between)) > 2:
        return False
    low, high = values[between == 0], values[between == 1]
    if not (low.size and high.size):
        return False
    return bool(low.min() > high.max() or high.min() > low.max())
