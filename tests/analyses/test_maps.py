import shutil
from importlib.resources import files
from unittest import mock

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from bids import BIDSLayout
from nibabel import cifti2
from nibabel.affines import apply_affine

from bids_fc.dataset.inputs import bold as bold_module
from tests import oracles
from tests.dataset.test_other_inputs import cortex, dlabel
from tests.datasets import AFFINE, LABELS, SHAPE, SPACE, TR, Dataset, save

CENTRE = apply_affine(AFFINE, (1, 1, 1)).tolist()
MAPS = f'[maps]\nseeds = {{ pcc = {CENTRE} }}\nmeasures = ["alff", "falff", "reho"]\n'


@pytest.fixture
def data(tmp_path, cli):
    return Dataset(tmp_path, cli)


def values(data, pattern):
    return nib.load(data.find(f"{pattern}_statmap.nii.gz")).get_fdata()


@pytest.mark.parametrize("share", [0, 0.2])
def test_maps_equal_nilearn_and_transcriptions(data, rng, share):
    kept = rng.random(80) >= share
    bold = data.add("sub-01_task-rest", noise=1, confounds={"framewise_displacement": 1.0 * ~kept})
    kept[0] = True
    mask = save(next(bold.parent.glob("*mask.nii.gz")), (LABELS < 6).astype("u1"))
    data.study('fd_threshold = 0.5\nconfounds = ["trans_?"]\n' + MAPS)
    data.run("participant")
    confounds = (
        pd.read_table(data.confounds("sub-01_task-rest")).filter(regex="^trans_.$").to_numpy()
    )
    places, expected = oracles.maps(bold, mask, confounds, kept, TR, CENTRE, 6, slice(None))
    for name, own in expected.items():
        ours = values(data, f"sub-01_space-*_{name}_desc-rest")
        np.testing.assert_allclose(ours[*places.T], own, atol=1e-4)
        assert not ours[LABELS == 6].any()


@pytest.mark.parametrize("smoothing", ["", "smoothing_fwhm = 6\n"])
def test_maps_inflate_an_image_once_and_are_the_same_if_asked_for_later(data, smoothing):
    data.add("sub-01_task-rest", noise=1)

    def after(table):
        """The maps, and how often the image was read."""
        data.study(smoothing + table)
        with mock.patch.object(
            bold_module, "volume_readers", wraps=bold_module.volume_readers
        ) as read:
            data.run("participant")
        assert not list(data.output.rglob("*voxels"))
        return [
            nib.load(p).get_fdata()
            for p in sorted(data.output.rglob("sub-01_space*statmap.nii.gz"))
        ], read.call_count

    together, readings = after(MAPS)
    assert (len(together), readings) == (4, 1)
    shutil.rmtree(data.output)
    assert after("") == ([], 1)
    np.testing.assert_equal(after(MAPS), (together, 1))


def test_a_mask_and_a_region_are_one_seed_and_reho_ignores_smoothing(data):
    data.add("sub-01_task-rest", noise=1)
    save(data.folder / "b.nii.gz", (LABELS == 2).astype("u1"))
    table = '[maps]\nseeds = { file = "b.nii.gz", named = "b" }\nmeasures = "reho"'
    found = []
    for smoothing in ("", "smoothing_fwhm = 6\n"):
        data.study(smoothing + table)
        data.run("participant")
        found.append([values(data, f"*{name}*") for name in ("seed-file", "seed-named", "reho")])
        np.testing.assert_array_equal(*found[-1][:2])
    np.testing.assert_array_equal(found[0][2], found[1][2])
    assert np.abs(found[0][0] - found[1][0]).max() > 0.1


