"""A real run on the cortex against plain computations and Workbench, and studies cut from it."""

import tempfile
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import tfce as peer
from scipy.spatial import KDTree

from benchmarks.measure import Row, command, dataset, false_positives, power, simulate, workbench
from bids_fc.dataset.geometry import Geometry
from bids_fc.dataset.meshes import CORTEX
from bids_fc.dataset.outputs.maps import read_maps
from bids_fc.dataset.outputs.stored import read_numbers
from bids_fc.dataset.regions.atlases import BUILT_IN, read_spheres
from bids_fc.features.map_spaces import map_space
from bids_fc.methods.compute import Compute
from bids_fc.methods.glm.tfce import map_test, tfce
from bids_fc.methods.linear_model import slope_model
from bids_fc.methods.meshes import Mesh
from bids_fc.methods.resampling import family_wise_p
from tests import cortex, oracles
from tests.datasets import write

PCC, PATCH, TR = [0, -52, 26], [-45, 25, 25], 1.4
PEOPLE, SMALL, LARGE = 24, 5, 9
# Such short stretches differ by about 1 in Fisher z, and this adds about 3.
GAIN = 8
# The test is mended on lower seeds, so that the published rates are from unseen studies.
FIRST_SEED = 100_000
MAPS = {"seed": "seed-pcc", "ALFF": "stat-alff", "ReHo": "stat-reho"}


def files(name, pattern):
    return sorted(dataset(name).glob(f"derivatives/**/{pattern}"))


def study(folder, name, denoise, rest=""):
    """Write a study file with the dataset's atlas and meshes."""
    meshes, atlas = list(map(str, files(name, "*.surf.gii"))), files(name, "*label.*ii")[0]
    text = f'atlas = "{atlas}"\n[denoise]\nstrategy = "none"\n{denoise}\n'
    text += (
        f'[maps]\nsurfaces = {meshes}\nseeds.pcc = {PCC}\nmeasures = ["alff", "falff", "reho"]\n'
    )
    return write(folder / "study.toml", text + rest)


def run(bids, folder, level):
    flags = "--config-file", folder / "study.toml", "--nprocs", 1, "--no-reports"
    return command("-m", "bids_fc", bids, folder / "out", level, *flags)


def plainly_read(name):
    """Series and labels on every vertex, the vertices that the file has, points and triangles."""
    (left, faces), (right, more) = (nib.load(p).agg_data() for p in files(name, "*.surf.gii"))
    mesh = np.vstack([left, right]).astype(float), np.vstack([faces, more + len(left)])
    if name == "gifti":
        series = np.vstack([nib.load(path).agg_data() for path in files(name, "*.func.gii")]).T
        labels = np.hstack([nib.load(path).agg_data() for path in files(name, "*.label.gii")])
        return series, labels, np.arange(len(labels)), *mesh
    image = nib.load(files(name, "*.dtseries.nii")[0])
    axis = image.header.get_axis(1)
    stored = axis.vertex + len(left) * (axis.name == CORTEX[1])
    series, labels = np.zeros((image.shape[0], len(mesh[0])), "f4"), np.zeros(len(mesh[0]))
    series[:, stored] = image.dataobj
    labels[stored] = nib.load(files(name, "*.dlabel.nii")[0]).get_fdata()[0]
    return series, labels, stored, *mesh


