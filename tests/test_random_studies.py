"""The generator of random null studies, on simulated sources."""

import numpy as np
import pytest

from benchmarks.validity import sources
from benchmarks.validity.random_studies import real, run_studies
from benchmarks.validity.random_studies.outcome import FACTS
from benchmarks.validity.random_studies.people import draw_people
from benchmarks.validity.random_studies.plan import draw_plan
from benchmarks.validity.random_studies.rates import null_rows
from bids_fc.features.catalogue import all_measures
from bids_fc.study import ANALYSES

PLANS = [draw_plan(seed) for seed in range(1000)]


@pytest.fixture
def simulated(monkeypatch):
    monkeypatch.delenv("BIDS_FC_TEST_DATA", raising=False)
    monkeypatch.setitem(sources.SHAPES, real.REGIONS, ("rest", 30, 176, 30))
    yield
    sources.source.cache_clear()
    real.real_confounds.cache_clear()


def test_every_measure_analysis_and_factor_is_reached():
    offered = {(each, name) for name, m in all_measures().items() for each in m.analyses}
    assert {(plan.analysis, plan.measure) for plan in PLANS if plan.measure} == offered
    untested = {"granger", "maps", "graph", "dynamics", "reliability", "robustness"}
    assert set(ANALYSES) - {plan.analysis for plan in PLANS} == untested
    assert {factor for plan in PLANS for factor in plan.tied} == set(FACTS)
    assert all(plan.is_balanced != bool(plan.tied) for plan in PLANS)


def test_a_seed_gives_one_study(simulated):
    small = [plan for plan in PLANS if plan.people < 10 and plan.analysis == "glm"]
    seeds = [next(p.seed for p in small if p.measure == m) for m in ("correlation", "gppi")]
    first, again = (run_studies(seeds, processes=1).drop(columns="seconds") for _ in range(2))
    assert first.equals(again)
    assert first["p"].between(0, 1).all(), list(first["sentence"])
    assert next(null_rows(first)).what.startswith("Simulated")


def test_a_factor_is_the_effect_once_the_only_exception_is_left_out():
    plan = draw_plan(6_000_326)
    people = draw_people(np.random.default_rng([plan.seed, 1]), plan)
    names, tr = people.table["participant_id"], people.levels["tr"]
    changes = tr[:, 0] != tr[:, 1]
    assert (~changes).sum() == 1
    assert people.separating(plan, names) == []
    assert people.separating(plan, names[changes]) == ["tr"]
