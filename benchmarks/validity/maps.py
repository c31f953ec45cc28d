"""Maps of a real brain against their transcriptions, and TFCE on real voxels."""

import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.affines import apply_affine
from scipy.spatial.distance import cdist

from benchmarks.measure import Row, command, dataset, false_positives, power, share, simulate
from benchmarks.validity.sources import source
from bids_fc.dataset.regions.atlases import BUILT_IN, read_spheres
from bids_fc.methods import dual_regression
from bids_fc.methods.arrays import zscore
from bids_fc.methods.clusters import neighbours_of
from bids_fc.methods.compute import Compute
from bids_fc.methods.connectivity import fisher
from bids_fc.methods.glm.tfce import map_test
from bids_fc.methods.ica import independent_maps, pooled_maps
from bids_fc.methods.linear_model import slope_model
from bids_fc.methods.pca import principal_components
from bids_fc.methods.resampling import family_wise_p
from tests import oracles

PCC = [0, -52, 26]


def seed_study(rng):
    """The lowest p when 8 of the 17 people have an effect."""
    data, seed = source("sherlock"), rng.integers(460)
    maps = []
    for series in (data.series[each] for each in rng.permutation(17)):
        own = np.roll(series, rng.integers(len(series)), axis=0)[:900]
        maps.append(
            fisher(
                zscore(own[:, seed : seed + 5].mean(axis=1, keepdims=True)).T
                @ zscore(own)
                / len(own)
            )[0]
        )
    maps, voxels = np.array(maps), np.flatnonzero(data.inside.ravel(order="F"))
    maps[:8, :60] += 1.5 * maps[:, :60].std(axis=0)
    model = slope_model(1.0 * (np.arange(17) < 8), np.empty((17, 0)))
    _, scores, null = map_test(
        model, maps, neighbours_of(voxels, data.inside.shape), 199, Compute(rng.integers(2**31))
    )
    return family_wise_p(np.abs(scores), null[:, 0]).min() - 1e-9


def run_brain(folder, limit, maps):
    """Run the command. Returns the image, its mask, the confounds and the volumes kept."""
    func = dataset("brain") / "derivatives/fmriprep/sub-01/func"
    bold, mask, table = (
        next(func.glob(f"*{end}")) for end in ("bold.nii.gz", "mask.nii.gz", "timeseries.tsv")
    )
    columns, confounds = (
        [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"] + ["csf", "white_matter"],
        pd.read_table(table),
    )
    study = f'[denoise]\nstrategy = "none"\nconfounds = {columns}\nfd_threshold = {limit}\n'
    (folder / "study.toml").write_text(f"{study}[maps]\n{maps}")
    command(
        "-m",
        "bids_fc",
        dataset("brain"),
        folder / "out",
        "participant",
        "--config-file",
        folder / "study.toml",
        "--no-reports",
    )
    kept = ~(confounds["framewise_displacement"] > limit).to_numpy()
    return bold, mask, confounds[columns].to_numpy(), kept


def brain(folder, limit):
    maps = f'seeds.pcc = {PCC}\nmeasures = ["alff", "falff", "reho"]'
    bold, mask, confounds, kept = run_brain(folder, limit, maps)
    places, expected = oracles.maps(bold, mask, confounds, kept, 2, PCC, 6, slice(None, None, 37))
    errors = {
        name.rpartition("-")[2]: np.abs(
            nib.load(next(folder.glob(f"out/sub-01/func/*_{name}_*.gz"))).get_fdata()[*places.T]
            - own
        ).max()
        for name, own in expected.items()
    }
    what = (
        f"`brain`, {(~kept).sum()} volumes censored: largest difference at {len(places):,} voxels"
    )
    return Row(
        what,
        ", ".join(f"{k} {v:.0e}" for k, v in errors.items()),
        "under 1e-4",
        max(errors.values()) < 1e-4,
    )


def brain_networks(folder):
    """Each network's map is a Gaussian of 6 mm SD about each of its spheres in Seitzman2018."""
    mask = nib.load(next(dataset("brain").glob("derivatives/fmriprep/sub-01/func/*mask.nii.gz")))
    inside = mask.get_fdata() > 0
    places = apply_affine(mask.affine, np.argwhere(inside))
    spheres = read_spheres(BUILT_IN["Seitzman2018"]).query("network != 'unassigned'")
    names, image = sorted(set(spheres["network"])), []
    for name in names:
        distances = cdist(places, spheres.loc[spheres["network"] == name, ["x", "y", "z"]])
        image.append(volume := np.zeros(inside.shape, np.float32))
        volume[inside] = np.exp(-(distances**2) / 72).sum(axis=1)
    nib.save(nib.Nifti1Image(np.stack(image, axis=-1), mask.affine), folder / "networks.nii.gz")
    table = pd.DataFrame({"index": range(1, len(names) + 1), "name": names})
    table.to_csv(folder / "networks.tsv", sep="\t", index=False)
    bold, _, confounds, kept = run_brain(folder, 0.2, 'networks = "networks.nii.gz"')
    raw = nib.load(bold).get_fdata()[inside].T
    expected = oracles.network_maps(raw, np.array(image)[:, inside], confounds, kept)
    paths = (next(folder.glob(f"out/sub-01/func/*network-{name}_*.gz")) for name in names)
    error = np.abs([nib.load(path).get_fdata()[inside] for path in paths] - expected).max()
    return Row(
        f"`brain`, {(~kept).sum()} volumes censored: dual regression of {len(names)} networks, "
        f"largest difference at {inside.sum():,} voxels",
        f"{error:.0e}, in maps that reach {np.abs(expected).max():.1f}",
        "under 1e-4",
        error < 1e-4,
    )


def learned_study(rng, learners):
    """The lowest p between two like groups of 8, if ICA saw only the first `learners` people."""
    data, series = source("sherlock"), []
    for own in (data.series[each] for each in rng.permutation(17)[:16]):
        series.append(zscore(np.roll(own, rng.integers(len(own)), axis=0)[:150].astype(float)))
    people = (principal_components(own, 20).maps for own in series[:learners])
    networks = independent_maps(pooled_maps(people, 10), 10, 0)
    chosen = rng.integers(10)
    maps = np.array([dual_regression(own, networks)[1][chosen] for own in series])
    model = slope_model(1.0 * (np.arange(16) < 8), np.empty((16, 0)))
    neighbours = neighbours_of(np.flatnonzero(data.inside.ravel(order="F")), data.inside.shape)
    _, scores, null = map_test(model, maps, neighbours, 99, Compute(rng.integers(2**31)))
    return family_wise_p(np.abs(scores), null[:, 0]).min() - 1e-9


def learned_networks():
    what = "dual regression in `sherlock`, 8 against 8, with ICA of"
    yield false_positives(f"{what} both groups", simulate(learned_study, 100, 16))
    p = simulate(learned_study, 100, 8)
    yield Row(f"Null: {what} one group, before the balance check", f"{share(p)} of {len(p)}")


def rows():
    yield power(
        "TFCE of seed maps in `sherlock`, 8 against 9, with 60 voxels 1.5 SD apart",
        simulate(seed_study, 200),
    )
    for limit in (100, 0.2):
        with tempfile.TemporaryDirectory() as folder:
            yield brain(Path(folder), limit)
    with tempfile.TemporaryDirectory() as folder:
        yield brain_networks(Path(folder))
    yield from learned_networks()
