"""Writing simulated signals as a raw dataset with fMRIPrep derivatives."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from isal import igzip
from scipy.signal import fftconvolve, lfilter

from bids_fc.dataset.entities import folder_of, parse
from bids_fc.dataset.images import Grid, read_volume, resample
from bids_fc.dataset.inputs.confounds import MOTION, STRATEGIES
from bids_fc.dataset.regions import templates
from bids_fc.dataset.regions.masks import choose_mask
from bids_fc.methods.arrays import Array
from bids_fc.methods.granger.deconvolution import canonical_hrf

SPACE = "MNI152NLin2009cAsym"
_CORNER, _EXTENT = np.array([-78.0, -114.0, -72.0]), np.array([156, 192, 156])
_BASELINE, _UNIT, _EXPOSURE = 1000, 10, 0.4


def autocorrelated(rng: np.random.Generator, shape: tuple[int, ...], rho: float = 0.4) -> Array:
    """AR(1) noise of unit variance along the first axis."""
    white = rng.standard_normal(shape)
    white[1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], white, axis=0)


def haemodynamic(neural: Array, tr: float, delay: float = 6.0) -> Array:
    return fftconvolve(neural, canonical_hrf(np.arange(0, 32, tr), delay))[: len(neural)]


def impulses(onsets: list[float], volumes: int, tr: float) -> Array:
    return (
        np.bincount(np.round(np.array(onsets) / tr).astype(int), minlength=volumes)[:volumes] * 1.0
    )


class Scanner:
    """A dataset in MNI space under `root`, on a grid of `voxel_size` mm."""

    def __init__(self, root: Path, voxel_size: float, tr: float, seed: int) -> None:
        self.root, self.tr, self.rng = root, tr, np.random.default_rng(seed)
        affine = np.diag([voxel_size] * 3 + [1.0])
        affine[:3, 3] = _CORNER
        shape = tuple(int(n) + 1 for n in _EXTENT // voxel_size)
        self.grid = Grid(shape, tuple(map(tuple, affine.tolist())))
        template = templates.nilearn_file("mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz")
        anatomy, source = read_volume(template)
        self.voxels = np.flatnonzero(resample((anatomy > 0) * 1.0, source, self.grid, 1) > 0)
        self.points = self.grid.coordinates(self.voxels)
        self.grey = choose_mask(None, SPACE).on(self.grid)[self.voxels]
        self._derived = root / "derivatives" / "fmriprep"
        description = {"Name": f"bids_fc demo: {root.parent.name}", "BIDSVersion": "1.10.0"}
        generated = {
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": "fMRIPrep", "Description": "simulated"}],
        }
        self.write(root / "dataset_description.json", json.dumps(description))
        self.write(self._derived / "dataset_description.json", json.dumps(description | generated))

    @staticmethod
    def write(path: Path, content: str | bytes) -> None:
        data = content.encode() if isinstance(content, str) else content
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(igzip.compress(data, 1, mtime=0) if path.suffix == ".gz" else data)

    def table(self, path: Path, frame: pd.DataFrame, header: bool = True) -> None:
        self.write(
            path,
            frame.to_csv(sep="\t", index=False, header=header, na_rep="n/a", float_format="%.6g"),
        )

    def image(self, path: Path, values: Array) -> None:
        """Values (brain voxels, ...) as an image."""
        self.write(path, self.grid.image(values, self.voxels).to_bytes())

    def atlas(self, path: Path, labels: Array, regions: pd.DataFrame) -> None:
        self.image(path, labels.astype(np.int16))
        table = regions.assign(index=np.arange(1, len(regions) + 1))
        self.table(path.with_name(path.name.replace(".nii.gz", ".tsv")), table[["index", *regions]])

    def spheres(self, centres: Array, radius: float) -> Array:
        """For each brain voxel, the number (from 1) of the nearest centre within `radius`, or 0."""
        distance = np.array([np.linalg.norm(self.points - centre, axis=1) for centre in centres])
        return np.where(distance.min(axis=0) <= radius, distance.argmin(axis=0) + 1, 0)

    def spread_out(self, count: int, among: Array) -> Array:
        """Centres at some of the brain's voxels, each as far as can be from those before it."""
        points = self.points[among]
        centres, distance = [], np.linalg.norm(points - points.mean(axis=0), axis=1)
        for _ in range(count):
            centres.append(points[distance.argmax()])
            distance = np.minimum(distance, np.linalg.norm(points - centres[-1], axis=1))
        return np.array(centres)

    def record(
        self,
        name: str,
        signals: Array,
        patterns: Array,
        noise: float,
        events: pd.DataFrame | None = None,
    ) -> None:
        """One run: signals (volumes, sources) on patterns (sources, voxels), plus nuisance."""
        confounds, artefacts = self.nuisance(len(signals))
        exposure = self.rng.normal(_EXPOSURE, 0.2, (artefacts.shape[1], len(self.voxels)))
        data = self.rng.standard_normal((len(self.voxels), len(signals)), np.float32)
        data *= noise
        data += np.vstack([patterns, exposure]).T.astype(np.float32) @ np.hstack(
            [signals, artefacts]
        ).T.astype(np.float32)
        folder = folder_of(parse(name))
        stem = f"{self._derived / folder / name}_space-{SPACE}"
        self.image(
            Path(f"{stem}_desc-preproc_bold.nii.gz"),
            (_BASELINE + _UNIT * data).round().astype(np.int16),
        )
        self.image(Path(f"{stem}_desc-brain_mask.nii.gz"), np.ones(len(self.voxels), np.uint8))
        self.write(Path(f"{stem}_desc-preproc_bold.json"), json.dumps({"RepetitionTime": self.tr}))
        self.table(self._derived / folder / f"{name}_desc-confounds_timeseries.tsv", confounds)
        if events is not None:
            self.table(self.root / folder / f"{name}_events.tsv", events)

    def nuisance(self, volumes: int) -> tuple[pd.DataFrame, Array]:
        """fMRIPrep's confounds, and the artefacts in the data that they account for."""
        rng = self.rng
        jerks = rng.random((volumes, 1)) < 0.01
        steps = rng.normal(0, 0.01, (volumes, 6)) + jerks * rng.normal(0, 0.15, (volumes, 6))
        table = pd.DataFrame(steps.cumsum(axis=0) / [1, 1, 1, 50, 50, 50], columns=MOTION)
        tissue = autocorrelated(rng, (volumes, 2), 0.8)
        table["white_matter"], table["csf"] = _BASELINE + _UNIT * tissue.T
        artefacts = np.column_stack([3 * table["trans_z"].to_numpy() + 20 * steps[:, 0], tissue])
        everywhere = _EXPOSURE * artefacts.sum(axis=1)
        table["global_signal"] = _BASELINE + _UNIT * everywhere + rng.normal(size=volumes)
        columns = dict(table.items())
        for name in STRATEGIES["36P"]:
            base = table[name.removesuffix("_power2").removesuffix("_derivative1")]
            columns[name] = (base.diff() if "derivative" in name else base) ** (
                2 if "power" in name else 1
            )
        displacement = np.append(np.nan, np.abs(steps[1:]).sum(axis=1))
        columns |= {"framewise_displacement": displacement, "std_dvars": 1 + displacement}
        for k in range(int(2 * volumes * self.tr / 128)):
            columns[f"cosine{k:02d}"] = np.cos(
                np.pi * (k + 1) * (np.arange(volumes) + 0.5) / volumes
            )
        return pd.DataFrame(columns), artefacts

    def participants(self, count: int, columns: Mapping[str, object]) -> list[str]:
        names = [f"sub-{number:02d}" for number in range(1, count + 1)]
        self.table(
            self.root / "participants.tsv", pd.DataFrame({"participant_id": names, **columns})
        )
        return names
