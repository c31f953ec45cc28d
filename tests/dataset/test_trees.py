"""The shapes that fMRIPrep's output takes."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.interfaces.fmriprep import load_confounds_strategy
from nilearn.maskers import NiftiLabelsMasker

from bids_fc.cli.parser import STRATEGIES
from bids_fc.dataset.outputs.stored import read_numbers
from tests.datasets import SPACE, save, write

RUN = "sub-01_task-a"


def edit_confounds(data, change):
    write(data.confounds(RUN), change(pd.read_csv(data.confounds(RUN), sep="\t")))


@pytest.mark.parametrize(
    "folder", ["derivatives/fmriprep-24.1.1", "derivatives/out/fmriprep", "derivatives"]
)
def test_other_folders_and_the_old_name_of_confounds(data, folder):
    data.add(RUN)
    data.confounds(RUN).rename(str(data.confounds(RUN)).replace("timeseries", "regressors"))
    shutil.copytree(
        shutil.move(data.fmriprep, data.folder / "moved"), data.raw / folder, dirs_exist_ok=True
    )
    data.run("participant", "--denoise-strategy", "simple")
    assert data.sidecar("*volumes_timeseries.json")["DegreesOfFreedom"] == 80 - 27


def test_several_candidates_need_a_choice_and_the_folder_itself_finds_raw_events(data):
    data.add(RUN)
    data.events("task-a", (0, 40, "go"))
    other = shutil.copytree(data.fmriprep, data.fmriprep.with_name("fmriprep-23"))
    data.study('[conditions.go]\ntrial_type = "go"')
    assert "--derivatives" in data.run("participant", code=2).err
    data.run("participant", "-d", f"fmriprep={other}")
    data.cli(data.fmriprep, *data.arguments("participant")[1:])
    assert data.table("*volumes_timeseries.tsv")["condition_go"].sum() == 20


def test_old_minimal_and_native_outputs_say_how_to_rerun(data):
    bold = data.add(RUN, space="T1w")
    assert "--output-spaces" in data.run("participant", code=65).err
    assert (
        "adult MNI"
        in data.run("participant", "--space", "T1w", "--atlas", "Power2011", code=65).err
    )
    data.run("participant", "--space", "T1w")
    edit_confounds(data, lambda table: table.rename(columns={"rot_x": "RotX"}))
    assert "1.1 or older" in data.run("participant", "--space", "T1w", code=65).err
    bold.unlink()
    assert "--level full" in data.run("participant", code=66).err
    write(bold.with_name(f"{RUN}_bold_confounds.tsv"), "RotX")
    assert "1.1 or older" in data.run("participant", code=65).err


def test_one_variant_is_chosen_by_order_and_flags_override_it(data):
    for space in ("T1w", "MNI152NLin6Asym_res-02", f"{SPACE}_res-1", f"{SPACE}_res-2"):
        bold = data.add(RUN, space=space)
    for stray in (
        "desc-preproc_bold.nii.gz",
        "echo-1_desc-preproc_bold.nii.gz",
        "hemi-L_space-fsaverage5_bold.func.gii",
        f"space-{SPACE}_desc-smoothAROMAnonaggr_bold.nii.gz",
    ):
        shutil.copy(bold, bold.with_name(f"{RUN}_{stray}"))
    assert f"{SPACE}_res-2_desc" in data.run("participant", "--dry-run").out
    assert "res-1_desc" in data.run("participant", "--dry-run", "--space", f"{SPACE}:res-1").out
    assert not data.output.exists()
    data.run("participant", "--space", "MNI152NLin6Asym")
    data.run("participant")
    assert "several spaces" in data.run("group", code=65).err
    data.run("group", "--space", SPACE)


def test_runs_are_matched_by_entities_and_never_share_a_name(data):
    names = [
        f"sub-01_ses-1_task-a_{x}"
        for x in ("acq-x_run-01", "dir-AP_run-01", "dir-PA_run-01", "rec-y_part-mag")
    ]
    for name in names:
        data.add(name)
    data.add("sub-01_ses-1_task-a_rec-y_part-phase")
    data.confounds(names[0]).rename(
        data.confounds(names[0].replace("01_", "01_", 1).replace("run-01", "run-1"))
    )
    data.add("sub-01_ses-2_task-a_echo-2")
    data.confounds("sub-01_ses-2_task-a_echo-2").rename(data.confounds("sub-01_ses-2_task-a"))
    data.run("participant", "--denoise-strategy", "24P")
    written = sorted(p.name.partition("_space")[0] for p in data.output.rglob("*stat-mean*.tsv"))
    assert written == [*names, "sub-01_ses-2_task-a"]
    filters = write(data.folder / "f.json", {"bold": {"direction": None, "run": 1}})
    assert "1 run of" in data.run("participant", "--dry-run", "--bids-filter-file", filters).out
    assert "1 run of" in data.run("participant", "--dry-run", "--session_label", "ses-2").out
    assert "task: a" in data.run("participant", "-t", "b", code=66).err


def test_a_paediatric_space_needs_an_atlas_in_it(data):
    data.add(RUN, space="MNIPediatricAsym_cohort-1_res-2")
    wrong, right = (
        shutil.copy(data.atlas, data.folder / f"tpl-{s}_atlas-X_dseg.nii.gz")
        for s in (SPACE, "MNIPediatricAsym")
    )
    assert "runs are in MNIPediatricAsym" in data.run("participant", "--atlas", wrong, code=65).err
    data.run("participant", "--atlas", right)
    assert data.series().shape == (80, 6)


def test_timing_comes_from_the_sidecar(data):
    data.add(RUN, RepetitionTime=1.5, StartTime=0.7)
    data.add("sub-02_task-a", VolumeTiming=list(range(0, 240, 3)))
    data.add("sub-03_task-a", VolumeTiming=[k + k // 10 for k in range(80)])
    data.add("sub-04_task-a", RepetitionTime=2000)
    errors = data.run("participant", code=65).err
    assert "unevenly" in errors
    assert "in seconds" in errors
    assert data.table("sub-01*volumes*.tsv")["time"][:2].tolist() == [0.7, 2.2]
    assert data.sidecar("sub-02*mean_timeseries.json")["SamplingFrequency"] == 1 / 3
    assert data.sidecar("sub-01*volumes*.json")["MeanFramewiseDisplacement"] == pytest.approx(0.1)


def test_compcor_is_chosen_by_its_sidecar_in_numeric_order(data, rng):
    names = [f"a_comp_cor_{k:02d}" for k in range(105)]
    data.add(RUN, volumes=200, confounds=dict(zip(names, rng.normal(size=(105, 200)), strict=True)))
    masks = {
        name: {"Mask": "CSF" if name < "a_comp_cor_03" else "combined"} for name in sorted(names)
    }
    write(data.confounds(RUN).with_suffix(".json"), masks | {"dropped_0": {"Mask": "combined"}})
    data.run("participant", "--denoise-strategy", "compcor")
    assert list(data.table("*design_timeseries.tsv").filter(like="comp_cor")) == names[3:]


def test_censored_ends_stay_missing_and_hopeless_runs_are_skipped(data):
    ends = np.isin(np.arange(80), [1, 78, 79]) * 1.0
    data.add(
        RUN, confounds={"framewise_displacement": ends, "non_steady_state_outlier00": np.eye(80)[0]}
    )
    data.add(
        "sub-02_task-a",
        confounds={"framewise_displacement": 9.0, "non_steady_state_outlier00": np.eye(80)[0]},
    )
    data.add("sub-03_task-a", volumes=20)
    data.study("fd_threshold = 0.5\nlow_pass = 0.2", "24P")
    data.run("participant", code=65, reports=True)
    assert np.flatnonzero(np.isnan(data.series()[:, 0])).tolist() == [0, 1, 78, 79]
    data.run("group")
    reasons = data.table("quality.tsv").set_index("participant_id")["reason"]
    assert "every volume is censored" in reasons["sub-02"]
    assert "no degrees of freedom" in reasons["sub-03"]
    assert "no degrees of freedom" in data.find("sub-03.html").read_text()


def test_each_broken_file_is_named_and_the_good_run_is_written(data):
    bolds = [data.add(f"sub-0{k}_task-a") for k in range(1, 6)]
    edit_confounds(data, lambda table: table[1:])
    bolds[1].write_bytes(bolds[1].read_bytes()[:-3000])
    bolds[2].write_bytes(b"")
    bolds[3].unlink()
    bolds[3].symlink_to(".git/annex/objects/absent")
    errors = data.run("participant", code=65).err
    assert f"{data.confounds(RUN)}: the table has 79 rows" in errors
    assert f"{bolds[1]}: the image is truncated" in errors
    assert f"{bolds[2]}: the file is empty" in errors
    assert f"{bolds[3]}: the link" in errors
    assert errors.count("datalad get") == 2
    assert [p.name for p in data.output.glob("sub-*")] == ["sub-05"]


def test_an_index_is_kept_and_reused(data):
    for k in range(1, 7):
        data.add(f"sub-0{k}_task-a")
    flags = "--bids-database-dir", data.folder / "index"
    assert "1 run of" in data.run("participant", "--participant-label", "1", *flags).out
    assert "2 runs" in data.run("participant", "--participant-label", "02", "sub-03", *flags).out
    assert "5 runs" in data.run("participant", "--participant-label", *"12345", "--dry-run").out


def test_an_unfetched_tree_is_refused(public, cli, tmp_path):
    assert (
        "datalad get"
        in cli(public("fmriprep-21.0.2-unfetched"), tmp_path / "out", "participant", code=65).err
    )
    assert not (tmp_path / "out").exists()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("version", ["20.2.1", "24.1.1"])
def test_every_strategy_runs_on_real_trees_and_the_presets_equal_nilearns(
    public, cli, tmp_path, version
):
    root = public(f"fmriprep-{version}")
    bolds = sorted(root.rglob(f"*{SPACE}*preproc_bold.nii.gz"))
    mask = nib.load(str(bolds[0]).replace("preproc_bold", "brain_mask"))
    slabs = (np.indices(mask.shape)[1] // 5 + 1) * mask.get_fdata()
    atlas = save(tmp_path / "Slabs.nii.gz", slabs.astype("i2"), mask.affine)
    for strategy in STRATEGIES:
        cli(
            root,
            tmp_path / "out",
            "participant",
            "--atlas",
            atlas,
            "--denoise-strategy",
            strategy,
            "--no-reports",
        )
        if strategy not in ("simple", "scrubbing", "compcor"):
            continue
        for bold, path in zip(
            bolds, sorted(tmp_path.glob("out/sub*/**/*stat-mean*.tsv")), strict=True
        ):
            confounds, kept = load_confounds_strategy(str(bold), strategy)
            masker = NiftiLabelsMasker(atlas, mask_img=mask, standardize=None)
            expected, ours = (
                masker.fit_transform(bold, confounds=confounds, sample_mask=kept),
                read_numbers(path),
            )
            ours = ours[~np.isnan(ours[:, 0])]
            assert (
                min(np.corrcoef(a, b)[0, 1] for a, b in zip(ours.T, expected.T, strict=True))
                > 0.9999
            )
