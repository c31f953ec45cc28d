"""A tiny fMRIPrep dataset to bend into whatever shape a test needs."""

import gzip
import json

import nibabel as nib
import numpy as np
import pandas as pd

from bids_fc.dataset.inputs.confounds import STRATEGIES
from bids_fc.dataset.outputs.stored import read_frame, read_numbers

SPACE = "MNI152NLin2009cAsym"
AFFINE = np.diag([3.0, 3.0, 3.0, 1.0])
SHAPE, REGIONS, TR = (6, 4, 2), 6, 2.0
# Region k is the slab x = k - 1.
LABELS = np.broadcast_to(np.arange(1, 7, dtype=np.int16)[:, None, None], SHAPE).copy()


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, dict):
        content = json.dumps(content)
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(sep="\t", index=False, na_rep="n/a")
    data = content.encode() if isinstance(content, str) else content
    path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)
    return path


def save(path, values, affine=AFFINE):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.Nifti1Image(values, affine), path)
    return path


def snapshot(folder):
    """The content of every result, by name."""
    files = [p for p in folder.rglob("*") if p.is_file()]
    shown = [p for p in files if not p.relative_to(folder).parts[0].startswith(".")]
    return {str(path.relative_to(folder)): path.read_bytes() for path in shown}


class Dataset:
    def __init__(self, folder, cli=None):
        self.folder, self.cli, self.rng = folder, cli, np.random.default_rng(0)
        self.raw, self.output = folder / "bids", folder / "out"
        self.fmriprep = self.raw / "derivatives" / "fmriprep"
        write(self.raw / "dataset_description.json", {"Name": "tiny"})
        self.atlas = save(folder / "Six.nii.gz", LABELS)
        regions = {"index": range(1, 7), "name": list("abcdef"), "network": list("xxxyyy")}
        write(folder / "Six.tsv", pd.DataFrame(regions))
        self.study("")

    def study(self, text, strategy="none"):
        """`text` may start with further keys of [denoise]."""
        start = f'atlas = ["Six.nii.gz"]\n[denoise]\nstrategy = "{strategy}"\n'
        self.file = write(self.folder / "study.toml", start + text)

    def func(self, name, root=None):
        levels = [part for part in name.split("_") if part.startswith(("sub-", "ses-"))]
        return (root or self.fmriprep).joinpath(*levels, "func")

    def add(self, name, signals=None, space=SPACE, volumes=80, noise=0.1, confounds=(), **sidecar):
        """One run of regional `signals`; returns the image's path."""
        signals = self.rng.normal(size=(volumes, REGIONS)) if signals is None else signals
        voxels = 100 + signals.T[LABELS - 1] + noise * self.rng.normal(size=(*SHAPE, len(signals)))
        stem = self.func(name) / f"{name}_space-{space}"
        write(
            stem.with_name(f"{stem.name}_desc-preproc_bold.json"), {"RepetitionTime": TR} | sidecar
        )
        save(stem.with_name(f"{stem.name}_desc-brain_mask.nii.gz"), np.ones(SHAPE, np.uint8))
        table = pd.DataFrame(self.rng.normal(size=(len(signals), 36)), columns=STRATEGIES["36P"])
        table = table.assign(**{"framewise_displacement": 0.1, "std_dvars": 1.0} | dict(confounds))
        table.loc[0, table.columns.str.contains("derivative|displacement|dvars")] = np.nan
        write(self.confounds(name), table)
        return save(stem.with_name(f"{stem.name}_desc-preproc_bold.nii.gz"), voxels.astype("f4"))

    def confounds(self, name):
        return self.func(name) / f"{name}_desc-confounds_timeseries.tsv"

    def events(self, name, *rows):
        table = pd.DataFrame(rows, columns=["onset", "duration", "trial_type"])
        folder = self.func(name, self.raw) if name.startswith("sub-") else self.raw
        return write(folder / f"{name}_events.tsv", table)

    def recording(self, name, suffix, rate, start=0, **columns):
        stem = self.func(name, self.raw) / f"{name}_{suffix}"
        sidecar = {"SamplingFrequency": rate, "StartTime": start, "Columns": list(columns)}
        write(stem.with_suffix(".json"), sidecar)
        text = pd.DataFrame(columns).to_csv(sep="\t", index=False, header=False)
        return write(stem.with_suffix(".tsv.gz"), text)

    def people(self, **columns):
        count = len(next(iter(columns.values())))
        names = [f"sub-{k:02d}" for k in range(1, count + 1)]
        write(self.raw / "participants.tsv", pd.DataFrame({"participant_id": names, **columns}))
        return names

    def arguments(self, level, *flags, output=None):
        return [self.raw, output or self.output, level, "--config-file", self.file, *flags]

    def run(self, level, *flags, code=0, reports=False):
        return self.cli(
            *self.arguments(level, *flags), *["--no-reports"] * (not reports), code=code
        )

    def both(self, *flags, code=0, reports=False):
        self.run("participant", *flags, reports=reports)
        return self.run("group", *flags, code=code, reports=reports)

    def find(self, pattern):
        (path,) = [p for p in self.output.rglob(pattern) if ".outdated" not in p.parts]
        return path

    def table(self, pattern):
        return read_frame(self.find(pattern))

    def matrix(self, pattern):
        return read_numbers(self.find(pattern), labelled=True)

    def series(self, name="sub-01"):
        return read_numbers(self.find(f"{name}*stat-mean_timeseries.tsv"))

    def sidecar(self, pattern):
        return json.loads(self.find(pattern).read_text())
