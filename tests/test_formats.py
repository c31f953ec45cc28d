"""What a release stored opens in every later one."""

import html
import json
import tarfile
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

from bids_fc.dataset.outputs.stored import read_frame
from tests.datasets import snapshot


@pytest.mark.parametrize(
    "archive",
    sorted(Path(__file__).parent.glob("data/format-*.tar.gz")),
    ids=lambda path: path.name,
)
def test_stored_derivatives_study_and_template_give_the_stored_results(archive, tmp_path, cli):
    with tarfile.open(archive) as stream:
        stream.extractall(tmp_path, filter="data")
    for level, *flags in (("participant", "--reports-only"), ("group",)):
        cli(
            tmp_path / "bids",
            tmp_path / "out",
            level,
            "--config-file",
            tmp_path / "study.toml",
            *flags,
        )
    expected = list(tmp_path.glob("expected/*/*.tsv"))
    assert len(expected) == 4
    for path in expected:
        actual = read_frame(tmp_path / "out/group" / path.parent.name / path.name)
        # The test of cohesion counts time in seconds, which corrects the p-values stored here.
        stored = read_frame(path).drop(columns=["p", "p_fdr"], errors="ignore")
        assert_frame_equal(actual[stored.columns], stored, rtol=1e-5)


@pytest.mark.parametrize("release", ["0.1", "0.2"])
def test_group_results_stay_while_their_inputs_and_cohort_do(release, tmp_path, cli):
    """The atlas of 0.1 lies beside a table that it inherits, which that release did not read."""
    with tarfile.open(Path(__file__).parent / f"data/results-{release}.tar.gz") as stream:
        stream.extractall(tmp_path, filter="data")
    study, group = tmp_path / "study.toml", tmp_path / "out/group"
    arguments = tmp_path / "bids", tmp_path / "out", "group", "--config-file", study
    names = [name for name in ("isn", "glm", "maps", "predict") if (group / name).exists()]
    before, shared = [snapshot(group / name) for name in names], study.read_text().split("[isn]")[0]
    study.write_text(shared)
    cli(*arguments)
    assert [
        snapshot(group / name).items() >= was.items()
        for name, was in zip(names, before, strict=True)
    ] == [True] * len(names)
    page = html.unescape((tmp_path / "out/group.html").read_text())
    assert "out of date" not in page
    for name in names if release != "0.1" else ():
        summary = json.loads((group / name / "summary.json").read_text())
        assert all(text in page for text in summary["Findings"] + summary["Notes"])
    assert ('id="explorer"' in page) == ("glm" in names)
    assert list(group.rglob("methods.md"))
    study.write_text(shared + "[cohort]\n" * ("[cohort]" not in shared) + "min_seconds = 1")
    cli(*arguments, "--no-reports")
    assert not list(group.glob("isn/*.tsv"))
