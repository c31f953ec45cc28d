"""Null studies for the tests that a random study does not judge: it takes one finding of each.

Most are cut from public series with random labels. They are not denoised.
"""

import logging
import warnings

import numpy as np
import pandas as pd

from benchmarks.measure import Row, false_positives, share, simulate
from benchmarks.validity.sources import source
from bids_fc.analyses.foci.behaviour import correlate_score
from bids_fc.analyses.qda.accuracy import as_participant
from bids_fc.features.extraction import extract_features
from bids_fc.features.measures.correlation import CORRELATION
from bids_fc.methods import linear_test
from bids_fc.methods.arrays import zscore
from bids_fc.methods.compute import Compute
from bids_fc.methods.connectivity import fisher, pearson
from bids_fc.methods.pca import principal_components
from bids_fc.methods.qda.discriminant import Discriminant
from bids_fc.methods.qda.voxelwise import voxel_test
from bids_fc.sample.exchangeable_samples import select_groups
from bids_fc.signals.rows import evened, volumes_of
from bids_fc.simulate.scanner import autocorrelated
from tests.memory import Memory

STUDIES, DECODING_STUDIES = 200, 1000


def blocks(labels, length, volumes):
    """The conditions a and b, from a label of 0 or 1 for each block."""
    block = np.arange(volumes) // length
    label = np.append(labels, -1)[np.minimum(block, len(labels))]
    return {name: (block + 1) * (label == k) for k, name in enumerate("ab")}


def two_groups(rng, first, spread):
    """People of `abide` whose Fisher z lies `spread` (people, regions, regions) times as far from
    the mean. All are then shrunk alike, to stay correlations.
    """
    people, study = source("abide").pick(rng, *spread.shape[:2]), Memory()
    z = np.array([fisher(pearson(each)) for each in people])
    for person, target in enumerate(
        np.tanh(0.3 * (z.mean(axis=0) + spread * (z - z.mean(axis=0))))
    ):
        np.fill_diagonal(target, 1)
        values, vectors = np.linalg.eigh(target)
        white = np.linalg.qr(people[person] - people[person].mean(axis=0))[0]
        study.add(person, white @ (vectors * np.sqrt(np.maximum(values, 1e-3))).T)
    study.people(group=np.where(np.arange(len(people)) < first, "a", "b"))
    return study


def decoding(rng):
    """Each scan is cut into three tasks, in a random order and from a random point."""
    study, lengths = Memory(), {"a": 80, "b": 60, "c": 36}
    for person, whole in enumerate(source("abide").pick(rng, 20, 20)):
        series = np.roll(whole, rng.integers(len(whole)), axis=0)
        for task in rng.permutation(list(lengths)):
            own, series = np.split(series, [lengths[task]])
            study.add(person, own, task)
    study.people(cohort=["old"] * 8 + ["new"] * 12)
    settings = {"conditions": ["a", "b"], "novel": "c", "test": {"cohort": "new"}}
    tables = study.analyse("decoding", decoding=settings | {"permutations": 40}).tables
    novel, fits = (
        tables[name].query("classifier == 'linear' and evaluation == 'test'")["p"].iloc[0]
        for name in ("novel", "fits")
    )
    return novel, fits, tables["contrasts"]["p_fdr"].min()


def isn_dynamics(rng):
    """A film from a random point on, with a response to each block left in."""
    study, film = Memory(), np.roll(source("forrest").pick(rng, 15, 20), rng.integers(451), axis=1)
    for person, series in enumerate(film + np.sin(np.arange(451) % 6 / 2)[:, None]):
        study.add(person, series, "film", **blocks(np.arange(75) % 2, 6, 451))
    trends = study.analyse("isn", isn={"permutations": 40, "dynamic": True}).tables["trends"]
    return [trends["p"][trends["condition"] == name].iloc[0] for name in ("a", "a-b")]


