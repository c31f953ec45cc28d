"""Runs and people on differing grids, in the analyses of voxels."""

import json

import nibabel as nib
import numpy as np
import pytest
from scipy.linalg import subspace_angles

from tests.datasets import AFFINE, LABELS, SHAPE, save, write

QDA = '[qda]\nmask = "mask.nii.gz"\npermutations = 199\nbootstraps = 5\n'
ICA = (
    '[ica]\nmask = "mask.nii.gz"\ncomponents = 3\nz = 1\nsubcortical_z = 1\nmin_voxels = 1\n'
    'subcortical_min_voxels = 1\ncontrast = ["a", "b"]\npermutations = 20\n'
)
ALFF = '[maps]\nmeasures = "alff"\n'
PAIRED = '[glm]\npermutations = 20\ntests.t = { conditions = ["a", "b"], measure = "alff" }\n'


def finer(values):
    """The same brain in voxels of half the size, stored from right to left."""
    for axis in range(3):
        values = np.repeat(values, 2, axis)
    to_coarse = nib.affines.from_matvec(np.diag([-0.5, 0.5, 0.5]), [SHAPE[0] - 0.75, -0.25, -0.25])
    return values[::-1], AFFINE @ to_coarse


def shifted(values):
    """Voxels of the same size, which lie a third of one further on."""
    return values, AFFINE @ nib.affines.from_matvec(np.eye(3), [0, 1 / 3, 1 / 3])


def scan(data, people=10, coupling=0.0):
    """Two tasks each. In b, region 5 follows region 1 by `coupling`."""
    save(data.folder / "mask.nii.gz", np.ones(SHAPE, "u1"))
    for name in data.people(group=["x", "y"] * (people // 2)):
        for task in "ab":
            signals = data.rng.normal(size=(80, 6))
            signals[:, 1] = signals[:, 0]
            signals[:, 4] += (task == "b") * coupling * signals[:, 0]
            data.add(f"{name}_task-{task}", signals, noise=1)


def move(data, pattern, how):
    for path in data.fmriprep.glob(f"*/func/{pattern}*.nii.gz"):
        save(path, *how(np.asarray(nib.load(path).dataobj)))


def image(data, pattern):
    return nib.load(data.find(f"{pattern}_statmap.nii.gz"))


def agreement(*sets):
    """The lowest canonical correlation of two sets of maps.

    These few voxels do not fix ICA's order or rotation, which then depend on the processor.
    """
    columns = [maps.reshape(LABELS.size, -1) for maps in sets]
    return np.cos(subspace_angles(*(each - each.mean(axis=0) for each in columns))).min()


def handled(data, analysis):
    return data.table(f"{analysis}/balance.tsv").set_index("variable")["handled"]


def test_an_effect_is_found_in_its_place_across_grids(data):
    scan(data, coupling=2)
    data.study(QDA + ICA)
    data.both()
    names = "qda/*stat-change", "ica/*desc-components"
    on_one_grid = [image(data, name).get_fdata() for name in names]
    assert "resampled" not in data.find("qda/summary.json").read_text()
    for pattern in ("sub-01_", "sub-02_", "sub-03_task-b", "sub-04_task-a"):
        move(data, pattern, finer)
    assert "resampled to the grid of sub-03_task-a" in data.run("participant").err
    data.run("group")
    for name in names:
        np.testing.assert_array_equal(image(data, name).affine, AFFINE)
    change, components = (image(data, name).get_fdata() for name in names)
    assert np.corrcoef(change.ravel(), on_one_grid[0].ravel())[0, 1] > 0.9
    assert agreement(components, on_one_grid[1]) > 0.9
    p = image(data, "qda/*stat-pfwe").get_fdata()
    assert (p[LABELS == 5] < 0.05).all()
    assert (p[np.isin(LABELS, (3, 4, 6))] > 0.05).all()
    for analysis in ("qda", "ica"):
        summary = data.sidecar(f"{analysis}/summary.json")
        assert any("The maps of sub-01, sub-02" in note for note in summary["Notes"])
        assert summary["Methods"].count("resampled linearly") == 1
        assert set(handled(data, analysis)[["voxel size", "share resampled"]]) == {"balanced"}
    assert "Some runs of sub-03, sub-04" in data.find("qda/summary.json").read_text()
    header = nib.load(next(data.output.glob("group/ica/*stat-t_*.nii.gz"))).header
    assert header.get_intent()[:2] == ("t test", (9,))


def test_a_grid_that_goes_with_the_group_is_no_effect_of_the_conditions(data):
    scan(data)
    move(data, "sub-?[02468]_", finer)
    data.study(QDA + '[cohort]\ngroup = "group"')
    assert "The maps of sub-02, sub-04" in data.both().err
    assert image(data, "qda/*stat-pfwe").get_fdata().min() > 0.05
    assert data.table("qda/accuracy.tsv")["p"][0] > 0.05


@pytest.mark.parametrize(("how", "fact"), [(finer, "voxel size"), (shifted, "share resampled")])
def test_a_grid_that_goes_with_the_condition_is_named(data, how, fact):
    scan(data, people=6)
    move(data, "*task-b", how)
    data.study(QDA + ICA + ALFF + PAIRED)
    data.both()
    for analysis in ("qda", "ica", "glm"):
        summary = data.sidecar(f"{analysis}/summary.json")
        assert handled(data, analysis)[fact] == "confounded"
        assert f"also differ in {fact}" in str(summary["Findings"][-1])
        assert "resampled linearly" in summary["Methods"]


@pytest.mark.parametrize("table", [ALFF, QDA, ICA], ids=["maps", "qda", "ica"])
def test_runs_stored_without_their_voxel_size_must_be_on_one_grid(data, table):
    scan(data, people=4)
    move(data, "sub-04", finer)
    data.study(table)
    data.run("participant")
    for path in data.output.glob("sub-*/func/*desc-volumes_timeseries.json"):
        write(path, {k: v for k, v in json.loads(path.read_text()).items() if k != "VoxelSize"})
    said = data.run("group", code=65).err
    assert "the grid of sub-04 differs" in said and "Run the participant level again" in said
    data.run("group", "--participant-label", "01", "02", "03")
    data.both()


@pytest.mark.parametrize(("sizes", "dof"), [((4, 4), 6), ((3, 3, 3), 4), ((3, 4, 6), 0)])
def test_a_t_map_states_its_degrees_of_freedom_if_they_are_one_number(data, sizes, dof):
    for name in data.people(group=np.repeat(list("xyz")[: len(sizes)], sizes)):
        data.add(f"{name}_task-a", noise=1, volumes=60)
    data.study(ALFF + '[glm]\npermutations = 20\ntests.t = { effect = "group", measure = "alff" }')
    data.both()
    assert image(data, "*desc-t_stat-t").header.get_intent()[:2] == ("t test", (dof,))
    assert image(data, "*desc-t_stat-effect").header.get_intent()[0] == "none"