def one_run(folder, name):
    study(folder, name, "polynomial = 2")
    run(dataset(name), folder, "participant")
    raw, labels, stored, points, faces = plainly_read(name)
    usable, design = np.ptp(raw, axis=0) > 0, np.vander(np.linspace(-1, 1, len(raw)), 3)
    series = raw - design @ (np.linalg.pinv(design) @ raw)
    means = np.array([series[:, usable & (labels == k)].mean(axis=1) for k in range(1, 201)]).T
    ours = read_numbers(next(folder.glob("out/sub-01/func/*stat-mean_timeseries.tsv")))
    errors, some = {"series": np.abs(ours - means).max()}, np.flatnonzero(usable)[::101]
    seed = series[:, usable & (np.linalg.norm(points - PCC, axis=1) <= 6)].mean(axis=1)
    alff, falff = oracles.amplitudes(series[:, some], np.ones(len(raw), bool), TR, (0.01, 0.08))
    rings = (cortex.ring(faces, vertex) for vertex in some)
    expected = {
        "fisherz": np.arctanh(np.corrcoef(seed, series[:, some].T)[0, 1:]),
        "alff": 100 * alff / raw[:, usable].mean(dtype=float),
        "falff": falff,
        "reho": [oracles.kendalls_w(series[:, ring[usable[ring]]]) for ring in rings],
    }
    maps = np.zeros((len(expected), len(points)))
    for own, (stat, values) in zip(maps, expected.items(), strict=True):
        own[stored] = nib.load(next(folder.glob(f"out/sub-01/func/*-{stat}_*.nii"))).get_fdata()[0]
        errors[stat] = np.abs(own[some] - values).max()
    yield Row(
        f"`{name}`: largest difference from a plain computation, in 200 regions and at "
        f"{len(some)} vertices",
        ", ".join(f"{key} {error:.0e}" for key, error in errors.items()),
        "under 1e-4",
        max(errors.values()) < 1e-4 and not maps[:, ~usable].any(),
    )
    spheres = read_spheres(BUILT_IN["Seitzman2018"]).query("network != 'unassigned'")
    distances, nearest = KDTree(points[usable]).query(spheres[["x", "y", "z"]])
    is_used = (distances < 5) & (np.linalg.norm(spheres[["x", "y", "z"]] - PCC, axis=1) > 20)
    z = (
        spheres.assign(z=maps[0, usable][nearest])[is_used]
        .groupby("network")["z"]
        .mean()
        .nlargest(3)
    )
    yield Row(
        f"`{name}`: the networks of Seitzman2018 with the highest z, over 20 mm from the seed",
        ", ".join(f"{network} {value:.2f}" for network, value in z.items()),
    )