def test_a_run_that_is_left_out_leaves_no_trace_in_a_map(data):
    images = [
        data.add(f"sub-01_task-rest_run-{k}", noise=1, volumes=40 + 20 * k) for k in (1, 2, 3)
    ]
    data.study(MAPS + '[cohort]\nexclude = ["sub-01_task-rest_run-2"]')
    data.both()
    names = [f"space-*_{name}_desc-rest" for name in ("seed-pcc_stat-fisherz", "stat-reho")]
    without, whole = ([values(data, start + name) for name in names] for start in ("", "sub-01_"))
    images[1].unlink()
    data.study(MAPS)
    data.run("participant")
    for name, own, joined in zip(names, without, whole, strict=True):
        np.testing.assert_allclose(own, values(data, "sub-01_" + name), atol=1e-5)
        assert np.abs(own - joined).max() > 0.01


def test_glm_finds_a_planted_coupling_though_one_person_fails(data, rng):
    for k, name in enumerate(data.people(group=["a", "b"] * 8 + ["a"])):
        signals = rng.normal(size=(80, 6))
        signals[:, 4] += k % 2 * signals[:, 0]
        bold = data.add(f"{name}_task-rest", signals, noise=1)
    save(next(bold.parent.glob("*mask.nii.gz")), (LABELS > 1).astype("u1"))
    save(next(data.fmriprep.glob("sub-01/func/*mask.nii.gz")), (LABELS < 6).astype("u1"))
    glm = '[glm]\npermutations = 199\ntests.hub = { effect = "group", measure = "seed:hub" }'
    data.study('[cohort]\nmin_region_share = 0\n[maps]\nseeds.hub = "a"\n' + glm)
    assert "the seed hub is outside the brain" in data.run("participant", code=65).err
    assert "dropped for all; sub-01" in data.run("group", reports=True).err
    p = values(data, "*desc-hub_stat-pfwe")
    assert (p[LABELS == 5] < 0.05).all()
    assert np.median(p[LABELS < 5]) > 0.5
    assert (p[LABELS == 6] == 1).all()
    clusters = data.table("desc-hub_clusters.tsv")
    assert clusters["region"][0] == "e"
    assert clusters["voxels"].sum() == (p < 0.05).sum()
    data.study('[maps]\nseeds.hub = "b"\n' + glm)
    assert "out of date for the map seed:hub" in data.run("group", code=65).err


@pytest.mark.parametrize(
    ("table", "code", "message"),
    [
        ("seeds.x = [500, 0, 0]", 65, "outside the brain"),
        ('seeds.x = "amygdala"', 2, "no region of an atlas"),
        ('seeds.x = "gone.nii.gz"', 66, "no such seed file"),
        ("seeds.x = [1, 2]", 2, "[x, y, z]"),
        ("band = [0.01, 0.4]", 65, "Nyquist"),
        ('measures = "reho"\n[glm.tests.t]\nmeasure = "alff"', 2, "does not make"),
    ],
)
def test_bad_settings_are_refused_clearly(data, table, code, message):
    data.add("sub-01_task-rest")
    data.study(f"[maps]\n{table}")
    assert message in data.run("participant", code=code).err


def test_grids_that_differ_are_resampled_and_voxel_size_is_a_fact(data):
    for k, name in enumerate(data.people(group=["a", "b"] * 3)):
        for run in (1, 2):
            bold = data.add(f"{name}_task-rest_run-{run}", noise=1)
        for path in bold.parent.glob("*run-2*.nii.gz") if k % 2 else ():
            image = nib.Nifti1Image(
                np.asarray(nib.load(path).dataobj), AFFINE @ np.diag([1.2] * 3 + [1])
            )
            nib.save(image, path)
    for path in data.fmriprep.glob("sub-01/func/*.nii.gz"):
        save(path, np.asarray(nib.load(path).dataobj)[: SHAPE[0] - 1])
    data.study(
        '[maps]\nmeasures = "alff"\n[glm]\npermutations = 20\ntests.t = { effect = "group", '
        'measure = "alff" }'
    )
    assert "resampled to the grid of sub-02_task-rest_run-1" in data.run("participant").err
    assert "The maps of sub-01 were resampled" in data.run("group").err
    assert "also differ in voxel size" in data.find("glm/summary.json").read_text()
    mean, own = (
        values(data, "space*alff_desc-rest"),
        [nib.load(p).get_fdata() for p in data.output.glob("sub-*/func/*stat-alff*.gz")],
    )
    np.testing.assert_allclose(
        mean[:-1], np.mean([each[: SHAPE[0] - 1] for each in own], axis=0), rtol=1e-5
    )
    assert not mean[-1].any()


