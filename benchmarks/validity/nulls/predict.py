from unittest.mock import patch

import numpy as np

from benchmarks.validity.nulls.groups import two_groups
from benchmarks.validity.sources import scattered, source

REGIONS, BOTH = 24, ("group", "score")


def predict(people, score, what="", cohort=None, columns=None, targets=("score",), **settings):
    """The group is the score's top third."""
    group = np.where(score > np.quantile(score, 2 / 3), "b", "a")
    study = two_groups(people, 0, group=group, score=score, **columns or {})
    settings = {"targets": targets, "permutations": 39} | (settings or {"folds": 5, "repeats": 1})
    # The learning curve has no p, and would take a fifth of the time.
    with patch("bids_fc.analyses.predict.group.learning_curve", return_value=()):
        scores = study.analyse("predict", predict=settings, cohort=cohort or {}).tables["scores"]
    return {
        f"`predict`{what}, a {row.target}": row.p
        for row in scores.groupby("target").head(1).itertuples()
    }


def of_sites(rng, count=80):
    everyone = source("abide-sites")
    sites = everyone.people["site"]
    chosen = rng.permutation(np.flatnonzero(sites.isin(sites.value_counts().index[:5])))[:count]
    regions = rng.permutation(200)[:REGIONS]
    return [everyone.series[k][:, regions] for k in chosen], everyone.people.iloc[chosen]


def length(rng):
    volumes = rng.integers(90, 177, 60)
    people = [each[:n] for each, n in zip(source("abide").pick(rng, 60, 40), volumes, strict=True)]
    return (
        predict(people, volumes + rng.normal(0, 5, 60))
        # These two may escape the check that calls for windows.
        | predict(people, volumes + rng.normal(0, 80, 60), " of what weakly follows length")
        | predict(people, np.abs(volumes - 133) + rng.normal(0, 5, 60), " of extreme lengths")
    )


def censoring(rng):
    """The target follows real motion, which is a covariate; or else the share that is censored."""
    people, facts = of_sites(rng)
    motion = facts["motion"].to_numpy()
    score = motion + rng.normal(0, motion.std(), len(motion))
    runs = [{"series": each, "fd": fd} for each, fd in zip(people, motion, strict=True)]
    shares = rng.uniform(0, 0.3, 60)
    censored = [
        {"series": each, "kept": scattered(rng, 176, share)}
        for each, share in zip(source("abide").pick(rng, 60, REGIONS), shares, strict=True)
    ]
    return predict(
        runs, score, " of what follows motion", {"covariates": ["mean_fd"]}, None, BOTH
    ) | predict(censored, shares + rng.normal(0, 0.03, 60))


def group_size(rng):
    return predict(source("abide").pick(rng, 60, REGIONS), rng.lognormal(size=60), targets=BOTH)


def site(rng):
    people, facts = of_sites(rng)
    sites = np.unique(facts["site"], return_inverse=True)[1]
    score, columns = (
        rng.normal(size=5)[sites] + rng.normal(size=len(sites)),
        {"site": facts["site"].to_numpy()},
    )
    return predict(people, score, "", {"covariates": ["site"]}, columns, BOTH) | predict(
        people, score, " of a new site", None, columns, hold_out="site"
    )


def family(rng):
    people, families = source("cloudy").twins(rng, 40, REGIONS)
    return predict(
        people, rng.normal(size=40)[families], "", {"family": "family"}, {"family": families}
    )


STUDIES = [length, censoring, group_size, site, family]
