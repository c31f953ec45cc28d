import numpy as np
import pandas as pd
import pytest

from bids_fc.dataset.images import Grid
from bids_fc.features.map_spaces import Voxels
from bids_fc.results.answers import answer_of
from bids_fc.results.findings import Caveat, Finding, put_in_words
from bids_fc.results.outputs import Inferential, Map, Table
from bids_fc.sample.balance import Balance
from bids_fc.sample.differences import Difference
from tests.memory import Memory

# The TR alone tells a from b; a and c are comparable.
CONFOUNDED = Balance(
    [
        Difference(
            "a-b",
            "a and b also differ in",
            "repetition time",
            ("1", "2"),
            separates=True,
            handled="confounded",
        )
    ]
)
COLUMNS = {"pair": "The groups", "effect": "Its size", "oddly_named": Inferential("A p-value")}
ROWS = [("a-b", 1.0, 0.01), ("a-c", 2.0, 0.02)]


@pytest.mark.parametrize(
    ("balance", "by", "expected"),
    [
        (Balance(), None, [0.01, 0.02]),
        (CONFOUNDED, None, [np.nan] * 2),
        (CONFOUNDED, "pair", [np.nan, 0.02]),
    ],
)
def test_a_table_loses_the_columns_that_it_declares_as_tests(balance, by, expected):
    table = Table.of_rows("t.tsv", "Tests", ROWS, COLUMNS, comparison_column=by)
    published = table.withheld(balance).frame
    pd.testing.assert_frame_equal(published, table.frame.assign(oddly_named=expected))
    assert table.frame["oddly_named"].notna().all()


@pytest.mark.parametrize("description", ["An effect", Inferential("A p-value")])
def test_so_does_a_map(description):
    space = Voxels(Grid((2, 1, 1), tuple(map(tuple, np.eye(4)))), np.arange(2))
    published = Map("m.nii.gz", description, np.array([0.01, 0.5]), space).withheld(CONFOUNDED)
    assert np.isnan(published.values).tolist() == [isinstance(description, Inferential)] * 2


@pytest.mark.parametrize(
    ("keys", "sentence"),
    [
        ({"comparison": "a-c"}, "X differs: by 1 (p = 0.01). 3 edges pass."),
        (
            {"comparison": "a-c", "p": 0.3},
            "There is no evidence that x differs: by 1 (p = 0.3). 3 edges pass.",
        ),
        (
            {"scope": "A"},
            "A: whether x differs cannot be tested, because a and b also differ in repetition "
            "time.",
        ),
    ],
)
def test_a_finding_is_worded_by_its_p_and_its_comparison(keys, sentence):
    finding = Finding("x differs", "by 1", **{"p": 0.01} | keys, details=("3 edges pass.",))
    assert put_in_words(finding, CONFOUNDED) == sentence


def test_an_answer_parts_the_numbers_from_the_caveats_and_withholds_both():
    details = "3 edges pass.", Caveat("It is a global shift."), Caveat("")
    finding = Finding("x differs", "by 1", 1 / 1001, details=details)
    answer = answer_of(finding, Balance(cautions=["a moved more"]), [])
    assert answer["Sentence"] == "X differs."
    assert answer["Numbers"] == [("Result", "by 1"), ("p", "< 0.001"), ("Also", "3 edges pass.")]
    assert answer["Caveats"] == [
        "But a moved more, which the test does not allow for.",
        "It is a global shift.",
    ]
    answer = answer_of(finding, CONFOUNDED, [])
    assert (answer["Verdict"], answer["Numbers"], answer["Caveats"]) == ("cannot be tested", [], [])


def test_components_do_not_give_away_a_withheld_test(rng):
    def components(other_tr):
        study = Memory()
        for person in range(24):
            series = rng.normal(size=(80, 8))
            series[:, [1, 5]] += person % 2 * series[:, [0, 4]] * [2, -2]
            study.add(person, series, tr=other_tr if person % 2 else 2.0)
        study.people(group=["a", "b"] * 12)
        results = study.analyse("glm", cohort={"group": "group"}, glm={"permutations": 99})
        return results.tables["desc-group_components"]

    assert len(components(2.0)) > 1
    assert len(components(1.0)) == 1
