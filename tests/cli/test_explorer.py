"""The explorer, clicked through in a browser and checked against the files."""

import base64
import gzip
import json
import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_fc.cli.main import main
from tests.datasets import Dataset, write

MARKUP = "</script><img src=x onerror=alert(1)>"
REGIONS, PEOPLE = [MARKUP, *"bcdef"], 20
STUDY = f"""
[conditions.pre]
session = "pre"
[conditions.post]
session = "post"
[cohort]
group = "arm"
levels = ["placebo", "{MARKUP}"]
[maps]
seeds = {{ a = [0, 3, 0] }}
radius = 3
[glm]
permutations = 199
[glm.tests.change]
effect = "arm"
conditions = ["post", "pre"]
[glm.tests.age]
effect = "age"
conditions = ["pre"]
measure = "graph:strength"
[glm.tests.seed]
effect = "arm"
conditions = ["post"]
measure = "seed:a"
[glm.tests.scanner]
effect = "scanner"
conditions = ["pre"]
level = "components"
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Treatment couples the first network. Scanners differ in the second, and in their TR."""
    data, rng = Dataset(tmp_path_factory.mktemp("explorer")), np.random.default_rng(0)
    regions = {"index": range(1, 7), "name": REGIONS, "network": list("xxxyyy")}
    write(data.folder / "Six.tsv", pd.DataFrame(regions))
    people = data.people(
        arm=["placebo", MARKUP] * (PEOPLE // 2),
        scanner=["old", "old", "new", "new"] * (PEOPLE // 4),
        age=20 + rng.permutation(PEOPLE),
    )
    for k, name in enumerate(people):
        is_new = k % 4 > 1
        for session in ("pre", "post"):
            coupling = np.repeat([k % 2 * (session == "post"), is_new], 3)
            signals = rng.normal(size=(80, 6)) + coupling * rng.normal(size=(80, 2)).repeat(3, 1)
            data.add(f"{name}_ses-{session}_task-rest", signals, RepetitionTime=1 + is_new)
    data.study(STUDY)
    for level, *flags in (("participant", "--no-reports"), ("group",)):
        assert main([*map(str, data.arguments(level, *flags)), "--nprocs", "1"]) == 0
    return data


@pytest.fixture
def report(study, page):
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.goto((study.output / "group.html").as_uri())
    page.wait_for_selector("#explorer-on")
    yield page
    assert not faults
    assert page.locator("img[src=x]").count() == 0


def choose(page, test, level=None):
    page.select_option("#explorer-test", label=test)
    page.wait_for_selector("#explorer-on[aria-busy=false]")
    if level:
        page.select_option("#explorer-level", level)


def cells(page, table):
    script = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    return page.eval_on_selector_all(f"{table} tbody tr", script)


def readout(page):
    labels, texts = (page.locator(f"#explorer-readout {t}").all_inner_texts() for t in ("dt", "dd"))
    return dict(zip(labels, texts, strict=True))


def assert_estimate(effect, interval, row):
    shown = list(map(float, [effect, *interval.split(" to ")]))
    assert shown == pytest.approx([row["effect"], row["ci_low"], row["ci_high"]], rel=0.005)


def assert_p(text, p):
    assert p < 0.001 if text == "< 0.001" else float(text) == pytest.approx(p, rel=0.05)


def by_label(table, end):
    a, b = table[f"{end}_a"], table[f"{end}_b"]
    return table.set_index(np.where(a == b, "within " + a, a + " with " + b))


def test_every_level_and_threshold_shows_the_numbers_of_its_table(study, report):
    edges = by_label(study.table("*change_edges.tsv"), "region")
    networks = by_label(study.table("*change_networks.tsv"), "network")
    features = study.table("*age_features.tsv").set_index("feature")
    assert 0 < (edges["p_fwe"] < 0.05).sum() < len(edges)
    for test, level, table in (
        ("change", "edges", edges),
        ("change", "networks", networks),
        ("age", "features", features),
    ):
        choose(report, test, level)
        for column, limit in (("p_fwe", 0.05), ("p_fwe", 0.001), ("p_fdr", 0.01)):
            report.select_option("#explorer-threshold", f"{column} {limit}")
            shown = cells(report, "#explorer-table")
            assert sorted(row[0] for row in shown) == sorted(table.index)
            for label, _, effect, interval, p, verdict in shown:
                assert_estimate(effect, interval, table.loc[label])
                assert_p(p, table.loc[label, column])
                assert (verdict == "yes") == (table.loc[label, column] < limit)
            count = f": {(table[column] < limit).sum()} of {len(table)}."
            assert count in report.inner_text("#explorer-count")
    choose(report, "change", "regions")
    assert "exploratory" in report.inner_text("#explorer-warnings")
    regions = study.table("*change_regions.tsv").set_index("region")
    for label, _, effect, interval, p, _ in cells(report, "#explorer-table"):
        own = edges[(edges["region_a"] == label) | (edges["region_b"] == label)]
        assert_estimate(effect, interval, own.loc[own["t"].abs().idxmax()])
        assert_p(p, regions.loc[label, "p_fwe"])
    report.select_option("#explorer-level", "components")
    first = cells(report, "#explorer-table")[0]
    assert_estimate(*first[2:4], study.table("*change_components.tsv").iloc[0])


def test_pointer_keys_and_search_lead_to_each_persons_value(study, report):
    edges = by_label(study.table("*change_edges.tsv"), "region")
    choose(report, "change", "edges")
    canvas = report.locator("#explorer-canvas")
    scale = canvas.bounding_box()["width"] / 570
    canvas.hover(position={"x": scale * (130 + 440 * 4.5 / 6), "y": scale * 440 * 1.5 / 6})
    shown = readout(report)
    assert shown["Result"] == "b with e"
    assert_estimate(shown["Effect on Fisher z"], shown["95% CI"], edges.loc["b with e"])
    for key in ("ArrowUp", "ArrowLeft", "ArrowLeft", "Enter"):
        canvas.press(key)
    assert readout(report)["Result"] == f"{MARKUP} with c"
    people = cells(report, "#explorer-people")
    assert len(people) == report.locator("#explorer-people circle").count() == 2 * PEOPLE
    for name, condition, group, value in people:
        matrix = study.matrix(f"glm/people/{name}_*desc-{condition}*_relmat.tsv")
        assert float(value) == pytest.approx(matrix[0, 2], rel=0.005)
        assert group == (MARKUP, "placebo")[int(name[-2:]) % 2]
    # Only significant cells have a strong colour.
    strong = canvas.evaluate(
        """canvas => [0, 1, 2, 3, 4, 5].flatMap(a => [0, 1, 2, 3, 4, 5].filter(b => b > a).map(b =>
            canvas.getContext("2d").getImageData(333 + 147 * b, 73 + 147 * a, 1, 1).data[1] < 180
        ))"""
    )
    assert strong == (edges["p_fwe"] < 0.05).tolist()
    report.fill("#explorer-search", "SCRIPT")
    found = [row[0] for row in cells(report, "#explorer-table")]
    assert sorted(found) == [f"{MARKUP} with {name}" for name in "bcdef"]
    report.locator("#explorer-table tbody button").last.press("Enter")
    assert found[-1] in report.inner_text("#explorer-people")


def test_slices_show_the_voxels_of_the_maps(study, report):
    effect, p = (nib.load(study.find(f"*seed_stat-{s}_statmap.nii.gz")) for s in ("effect", "pfwe"))
    choose(report, "seed")
    cluster = study.table("*seed_clusters.tsv").iloc[0]
    assert_estimate(*cells(report, "#explorer-table")[0][2:4], cluster)
    report.locator("#explorer-table tbody button").first.click()
    tested = study.table("*seed_values.tsv").head(PEOPLE)["value"]
    shown = [float(row[3]) for row in cells(report, "#explorer-people")]
    assert shown == pytest.approx(tested.tolist(), rel=0.005)
    seen = set()
    for view in ("axial", "sagittal", "coronal"):
        report.select_option("#explorer-view", label=view)
        for control, key in (("slice", "Home"), ("canvas", "ArrowRight"), ("slice", "ArrowRight")):
            report.press(f"#explorer-{control}", key)
            if "Voxel" in (shown := readout(report)):
                seen.add(voxel := tuple(int(mm) // 3 for mm in re.findall(r"\d+", shown["Voxel"])))
                _, size, p_fwe = shown.values()
                assert float(size) == pytest.approx(effect.get_fdata()[voxel], rel=0.005)
                assert_p(p_fwe, p.get_fdata()[voxel])
    assert len(seen) >= 5


def test_a_withheld_p_is_nowhere_in_the_page(study, report):
    part = report.locator("#glm-4")
    assert "cannot be tested" in part.locator(".finding").inner_text()
    assert not re.search("component|significant|Family-wise", part.inner_text())
    data = json.loads(gzip.decompress(base64.b64decode(part.locator("script").text_content())))
    assert list(data["levels"]) == ["networks", "edges", "regions"]
    assert not [name for name in data["people"]["values"] if "component" in name]
    for level in data["levels"].values():
        assert {*level["p_fwe"], *level.get("p_fdr", ()), *level["ci_low"]} == {"n/a"}
    choose(report, "scanner", "edges")
    assert "also differ in repetition time" in report.inner_text("#explorer-claim")
    assert {row[-1] for row in cells(report, "#explorer-table")} == {"not tested"}


def test_without_javascript_the_page_still_reads(study, page):
    plain = page.context.browser.new_context(java_script_enabled=False, offline=True).new_page()
    plain.goto((study.output / "group.html").as_uri())
    assert plain.is_visible("#explorer-off")
    assert not plain.is_visible("#explorer-test")
    assert plain.locator("#glm article h3").all_inner_texts() == [
        "change",
        "age",
        "seed",
        "scanner",
    ]
    assert plain.locator("#glm-1 > .finding + .numbers + .caveats").count() == 1
    assert "within x" in plain.inner_text("#glm-1 .numbers")
    table = plain.locator("#sample table").first
    assert table.locator("th").all_inner_texts() == ["", "arm: placebo", f"arm: {MARKUP}", "All"]
    people = pd.read_table(study.raw / "participants.tsv")
    ages = people["age"][::2], people["age"][1::2], people["age"]
    expected = ["age", *(f"{own.mean():.1f} ({own.std():.1f})" for own in ages)]
    assert table.locator("tbody tr").nth(3).locator("td").all_inner_texts() == expected


def test_a_paired_test_draws_both_visits_and_the_reference_group_first(study):
    course, change = (study.find(f"glm-{number}.svg").read_text() for number in (3, 4))
    assert course.index(">pre<") < course.index(">post<")
    assert "Fisher z, post minus pre" in change
    assert change.index(">placebo<") < change.index("&lt;/script")