def test_seeds_are_read_as_people_have_them(data, rng):
    bold = data.add("sub-01_task-rest", noise=1)
    series, core = nib.load(bold).get_fdata(), LABELS == 2
    percent = np.where(core, rng.integers(60, 101, SHAPE), rng.integers(0, 4, SHAPE))
    statistic = core * rng.uniform(3, 9, SHAPE) - 5 * (LABELS == 4)
    two = np.where(LABELS < 3, 18 * LABELS, 0)
    volumes = {"percent": percent.astype("u1"), "z": statistic, "two": two.astype("i2")}
    for name, volume in volumes.items():
        save(data.folder / f"{name}.nii.gz", volume)
    # A speck off the centre of one voxel, on a grid that is five times as fine.
    speck, voxel = np.zeros((10, 10, 10), "u1"), np.zeros(SHAPE)
    speck[6, 6, 6] = voxel[1, 1, 1] = 1
    nib.save(nib.Nifti1Image(speck, AFFINE @ np.diag([0.2] * 3 + [1])), data.folder / "thin.nii.gz")
    expected = {"percent": percent, "z": np.fmax(statistic, 0), "two": two > 0, "thin": voxel}
    data.study("[maps]\n" + "".join(f'seeds.{name} = "{name}.nii.gz"\n' for name in expected))
    said = data.run("participant").err
    assert all(text in said for text in ("taken as weights", "All 2 labels", "negative values"))
    for name, weights in expected.items():
        r = np.corrcoef(np.tensordot(1.0 * weights, series, 3), series.reshape(-1, 80))[0, 1:]
        np.testing.assert_allclose(np.tanh(values(data, f"*seed-{name}_*")).ravel(), r, atol=1e-3)


def test_each_person_has_their_own_seed_and_lacking_it_costs_only_that_map(data):
    def own(name):
        return data.fmriprep / name / "anat" / f"{name}_space-{SPACE}_label-hand_mask.nii.gz"

    for k, name in enumerate(data.people(group=["a", "b"] * 3 + ["a"])):
        data.add(f"{name}_task-rest", noise=1)
        if k < 6:
            save(own(name), (1 + k % 2 == LABELS).astype("u1"))
    glm = '[glm]\npermutations = 20\ntests.t = { effect = "group", measure = "seed:hand" }'
    data.study(f'[maps]\nseeds = {{ hand = "{own("sub-01")}", a = "a", b = "b" }}\n' + glm)
    assert "sub-07 has no map of the seed hand" in data.run("participant").err
    for name, region in (("sub-01", "a"), ("sub-02", "b")):
        np.testing.assert_allclose(
            *(values(data, f"{name}*seed-{seed}_*") for seed in ("hand", region)), atol=1e-6
        )
    assert "lacks sub-07" in data.run("group").err
    sample = data.table("glm/sample.tsv").set_index("participant_id")
    assert sample.query("included == 0").index.tolist() == ["sub-07"]


def test_a_high_pass_keeps_drift_out_of_alff_and_maps_keep_their_space(data, rng):
    still, drifting = (data.add(f"sub-0{k}_task-rest", noise=1) for k in (1, 2))
    series = nib.load(still).get_fdata()
    image = nib.Nifti1Image(
        series + rng.normal(0, 40, (*SHAPE, 1)) * np.linspace(-1, 1, 80), AFFINE
    )
    image.set_sform(AFFINE, "mni")
    nib.save(image, drifting)
    data.study('high_pass = 0.01\n[maps]\nmeasures = "alff"')
    data.run("participant")
    np.testing.assert_allclose(*(values(data, f"sub-0{k}*alff*") for k in (1, 2)), rtol=1e-3)
    assert nib.load(data.find("sub-02*alff*.nii.gz")).header["sform_code"] == 4


