"""What a release stored opens in every later one."""

import tarfile
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

from bids_fc.dataset.outputs.stored import read_frame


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
