"""What bids-fc-init finds in a dataset, and what it makes of that."""

import re
import tomllib
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from bids_fc.cli.init import main as init
from bids_fc.sample import Variable
from bids_fc.study import Study
from bids_fc.workflows.draft_cohort import guess_cohort
from tests.datasets import write

BLOCKS = [(40 * k, 25, ["Face", "house", "face", "house"][k]) for k in range(4)] + [(30, 1, "key")]


def add_series(data, *names, folder="mine"):
    root = data.raw / "derivatives" / folder
    write(root / "timeseries.json", {"RepetitionTime": 2})
    for name in names:
        table = pd.DataFrame(data.rng.normal(size=(80, 4)), columns=list("pqrs"))
        write(root / f"{name}_timeseries.tsv", table)
    return root


def drafted(data, capsys):
    """The text, and its study with all proposals. Any choice of them must be valid."""
    capsys.readouterr()
    assert init([str(data.raw)]) == 0
    text = capsys.readouterr().out
    parts = text.split("\n\n")
    proposals = [k for k, part in enumerate(parts) if "\n# " in part]
    for count in range(len(proposals) + 1):
        for chosen in combinations(proposals, count):
            own = [re.sub(r"(?m)^# ", "", p) if k in chosen else p for k, p in enumerate(parts)]
            study = Study.model_validate(tomllib.loads("\n".join(own)))
    return text, study


def guessed(**columns):
    return guess_cohort(
        [Variable(name, pd.Series(own), isinstance(own[0], str)) for name, own in columns.items()]
    )


@pytest.mark.parametrize(
    ("first", "second", "has_events"),
    [("pre", "post", False), ("m6", "m12", False), ("before", "after", True)],
)
def test_no_proposal_pools_sessions(data, capsys, first, second, has_events):
    names = data.people(
        split_half=["train"] * 14 + ["test"] * 6,
        kind=["a", "b"] * 10,
        site=list("ppqq") * 5,
        iq=90 + np.arange(20),
    )
    add_series(data, *(f"{name}_ses-{ses}_task-x" for name in names for ses in (first, second)))
    if has_events:
        data.events("task-x", *BLOCKS)
    _, study = drafted(data, capsys)
    assert all(condition.session for condition in study.conditions.values())
    assert {name: test.conditions for name, test in study.glm.tests.items()} == {
        "groups": (first,),
        "score": (first,),
        "change": (second, first),
        "outcome": (second, first),
    } | ({"events": ("house", "Face")} if has_events else {})
    assert (study.predict.targets, study.predict.condition) == (("iq",), first)
    assert study.robustness.leave_out == "site"
    assert study.predict.test == study.decoding.test == {"split_half": ("test",)}
    assert study.isn.conditions == (("Face", "house") if has_events else (first, second))


def test_a_file_with_sessions_and_events_runs(data, capsys):
    names = data.people(age=20 + np.arange(6))
    root = add_series(data, *(f"{name}_ses-{ses}_task-x" for name in names for ses in "12"))
    data.events("task-x", *BLOCKS)
    data.file.write_text(drafted(data, capsys)[0])
    data.both("-d", f"timeseries={root}")


@pytest.mark.parametrize("visits", [1, 2])
def test_sessions_named_by_date_are_no_conditions(data, capsys, visits):
    names = data.people(group=["a", "b"] * 3)
    add_series(data, *(f"{n}_ses-2020{n[4:]}0{k}_task-x" for n in names for k in range(visits)))
    text, study = drafted(data, capsys)
    assert not study.conditions
    assert ("would pool" in text) == (study.glm is None) == (visits == 2)


def test_ready_made_series_are_found(data, capsys):
    root = add_series(data, "sub-01")
    assert f"bids-fc with -d timeseries={root}" in drafted(data, capsys)[0]
    add_series(data, "sub-01", folder="other")
    assert init([str(data.raw)]) == 2
    assert "Choose one with -d timeseries=" in capsys.readouterr().err
    data.add("sub-01_task-rest")
    text, _ = drafted(data, capsys)
    assert text.count("bids-fc-init with -d timeseries=") == 2