def test_pybids_finds_each_maps_own_sidecar(data):
    data.add("sub-01_task-rest", noise=1)
    data.study(MAPS)
    data.run("participant")
    config = ["bids", "derivatives", str(files("bids_fc") / "pybids.json")]
    layout = BIDSLayout(data.output, validate=False, config=config)
    for stat, key in {
        "alff": "BandpassFilter",
        "reho": "Neighborhood",
        "fisherz": "SeedCentre",
    }.items():
        (image,) = layout.get(stat=stat, extension=".nii.gz")
        assert key in image.get_metadata()
        assert stat in image.get_metadata()["Settings"]["map"].replace("seed:pcc", "fisherz")


def test_a_surface_with_no_mesh_has_seeds_and_alff_and_asks_for_one_for_the_rest(data, rng):
    data.add("sub-01_task-a")
    series = rng.normal(size=(80, 20)).astype("f4")
    path = data.func("sub-01") / "sub-01_task-a_space-fsLR_den-91k_bold.dtseries.nii"
    nib.save(nib.Cifti2Image(series, (cifti2.SeriesAxis(0, 1, 80), cortex(np.arange(20)))), path)
    atlas = "--atlas", dlabel(data.folder / "atlas-Surf.dlabel.nii")
    data.study('[maps]\nseeds.all = "atlas-Surf.dlabel.nii"\nmeasures = "alff"')
    data.both(*atlas, reports=True)
    ours = nib.load(data.find("space-fsLR_seed-all*.dscalar.nii")).get_fdata()[0]
    np.testing.assert_allclose(
        np.tanh(ours), np.corrcoef(series.mean(axis=1), series.T)[0, 1:], atol=1e-5
    )
    dense = nib.Cifti2Image(
        np.ones((1, 20), "f4"), (cifti2.ScalarAxis(["s"]), cortex(np.arange(20)))
    )
    nib.save(dense, seed := data.folder / "all.dscalar.nii")
    data.study(f'[maps]\nseeds.all = "{seed.name}"')
    data.run("participant", *atlas)
    np.testing.assert_allclose(
        nib.load(data.find("sub-01*seed-all*.nii")).get_fdata()[0], ours, atol=1e-6
    )
    assert "not the labels of regions" in data.run("participant", "--atlas", seed, code=65).err
    for table in ('measures = "reho"', "seeds.pcc = [0, 0, 0]"):
        data.study(f"[maps]\n{table}")
        assert "[maps] surfaces" in data.run("participant", *atlas, code=66).err


def test_a_run_with_hardly_a_volume_of_a_condition_is_passed_over(data):
    for run, duration in ((1, 100), (2, 2)):
        data.add(f"sub-01_task-a_run-{run}")
        data.events(f"sub-01_task-a_run-{run}", (10, duration, "on"))
    data.study('[conditions.on]\ntrial_type = "on"\n[maps]')
    data.both()
    np.testing.assert_allclose(values(data, "space*reho*"), values(data, "sub-01*reho*"))


def test_a_search_volume_and_three_visits(data):
    for name in data.people(arm=["a", "b"] * 4):
        for visit in "xyz"[: 2 if name == "sub-01" else 3]:
            data.add(f"{name}_ses-{visit}_task-rest", noise=1, volumes=30)
    save(data.folder / "search.nii.gz", (LABELS == 2).astype("u1"))
    visits = "".join(f'[conditions.{visit}]\nsession = "{visit}"\n' for visit in "xyz")
    test = 'measure = "alff"\nconditions = ["x", "y", "z"]\nweights = [-1, 0, 1]\neffect = "arm"\n'
    data.study(
        f"{visits}[glm]\npermutations = 20\n[glm.tests.whole]\n{test}"
        f'[glm.tests.part]\n{test}mask = "search.nii.gz"'
    )
    data.both()
    whole, part = (values(data, f"*desc-{name}_stat-t") for name in ("whole", "part"))
    assert ((part != 0) == (LABELS == 2)).all()
    assert np.corrcoef(part[LABELS == 2], whole[LABELS == 2])[0, 1] > 0.99
    assert len(data.table("desc-part_course.tsv")) % 23 == 0
