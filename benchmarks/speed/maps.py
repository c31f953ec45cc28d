import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from nilearn.maskers import NiftiMasker
from nilearn.mass_univariate import permuted_ols
from scipy.ndimage import gaussian_filter

from benchmarks.measure import Row, command, slowdown, speedup, timed
from benchmarks.speed.extraction import whole_brain_run, whole_command
from bids_fc.methods.clusters import neighbours_of
from bids_fc.methods.compute import Compute
from bids_fc.methods.glm.tfce import map_test
from bids_fc.methods.linear_model import slope_model

SEEDS = [[x, y, 20] for x in (-30, 30) for y in range(-60, 40, 20)]
STUDY = "[maps]\n" + "".join(f"seeds.s{k} = {each}\n" for k, each in enumerate(SEEDS))
NILEARN = f"""
import sys, nibabel as nib, numpy as np
from nilearn.interfaces.fmriprep import load_confounds_strategy
from nilearn.maskers import NiftiMasker, NiftiSpheresMasker
bold, mask, out = sys.argv[1:]
confounds, kept = load_confounds_strategy(bold, "simple")
image = nib.load(bold)
image = nib.Nifti1Image(np.asarray(image.dataobj), image.affine)
options = dict(mask_img=mask, standardize="zscore_sample")
brain, spheres = NiftiMasker(**options), NiftiSpheresMasker({SEEDS}, 6, **options)
voxels = brain.fit_transform(image, confounds=confounds, sample_mask=kept)
seeds = spheres.fit_transform(image, confounds=confounds, sample_mask=kept)
for k, r in enumerate(seeds.T @ voxels / (len(seeds) - 1)):
    brain.inverse_transform(np.arctanh(r)).to_filename(f"{{out}}/{{k}}.nii.gz")
"""


def run_study(folder, text):
    (folder / "study.toml").write_text(text)
    return whole_command(folder, "--config-file", folder / "study.toml", "--no-reports")[:2]


def participant(folder):
    bold, mask, _ = whole_brain_run(folder, 600)
    own, theirs = (
        min(run_study(folder, STUDY) for _ in range(2))[0],
        command("-c", NILEARN, bold, mask, folder)[0],
    )
    yield speedup("The whole command with 10 seed maps, against a nilearn script", own, theirs, 5)
    plain = min(run_study(folder, "") for _ in range(2))[0]
    yield slowdown("The same, against the command with no maps", own, plain, 1.4)
    elapsed, peak = run_study(folder, STUDY + 'measures = ["alff", "falff", "reho"]')
    yield slowdown("With ALFF, fALFF and ReHo too, against no maps", elapsed, plain, 4)
    yield Row("Its peak memory", f"{peak:.0f} MB", "under 1,000 MB", peak < 1000)


def networks(folder):
    """Dense maps on the run's own grid, as ICA gives them, beside as many seeds."""
    mask = nib.load(whole_brain_run(folder, 600)[1])
    maps = np.random.default_rng(0).standard_normal((*mask.shape, len(SEEDS)), np.float32)
    maps *= np.asarray(mask.dataobj)[..., None]
    nib.save(nib.Nifti1Image(maps, mask.affine), folder / "networks.nii.gz")
    seeds, own = (
        run_study(folder, text) for text in (STUDY, '[maps]\nnetworks = "networks.nii.gz"')
    )
    return Row(
        "Peak memory of the command with dual regression of 10 networks, against 10 seed maps",
        f"{own[1]:.0f} MB against {seeds[1]:.0f} MB",
        "at most 5% more",
        own[1] <= 1.05 * seeds[1],
    )


def group():
    rng, shape = np.random.default_rng(0), (65, 77, 65)
    distance = (((np.indices(shape).T - np.array(shape) / 2) / shape) ** 2).sum(axis=-1).T
    inside = distance <= np.sort(distance, axis=None)[70000]
    maps = np.array([gaussian_filter(rng.normal(size=shape), 1) for _ in range(40)], "f4")
    voxels, groups = np.flatnonzero(inside.ravel(order="F")), 1.0 * (np.arange(40) < 20)
    values, model = (
        np.array([each.ravel(order="F")[voxels] for each in maps]),
        slope_model(groups, np.empty((40, 0))),
    )
    ours = (
        timed(lambda: map_test(model, values, neighbours_of(voxels, shape), 400, Compute()), 2)
        / 400
    )
    masker = NiftiMasker(nib.Nifti1Image(inside.astype("u1"), np.eye(4))).fit()
    theirs = (
        timed(
            lambda: permuted_ols(
                groups[:, None], maps[:, inside], n_perm=19, tfce=True, masker=masker, verbose=0
            )
        )
        / 20
    )
    return speedup(
        "TFCE of 40 people and 70,000 voxels, for each draw, against nilearn's", ours, theirs, 30
    )


def rows():
    with tempfile.TemporaryDirectory() as folder:
        yield from participant(Path(folder))
    with tempfile.TemporaryDirectory() as folder:
        yield networks(Path(folder))
    yield group()