def test_cifti_runs_are_found(data, capsys):
    image = data.add("sub-01_task-rest")
    write(image.with_name("sub-01_task-rest_space-fsLR_den-91k_bold.dtseries.nii"), "unread")
    assert ".dlabel.nii" in drafted(data, capsys)[0]
    image.unlink()
    assert init([str(data.raw)]) == 65
    assert ".dlabel.nii" in capsys.readouterr().err


def test_blocks_are_compared_and_all_events_regressed(data, capsys):
    for name in data.people(age=20 + np.arange(6)):
        data.add(f"{name}_task-x")
    data.events("task-x", *BLOCKS)
    _, study = drafted(data, capsys)
    assert list(study.conditions) == ["Face", "house"]
    assert study.glm.tests["change"].measure == "correlation"
    assert [each.trial_type for each in study.denoise.regress] == ["Face", "house", "key"]


def test_columns_that_cannot_be_read_are_named(data, capsys):
    names = data.people(sex=list("MFMF"), age=["20", "30", "40", "about 50"])
    add_series(data, *names)
    write(data.raw / "phenotype/a.tsv", pd.DataFrame({"participant_id": names, "sex": [1, 2] * 2}))
    text, _ = drafted(data, capsys)
    assert "'sex' differs" in text
    assert "'about 50' in column 'age'" in text


@pytest.mark.parametrize(
    "levels",
    [
        ["Pain-Free Control", "Chronic"],
        ["olderHC", "AD"],
        ["well_ctrl", "uncontrolled"],
        ["2", "10"],
    ],
)
def test_the_reference_comes_first(levels):
    assert guessed(group=levels[::-1] * 3)["levels"] == levels


def test_a_misspelt_group_is_named(data, capsys):
    add_series(data, *data.people(group=["control", "patient"] * 3 + ["patient."]))
    assert 'too few people have "patient."' in drafted(data, capsys)[0]


def test_a_covariate_that_gives_away_the_group_is_left_out():
    columns = {"age": [20, 70, 25, 66, 19, 81], "site": [1, 2, 1, 2, 3, 2], "sex": list("MMFFMM")}
    guess = guessed(group=["young", "old"] * 3, **columns)
    assert (guess["covariates"], guess["inseparable"]) == (["sex"], ["age", "site"])
    assert guessed(group=list("aaabbb"), **columns)["covariates"] == list(columns)


def test_only_sets_for_training_and_testing_are_a_split():
    assert guessed(group=["Train", "validation", "Test"] * 3)["split"] == ("group", "Test")
    assert guessed(group=["discovery", "replication"] * 3)["group"] is None
    assert guessed(group=["training", "control"] * 3)["group"] == "group"


def test_a_trial_gets_its_course_its_change_score_and_its_crossover(data, capsys):
    names, visits = data.people(arm=["drug", "placebo"] * 4), ["baseline", "m3", "m12"]
    add_series(data, *(f"{name}_ses-{ses}_task-rest" for name in names for ses in visits))
    for k, name in enumerate(names):
        columns = {"acq_time": ["2020", "2021", "2022"], "age": [30 + k, 31 + k, 32 + k]}
        columns |= {"madrs": data.rng.normal(size=3), "pill": np.roll(["a", "b", "a"], k)}
        table = pd.DataFrame({"session_id": [f"ses-{each}" for each in visits], **columns})
        write(data.raw / name / f"{name}_sessions.tsv", table)
    text, study = drafted(data, capsys)
    tests = {name: (test.effect, test.conditions) for name, test in study.glm.tests.items()}
    assert tests["course"] == ("arm", tuple(visits))
    assert tests["changes"] == ("change(madrs)", tuple(visits))
    assert tests["crossover"] == ("change(pill)", tuple(visits))
    assert '## baseline = "baseline"' in text and "Cannot be used" not in text
