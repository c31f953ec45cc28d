"""The demos through the real command; their outputs and reports are then held to the rules."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from bids_fc.cli.demo import main as demo
from bids_fc.dataset.outputs.names import sidecar_of
from bids_fc.dataset.outputs.stored import read_frame
from bids_fc.report.references import CITATION
from bids_fc.simulate import STUDIES, circles

CONTRACT = {
    "circles": {
        "isn/atlas-Najafi2017_cohesion.tsv": (
            "condition network_a network_b cohesion p p_fdr t p_paper"
        ),
        "isn/atlas-Najafi2017_stat-isn_desc-approach_relmat.tsv": "Node",
    },
    "states": {
        "decoding/atlas-ICA_accuracy.tsv": "classifier rule evaluation duration n accuracy p"
    },
    "threat": {"qda/accuracy.tsv": "n accuracy p"},
    "trial": {
        "predict/atlas-Najafi2017_scores.tsv": "target features metric value ci_low ci_high p",
        "glm/atlas-Najafi2017_desc-treatment_edges.tsv": (
            "region_a region_b effect ci_low ci_high t p p_fdr p_fwe"
        ),
        "glm/atlas-Najafi2017_desc-treatment_networks.tsv": (
            "network_a network_b effect ci_low ci_high t p p_fdr p_fwe"
        ),
        "glm/atlas-Najafi2017_desc-treatment_regions.tsv": "region statistic p_fwe",
        "glm/atlas-Najafi2017_desc-treatment_components.tsv": "component sign edges p_fwe",
    },
    "trauma": {
        "foci/atlas-Parcels_foci.tsv": "measure comparison region posterior p p_fwe",
        "foci/atlas-Parcels_paths.tsv": "source target",
        "rce/atlas-Parcels_accuracy.tsv": (
            "features clusters accuracy balanced_accuracy worst_accuracy p"
        ),
    },
}


@pytest.fixture(scope="module", params=STUDIES)
def finished(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with pytest.MonkeyPatch.context() as patch:
        # Starting workers costs more than they save while other tests keep the cores busy.
        if request.param != "circles":
            patch.setenv("SLURM_CPUS_PER_TASK", "1")
        return demo([str(folder), "--study", request.param]), folder / request.param / "results"


def test_what_was_planted_is_recovered_in_the_promised_tables(finished):
    code, results = finished
    assert code == 0
    for name, columns in CONTRACT[results.parent.name].items():
        assert set(columns.split()) <= set(read_frame(results / "group" / name))


def test_every_data_file_has_a_sidecar_whose_sources_resolve(finished):
    results = finished[1]
    roots = json.loads((results / "dataset_description.json").read_text())["DatasetLinks"] | {
        "": results
    }
    files = [
        p
        for top in ("sub-*", "group")
        for end in ("tsv", "gz")
        for p in results.glob(f"{top}/**/*.{end}")
    ]
    assert len(files) > 50
    for path in files:
        sidecar = json.loads(sidecar_of(path).read_text())
        assert sidecar["FormatVersion"] == 1
        assert sidecar["Settings"]
        assert sidecar["Sources"], path
        for _, dataset, name in (uri.split(":") for uri in sidecar["Sources"]):
            assert Path(roots[dataset], name).is_file()
        if path.suffix == ".tsv":
            assert all(
                sidecar[name]["Description"]
                for name in path.read_text().partition("\n")[0].split("\t")
            )


def test_the_validator_accepts_the_description_and_what_is_ignored(finished):
    """BIDS has no rules for the data files, so this checks none of those."""
    validator = Path(sys.executable).with_name("bids-validator-deno")
    result = subprocess.run(
        [validator, finished[1]],
        capture_output=True,
        text=True,
        env=os.environ | {"DENO_NO_UPDATE_CHECK": "1"},
    )
    assert result.returncode == 0, result.stdout


def test_reports_open_offline_in_a_browser(finished, page):
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    pages = [(finished[1] / name).as_uri() for name in ("sub-02.html", "group.html")]
    for address in pages:
        page.goto(address)
        widths = page.eval_on_selector_all("img", "all => all.map(image => image.naturalWidth)")
        assert len(widths) >= 3
        assert min(widths) > 0
        assert page.locator(".failure").count() == 0
    openings = page.locator("section > h2 + .finding, section > h2 + article > h3 + .finding")
    assert openings.count() == page.locator(".methods").count() >= 3
    assert len(widths) == len(list(finished[1].glob("group/figures/*.svg")))
    assert [url for url in requested if not url.startswith("data:")] == pages


def test_the_methods_are_in_words_and_list_what_they_cite(finished):
    text, _, listed = (finished[1] / "group/methods.md").read_text().partition("## References")
    assert not re.search(r"\?|\b(sec|vdec|mean_fd|1 (runs|participants))\b", text)
    bibliography = (finished[1] / "group/references.bib").read_text()
    for author, year in set(CITATION.findall(text)):
        assert re.search(rf"- {author}, .*\({year}\)", listed)
        assert re.search(rf"author = .{author}, .*\n  year = .{year}", bibliography)


def test_circles_finds_nothing_when_nothing_is_planted(tmp_path, cli):
    study = circles.simulate(tmp_path, is_paper=False, planted=False)
    (tmp_path / "study.toml").write_text(study.study_file)
    for level in ("participant", "group"):
        cli(
            tmp_path / "bids",
            tmp_path / "results",
            level,
            "--config-file",
            tmp_path / "study.toml",
            "--no-reports",
        )
    assert not any(check.recovered for check in study.verify(tmp_path / "results"))


def test_the_demo_removes_no_folder_but_its_own(tmp_path):
    (tmp_path / "circles").mkdir()
    (tmp_path / "circles" / "mine.txt").touch()
    assert demo([str(tmp_path), "--study", "circles"]) == 2
    assert (tmp_path / "circles" / "mine.txt").exists()
