import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel import cifti2
from nibabel.affines import apply_affine

from tests import oracles
from tests.dataset.test_other_inputs import cortex, dlabel
from tests.datasets import AFFINE, LABELS, SHAPE, TR, Dataset, save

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


def test_grids_that_differ_are_refused(data):
    for name in data.people(age=[1, 2, 3]):
        bold = data.add(f"{name}_task-rest")
    for path in bold.parent.glob("*.nii.gz"):
        save(path, np.asarray(nib.load(path).dataobj)[: SHAPE[0] - 1])
    data.study("[maps]")
    data.run("participant")
    assert "the grid of sub-03" in data.run("group", code=65).err


def test_a_surface_has_seeds_and_alff_and_refuses_the_rest_by_name(data, rng):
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
    for table, name in (('measures = "reho"', "reho needs"), ("seeds.pcc = [0, 0, 0]", "seed pcc")):
        data.study(f"[maps]\n{table}")
        assert name in data.run("participant", *atlas, code=2).err


def test_a_run_with_hardly_a_volume_of_a_condition_is_passed_over(data):
    for run, duration in ((1, 100), (2, 2)):
        data.add(f"sub-01_task-a_run-{run}")
        data.events(f"sub-01_task-a_run-{run}", (10, duration, "on"))
    data.study('[conditions.on]\ntrial_type = "on"\n[maps]')
    data.both()
    np.testing.assert_allclose(values(data, "space*reho*"), values(data, "sub-01*reho*"))
