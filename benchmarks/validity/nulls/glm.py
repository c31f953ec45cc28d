import numpy as np

from benchmarks.validity.nulls.groups import two_groups
from benchmarks.validity.sources import recoloured, scattered, source
from tests.memory import Memory

REGIONS = 24


def glm(study, what="", cohort=None, **test):
    settings = {"permutations": 99, "tests": {"T": {"effect": "group"} | test}}
    results = study.analyse("glm", glm=settings, cohort=cohort or {})
    levels = ("edges", "networks", "regions", "components")
    return {
        f"`glm`{what}, {level}": results.tables[f"desc-T_{level}"]["p_fwe"].min()
        for level in levels
    }


def length(rng):
    people = source("abide").pick(rng, 60, REGIONS)
    study = two_groups([each[: 60 if k < 15 else 176] for k, each in enumerate(people)], 15)
    partial = glm(study, measure="partial")["`glm`, networks"]
    return glm(study) | {"`glm` of partial correlation, networks": partial}


def censoring(rng):
    people = source("abide").pick(rng, 60, REGIONS)
    return glm(
        two_groups(
            [
                {"series": each, "kept": scattered(rng, 176, 0.4 * (k < 15))}
                for k, each in enumerate(people)
            ],
            15,
        )
    )


def variance(rng):
    """The slope of a score is the same, zero, in a small noisy group and a large one."""
    spread = np.where(np.arange(80) < 15, 2, 1)[:, None, None]
    study = two_groups(
        recoloured(source("abide").pick(rng, 80, REGIONS), spread), 15, score=rng.normal(size=80)
    )
    return glm(study) | glm(study, " of an interaction", effect="group*score")


def group_size(rng):
    """Before and after are the two halves of a scan, in a random order."""
    study = Memory()
    for person, series in enumerate(source("abide").pick(rng, 50, REGIONS)):
        for task, half in zip(rng.permutation(["pre", "post"]), np.split(series, 2), strict=True):
            study.add(person, half, task)
    study.people(group=np.where(np.arange(50) < 10, "a", "b"))
    paired = {"conditions": ["post", "pre"]}
    return glm(study, " of pre and post", effect=None, **paired) | glm(
        study, " of change by group", **paired
    )


def family(rng):
    people, families = source("cloudy").twins(rng, 30, REGIONS)
    groups = rng.permutation(["a", "b"] * 15)[families]
    return glm(two_groups(people, 0, group=groups, family=families), cohort={"family": "family"})


STUDIES = [length, censoring, variance, group_size, family]
