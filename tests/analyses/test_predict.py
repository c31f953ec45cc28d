import shutil

import numpy as np
import pytest

from bids_fc.dataset.outputs.stored import read_frame
from bids_fc.errors import BidsFcError
from tests.datasets import Dataset
from tests.memory import Memory

INDEX = np.arange(48)


def coupled(rng, strength, volumes=80):
    series = rng.normal(size=(volumes, 6))
    series[:, 1] += strength * series[:, 0]
    return series


@pytest.fixture
def study(rng):
    study, score = Memory(), rng.uniform(-1, 1, 48)
    for person in INDEX:
        study.add(person, coupled(rng, score[person], 10 if person == 47 else 80 + person))
    study.people(
        score=np.where(INDEX == 0, np.nan, score),
        stage=np.array(["a", "b", "c"])[np.digitize(score, [-0.33, 0.33])],
        site=np.array(list("xyz"))[INDEX % 3],
        country=np.where(INDEX % 3, "here", "there"),
        proxy=score + 0.01 * rng.normal(size=48),
        same=1,
        rare=np.where(INDEX < 2, "yes", "no"),
        few=np.where(INDEX < 4, INDEX, np.nan),
    )
    return study


def predict(study, cohort=None, **settings):
    return study.analyse("predict", predict={"permutations": 99} | settings, cohort=cohort or {})


@pytest.mark.parametrize("scheme", [{"repeats": 2}, {"hold_out": "site"}, {"test": {"site": "x"}}])
def test_several_targets_are_predicted_each_in_the_people_who_have_it(study, scheme):
    tables = predict(study, targets=["score", "stage"], **scheme).tables
    assert (tables["scores"]["p"] == 0.01).all()
    assert tables["scores"].query("metric == 'r2'")["value"].item() > 0.6
    left_out = tables["sample"].query("included == 0").groupby("test")["participant_id"].agg(set)
    assert left_out.to_dict() == {"score": {"sub-0000", "sub-0047"}, "stage": {"sub-0047"}}
    top = tables["edges"].query("target == 'score'").nlargest(1, "pattern")
    assert top[["region_a", "region_b"]].to_numpy().tolist() == [["r0", "r1"]]


def test_connectivity_adds_nothing_to_a_covariate_that_is_the_target(study):
    tables = predict(
        study, {"covariates": ["proxy", "site"]}, targets=["score"], hold_out="site"
    ).tables
    r2 = tables["scores"].query("metric == 'r2'").set_index("features")
    assert r2["value"]["covariates"] > 0.99
    assert abs(r2["value"]["connectivity"]) < 0.15
    assert tables["gain"]["p"].item() > 0.05


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"targets": "same"}, "same is the same for everyone"),
        ({"targets": "rare"}, "too few people in the sample have rare = yes"),
        ({"targets": "few"}, "too few people"),
        ({"targets": "country", "hold_out": "site"}, "decided by site"),
        ({"targets": "Site", "hold_out": "site"}, "cannot be the column that is held out"),
        ({}, "nothing to predict"),
    ],
)
def test_what_cannot_be_predicted_is_refused(study, settings, message):
    with pytest.raises((BidsFcError, ValueError), match=message):
        predict(study, **settings)


def test_a_saved_model_gives_the_same_predictions_elsewhere(tmp_path, cli, rng):
    data, score = Dataset(tmp_path, cli), np.tile(np.linspace(-1, 1, 8), 2)
    facts = {
        "cohort": np.repeat(["old", "new"], 8),
        "age": rng.integers(20, 60, 16),
        "sex": list("mffm") * 4,
    }
    for name, own in zip(
        data.people(score=score, sign=np.where(score > 0, "+", "=-"), **facts), score, strict=True
    ):
        data.add(f"{name}_task-rest", coupled(rng, own))
    start = (
        '[cohort]\ncovariates = ["age", "sex"]\n[predict]\npermutations = 20\ntest = { cohort = '
        '"new" }\n'
    )
    data.study(start + 'targets = ["score", "sign"]')
    data.both(reports=True)
    trained = shutil.copytree(data.output / "group/predict", tmp_path / "trained")
    data.study(start + 'model = "trained/atlas-Six_model.tsv"')
    data.run("group", reports=True)
    for name, column in (("scores", "value"), ("predictions", "decision")):
        expected = read_frame(trained / f"atlas-Six_{name}.tsv")[column]
        np.testing.assert_allclose(data.table(f"atlas-Six_{name}.tsv")[column], expected, atol=1e-5)
    data.people(**facts)
    data.run("group", reports=True)
    np.testing.assert_allclose(
        data.table("atlas-Six_predictions.tsv")["decision"], expected, atol=1e-5
    )
    model = trained / "atlas-Six_model.tsv"
    model.write_text("".join(model.read_text().splitlines(True)[:-1]))
    assert "weights of sign are missing" in data.run("group", code=65).err


def test_scans_that_differ_only_in_length_are_never_cut(study):
    lengths = [len(runs[0].data) for runs in study.runs.values()]
    study.people(length=lengths)
    used = predict(study, targets=["length"], repeats=1).tables["sample"]["volumes_used"]
    assert used.tolist() == [*lengths[:-1], 0]


@pytest.mark.parametrize(
    ("volumes", "window"),
    [((60, 180, 60, 180), 180), ((60, 60, 180, 180), 60), ((60, 180, 120, 120), 60)],
)
def test_whole_scans_are_used_unless_length_goes_with_the_target(rng, volumes, window):
    study = Memory()
    for person in INDEX:
        study.add(person, coupled(rng, 0, volumes[person % 4]))
    study.people(group=np.where(INDEX % 4 < 2, "a", "b"))
    methods = predict(study, targets=["group"], repeats=1).methods
    assert ("whole scans" if window == 180 else f"windows of {window} volumes") in methods
