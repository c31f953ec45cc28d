import json
import re
import tomllib
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from bids_fc.cli.init import main as init
from bids_fc.cli.schema import schema
from tests.datasets import LABELS, Dataset, save

ROOT = Path(__file__).parents[2]


def drafted(data, capsys):
    capsys.readouterr()
    assert init([str(data.raw), "--atlas", str(data.atlas)]) == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("duration", [None, 1, 30])
def test_the_file_runs_as_it_is_and_with_everything_uncommented(tmp_path, cli, capsys, duration):
    data, index = Dataset(tmp_path, cli), np.arange(12)
    facts = {
        '"arm"': np.where(index % 2, "Drug\\1", "placebo"),
        "age": 20 + index,
        "site": index // 4,
    }
    for name in data.people(**facts):
        for session in ("pre", "post") if duration is None else ("1",):
            data.add(f"{name}_ses-{session}_task-look")
    if duration:
        data.events(
            "task-look", *((38 * k, duration, ["a face", "# house"][k % 2]) for k in range(4))
        )
    text = drafted(data, capsys)
    assert tomllib.loads(text)["denoise"] == {"strategy": "simple"}
    assert tomllib.loads(text)["cohort"]["levels"] == ["placebo", "Drug\\1"]
    models = {None: [], 1: ["spline"] * 2, 30: ["hrf"] * 2}[duration]
    assert re.findall(r'(?m)^# model = "(.*)"', text) == models
    data.file.write_text(text)
    data.both()
    # The seed and the displacement mean nothing in so small and still a head.
    whole = re.sub(r"(?m)^# (?!seeds)", "", text).replace("[glm]", "[glm]\npermutations = 20")
    data.file.write_text(whole.replace(', "mean_fd"', ""))
    jsonschema.validate(tomllib.loads(whole), schema())
    assert "glm: Six, change" in data.both().out


def test_without_confounds_it_falls_back_and_says_so(tmp_path, capsys):
    data = Dataset(tmp_path)
    data.add("sub-01_task-rest")
    data.confounds("sub-01_task-rest").unlink()
    text = drafted(data, capsys)
    assert tomllib.loads(text)["denoise"] == {"strategy": "none"}
    assert "1 run of 1 participant, of 80 volumes" in text
    assert "only on denoised data" in text
    assert "[glm]" not in text


def test_a_folder_without_fmriprep_is_refused_and_prints_no_file(tmp_path, capsys):
    assert init([str(tmp_path)]) == 66
    out, err = capsys.readouterr()
    assert not out
    assert "no fMRIPrep output" in err


def test_the_published_schema_is_current_and_tells_good_files_from_bad():
    assert json.loads((ROOT / "docs/study.schema.json").read_text()) == schema()
    for path in ROOT.glob("examples/*.toml"):
        jsonschema.validate(tomllib.loads(path.read_text()), schema())
    for text in ("[glm]\nlevle = 1", '[glm]\nlevel = "voxels"', "[maps]\nseeds.a = [1, 2]"):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(tomllib.loads(text), schema())


def test_a_datasets_own_atlas_is_pointed_out(tmp_path, cli, capsys):
    data = Dataset(tmp_path, cli)
    data.add("sub-01_task-rest")
    own = save(data.raw / "derivatives/atlases/atlas-Own/atlas-Own_dseg.nii.gz", LABELS)
    assert init([str(data.raw)]) == 0
    assert f'write: atlas = ["{own}"]' in capsys.readouterr().out