def cut_into_people(folder):
    """Every second person has the seed's signal added to a patch. Returns the patch."""
    raw, _, _, points, _ = plainly_read("gifti")
    usable = np.ptp(raw, axis=0) > 0
    patch, seed = (
        usable & (np.linalg.norm(points - c, axis=1) <= r) for c, r in ((PATCH, 12), (PCC, 6))
    )
    names = [f"sub-{k:02d}" for k in range(PEOPLE)]
    write(folder / "bids/dataset_description.json", {"Name": "stretches"})
    people = pd.DataFrame({"participant_id": names, "arm": ["a", "b"] * (PEOPLE // 2)})
    write(folder / "bids/participants.tsv", people)
    for k, (name, series) in enumerate(zip(names, np.split(raw[:648], PEOPLE), strict=True)):
        signal = series[:, seed].mean(axis=1, keepdims=True)
        series[:, patch] += (
            k % 2 * GAIN * (signal - signal.mean()) / signal.std() * series[:, patch].std(axis=0)
        )
        for h, half in zip("LR", np.split(series, 2, axis=1), strict=True):
            stem = folder / (
                f"bids/derivatives/fmriprep/{name}/func/{name}_task-rest_hemi-{h}_space-fsaverage5_bold"
            )
            write(stem.with_suffix(".json"), {"RepetitionTime": TR})
            cortex.save_gifti(
                stem.with_suffix(".func.gii"), (half.T, "time series"), encoding="B64BIN"
            )
    return patch


def lowest_p(rng, maps, neighbours, areas, few=SMALL, many=LARGE):
    """A small group with twice the SD of the large one, and the same mean."""
    small, large, ones, others = np.split(rng.permutation(maps), np.cumsum([few, many, few]))
    values = np.vstack([small + 1.5**0.5 * (ones - others), large])
    return family_wise(rng, values, few, neighbours, areas).min()


def patch_p(rng, size, patch, maps, neighbours, areas):
    """The lowest p in a patch that is raised in a random half of the people."""
    values = rng.permutation(maps)
    values[: PEOPLE // 2, patch] += size * maps[:, patch].std(axis=0, ddof=1)
    return family_wise(rng, values, PEOPLE // 2, neighbours, areas)[patch].min()


def family_wise(rng, values, few, neighbours, areas):
    """Test the first `few` people against the rest. A p of exactly 0.05 counts as significant."""
    model = slope_model(1.0 * (np.arange(len(values)) < few), np.empty((len(values), 0)))
    _, scores, null = map_test(model, values, neighbours, 39, Compute(rng.integers(2**31)), areas)
    return family_wise_p(np.abs(scores), null[:, 0]) - 1e-9


def studies(folder):
    patch = cut_into_people(folder)
    test = '[glm]\npermutations = 399\n[glm.tests.arm]\nmeasure = "seed:pcc"\neffect = "arm"'
    study(folder, "gifti", "polynomial = 1\nlow_pass = 0.2\nsmoothing_fwhm = 6", test)
    for level in ("participant", "group"):
        run(folder / "bids", folder, level)
    (p,), layout = read_maps(next(folder.glob("out/group/glm/*stat-pfwe*.nii")))
    surfaces = tuple(files("gifti", "*.surf.gii"))
    points = replace(layout, surfaces=surfaces).geometry.coordinates
    far = (p < 0.05) & (KDTree(points[patch]).query(points)[0] > 10)
    yield Row(
        f"A patch of {patch.sum()} vertices with the seed added at {GAIN} times its SD, in 12 of "
        "24 people, by the "
        "whole command",
        f"{(p[patch] < 0.05).mean():.0%} of it is significant, and {far.sum()} vertices over 10 "
        "mm away",
        "most of it",
        (p[patch] < 0.05).mean() > 0.5,
    )
    for k, (name, entity) in enumerate(MAPS.items()):
        maps = np.vstack(
            [read_maps(p)[0] for p in sorted(folder.glob(f"out/sub-*/func/*{entity}_*.nii"))]
        )
        space = map_space(layout, np.flatnonzero(~np.isnan(maps).any(axis=0)), surfaces)
        arguments = maps[:, space.indices], space.lattice.neighbours, space.areas
        lowest = simulate(lowest_p, 600, *arguments, first=FIRST_SEED + 200 * k)
        yield false_positives(f"{SMALL} noisy people against {LARGE}; {name} maps", lowest)
    mirrored = np.linalg.norm(points[space.indices] * [-1, 1, 1] - PATCH, axis=1) <= 12
    for size in (1, 1.5, 2):
        p = simulate(patch_p, 30, size, mirrored, *arguments, first=FIRST_SEED)
        yield power(f"{name} raised by {size} SD at {mirrored.sum()} vertices; 12 against 12", p)


def with_subcortex():
    meshes = {name: Mesh(*cortex.sheet(x)) for name, x in zip(CORTEX, (-20, 20), strict=True)}
    geometry = Geometry(cortex.greyordinates(), meshes)
    every = np.arange(len(geometry.axis))
    kernel, neighbours = geometry.smoothing(every >= 0, 3), geometry.neighbours(every)

    def one(rng, few, many):
        maps = rng.normal(size=(3 * few + many, len(every))) @ kernel.T
        return lowest_p(rng, maps, neighbours, geometry.areas, few, many)

    what = "smooth noise on 112 vertices and 24 subcortical voxels"
    for few, many in ((8, 16), (SMALL, LARGE)):
        p = simulate(one, 1000, few, many, first=FIRST_SEED)
        yield false_positives(f"{what}, {few} noisy people against {many}", p)


def agreement(what, ours, theirs):
    r = [np.corrcoef(a, b)[0, 1] for a, b in zip(ours, theirs, strict=True)]
    return Row(what, " and ".join(f"{each:.4f}" for each in r), "r above 0.99", min(r) > 0.99)


def with_voxels(axis, count):
    """Add a ball of 2 mm voxels, cut into four structures."""
    offsets = np.indices((48,) * 3) - 23.4
    distances = np.linalg.norm(offsets, axis=0).ravel()
    ball = np.isin(np.arange(48**3), np.argsort(distances)[:count]).reshape((48,) * 3)
    affine = nib.affines.from_matvec(2 * np.eye(3), [-47, -70, -60])
    parts = ("cerebellum_left", "thalamus_left", "cerebellum_right", "thalamus_right")
    for k, name in enumerate(parts):
        inside = ball & (2 * (offsets[0] > 0) + (offsets[2] > 0) == k)
        axis += nib.cifti2.BrainModelAxis.from_mask(inside, name, affine)
    return axis


def beside_peers(folder):
    """On fsLR, with white noise and with a real volume whose subcortex is noise."""
    image, surfaces = nib.load(files("cifti", "*.dtseries.nii")[0]), files("cifti", "*.surf.gii")
    axis, real = with_voxels(image.header.get_axis(1), 8000), np.asarray(image.dataobj[:50])
    values = np.random.default_rng(0).standard_normal((2, len(axis)), np.float32)
    values[1, : real.shape[1]] = (real[0] - real.mean(axis=0)) / real.std(axis=0).mean()
    source, target = folder / "in.dscalar.nii", folder / "out.dscalar.nii"
    nib.save(nib.Cifti2Image(values, (nib.cifti2.ScalarAxis(["a", "b"]), axis)), source)
    geometry = replace(read_maps(source)[1], surfaces=tuple(surfaces)).geometry
    ours = {fwhm: values @ geometry.smoothing(np.ones(len(axis), bool), fwhm).T for fwhm in (4, 8)}
    mesh, rows, vertices = geometry.surfaces[0]
    t = np.zeros((2, len(mesh.points)), np.float32)
    t[:, vertices] = ours[4][:, rows] / ours[4][:, rows].std(axis=1, keepdims=True)
    yield agreement(
        "TFCE of smoothed noise and of a real volume, with equal areas, against `tfce`",
        [tfce(each, mesh.neighbours, np.ones(len(each))) for each in t],
        [peer.tfce(each, adjacency=(mesh.edges > 0).astype(np.int8), E=1) for each in t],
    )
    metric = cortex.save_gifti(folder / "t.func.gii", *((each, "none") for each in t))
    workbench("-metric-tfce", surfaces[0], metric, folder / "tfce.func.gii")
    yield agreement(
        "The same with the vertices' areas, against Workbench",
        [tfce(each, mesh.neighbours, mesh.areas) for each in t],
        nib.load(folder / "tfce.func.gii").agg_data(),
    )
    meshes = "-left-surface", surfaces[0], "-right-surface", surfaces[1]
    for fwhm, smooth in ours.items():
        workbench("-cifti-smoothing", source, fwhm, fwhm, "COLUMN", target, "-fwhm", *meshes)
        theirs, is_deep = nib.load(target).get_fdata(), axis.vertex < 0
        what = f"Smoothing by {fwhm} mm against Workbench:"
        yield agreement(
            f"{what} noise and a real volume on the cortex",
            smooth[:, ~is_deep],
            theirs[:, ~is_deep],
        )
        yield agreement(f"{what} noise in the subcortex", smooth[:1, is_deep], theirs[:1, is_deep])


def opened(folder):
    written = [*folder.glob("*ifti/out/sub-01/**/*.nii"), *folder.glob("out/group/**/*.nii")]
    count = sum("CortexLeft" in workbench("-file-information", path) for path in written)
    return Row(
        "Written images that Workbench opens",
        f"{count} of {len(written)}",
        "all",
        count == len(written),
    )


def rows():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield from with_subcortex()
        for each in ("gifti", "cifti"):
            yield from one_run(folder / each, each)
        yield from studies(folder)
        yield from beside_peers(folder)
        yield opened(folder)