def qda_beside_an_effect(rng):
    """The last 120 voxels have the effect, and one condition is three times as long."""
    people, maps, volumes = [], [], 160
    for whole in source("sherlock").series:
        claims = blocks(np.roll([0, 0, 0, 1] * 2, rng.integers(8)), 20, volumes)
        sources = autocorrelated(rng, (volumes, 2), 0.6)
        sources[:, 1] = np.where(claims["a"] > 0, sources @ [0.96, 0.28], sources[:, 1])
        planted = np.repeat(sources, 60, axis=1) + 0.5 * rng.normal(size=(volumes, 120))
        series = np.hstack([np.roll(whole, rng.integers(len(whole)), axis=0)[:volumes], planted])
        run = Memory().add(0, series, "film", 1.5, **claims)
        table = evened(volumes_of(run, ["a", "b"]).reset_index(drop=True), run.tr)
        data = series[table["volume"]]
        for rows in table.groupby(["condition", "piece"]).indices.values():
            data[rows] = zscore(data[rows])
        reduced = principal_components(data)
        people.append(as_participant(table, reduced.series, "a"))
        maps.append(reduced.maps)
    model = Discriminant(people, np.vstack(maps), None)
    return [voxel_test(model, 100, Compute(rng.integers(2**31))).p_fwe[:-120].min()]


def foci_with_a_noisy_region(rng):
    spread = np.ones((70, 14, 14))
    spread[60:], spread[60:, 0], spread[60:, :, 0] = 1.5, 6, 6
    settings = {"measures": ["correlation"], "permutations": 200, "restarts": 1}
    study = two_groups(rng, 60, spread)
    tables = study.analyse("foci", foci=settings, cohort={"group": "group"}).tables
    return tables["foci"]["p_fwe"].min(), min(tables["pairs"]["p_fdr"], default=1)


def foci_behaviour(rng):
    is_noisy = np.arange(120) >= 90
    study = two_groups(rng, 90, np.where(is_noisy, 1.5, 1)[:, None, None] * np.ones((30, 30)))
    inputs = study.inputs(cohort={"group": "group"})
    sample = select_groups(inputs, None, (), check=lambda sample: None)
    edges = extract_features(sample, CORRELATION, sample.regions("A"), inputs.compute).values
    score = pd.Series(rng.normal(size=120) * np.where(is_noisy, 12, 3), name="score")
    return [correlate_score(pd.DataFrame(edges[:, :12]), score, 1, sample, notes=[])["p"].min()]


def glm_of_skewed_features(rng, sizes, spread):
    group = np.repeat([1, 0], sizes)
    values = (rng.exponential(size=(len(group), 28)) - 1) * np.where(group, spread, 1)[:, None]
    design = np.column_stack([group, np.ones(len(group))])
    return linear_test(values, design, [1, 0], None, 199, rng.integers(2**31)).p_fwe.min() - 1e-9


TESTS = {
    decoding: (
        "`decoding`, the novel state; tasks of 80, 60 and 36 volumes",
        "the same; its fit scores",
        "the same; any cell at FDR",
    ),
    isn_dynamics: (
        "`isn`, a trend with an evoked response left in",
        "the same; the difference of two trends",
    ),
    qda_beside_an_effect: ("`qda`, any other voxel beside a true effect",),
    foci_with_a_noisy_region: (
        "`foci`, any focus; 10 with six times the SD at one region against 60",
        "the same; any path at FDR",
    ),
    foci_behaviour: ("`foci`, behaviour; 30 of 120 are noisier in paths and score",),
}


def quietly(rng, study):
    logging.getLogger("bids_fc").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        return study(rng)


def rows():
    for study, names in TESTS.items():
        count = DECODING_STUDIES if study is decoding else STUDIES
        for name, p in zip(names, simulate(quietly, count, study).T, strict=True):
            yield false_positives(name, p)
    for sizes, spread, what in (
        ((8, 24), 1, "`glm`, 28 exponential features; 8 against 24"),
        ((30, 90), 1, "the same; 30 against 90"),
        ((25, 25), 2, "the same; 25 with twice the SD against 25"),
    ):
        p = simulate(glm_of_skewed_features, 1000, sizes, spread, first=100_000)
        yield false_positives(what, p)
    p = simulate(glm_of_skewed_features, 1000, (8, 24), 2, first=100_000)
    yield Row(
        "Null: the same; 8 with twice the SD against 24, a known limit", f"{share(p)} of {len(p)}"
    )
