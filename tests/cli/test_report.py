"""The group's page and what is written beside it, with awkward text in every name."""

import shutil
from pathlib import Path
from urllib.parse import unquote, urlparse
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import bids_fc
from bids_fc.cli.main import main
from bids_fc.features.catalogue import all_measures
from bids_fc.report.references import CITATION, cited_in
from tests.datasets import Dataset, write

MARKUP, LATEX = "<img src=x onerror=alert(1)>", "*$x$* [a](b) }\\input{c"


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    data, rng = Dataset(tmp_path_factory.mktemp("report")), np.random.default_rng(0)
    names = {
        "index": range(1, 7),
        "name": [MARKUP, *"bcdef"],
        "network": [MARKUP] * 3 + [LATEX] * 3,
    }
    write(data.folder / "Six.tsv", pd.DataFrame(names))
    for k, name in enumerate(data.people(group=[MARKUP, LATEX] * 7)):
        data.add(f"{name}_task-rest", rng.normal(size=(80, 6)) + k % 2 * rng.normal(size=(80, 1)))
    data.study(
        '[cohort]\ngroup = "group"\nexclude = ["14"]\n[glm]\npermutations = 99\nlevel = "edges"'
    )
    for level in ("participant", "group"):
        assert main([*map(str, data.arguments(level)), "--nprocs", "1"]) == 0
    return data


@pytest.fixture
def report(output, page):
    page.goto((output.output / "group.html").as_uri())
    return page


def test_findings_come_first_then_who_was_analysed(report):
    names = report.eval_on_selector_all("section", "all => all.map(each => each.id)")
    assert names == ["findings", "sample", "glm", "explorer", "quality", "connectome", "references"]
    first = report.locator("#findings .finding").first
    assert "significant Connectivity in rest differs with group." in first.inner_text()
    assert first.bounding_box()["y"] < 350
    assert "sub-14" not in report.locator("#sample").inner_text()
    report.get_by_text("Who was left out (1)").click()
    assert "sub-14" in report.locator("#sample .folded table").inner_text()


def test_tables_sort_as_numbers_and_explain_their_columns(report):
    table = report.locator("#glm table").first
    column = table.locator("th").all_inner_texts().index("Effect")
    for is_descending in (False, True):
        table.locator("th button").nth(column).click()
        values = list(map(float, table.locator(f"td:nth-child({column + 1})").all_inner_texts()))
        assert (
            values
            == sorted(values, reverse=is_descending)
            != sorted(values, reverse=not is_descending)
        )
    assert "quantity that p tests" in table.locator("th").nth(column).get_attribute("title")


def test_every_link_resolves_and_a_narrow_screen_does_not_scroll_sideways(report):
    links = [
        urlparse(each) for each in report.eval_on_selector_all("a", "all => all.map(a => a.href)")
    ]
    assert {Path(each.path).suffix for each in links} == {".html", ".tsv", ".svg", ".md", ".bib"}
    for each in links:
        assert Path(unquote(each.path)).is_file()
        assert not each.fragment or report.locator(f"#{each.fragment}").count() == 1
    report.set_viewport_size({"width": 360, "height": 700})
    assert report.evaluate("document.documentElement.scrollWidth") <= 360


def test_users_text_stays_text(output, report):
    assert report.locator("img[src=x]").count() == 0
    assert MARKUP in report.locator("#glm-1 .numbers").inner_text()
    texts = set()
    for path in output.output.glob("group/figures/*.svg"):
        elements = list(ElementTree.parse(path).iter())
        assert not [each for each in elements if each.tag.endswith(("img", "script"))]
        texts |= {each.text for each in elements if each.tag.endswith("}text")}
    assert {MARKUP, LATEX} <= texts
    methods = (output.output / "group/methods.md").read_text()
    assert "&lt;img src=x" in methods
    assert r"\*\$x\$\* \[a\](b) }\\input{c" in methods
    assert "1 participant by name" in methods
    assert "input" not in (output.output / "group/references.bib").read_text()


def test_methods_that_were_edited_are_kept(output, cli, tmp_path):
    copy = shutil.copytree(output.output, tmp_path / "out")
    path = copy / "group/methods.md"
    path.write_text("My own words.\n" + path.read_text())
    cli(*output.arguments("group", "--reports-only", output=copy))
    assert (copy / ".outdated/group/methods.md").read_text().startswith("My own words")


def test_every_work_that_the_methods_can_cite_is_listed():
    root = Path(bids_fc.__file__).parent
    paths = [
        *root.rglob("methods.txt"),
        root / "signals/description.py",
        root / "report/manuscript.py",
    ]
    texts = [*(path.read_text() for path in paths), *(m.methods for m in all_measures().values())]
    text = " ".join(" ".join(texts).split())
    assert set(CITATION.findall(text)) == {work.cited_as for work in cited_in(text)}
