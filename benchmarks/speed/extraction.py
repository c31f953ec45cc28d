"""One whole-brain run at 2 mm, through a label image of 200 parcels."""

import json
import shutil
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip

from benchmarks.measure import Row, command, seconds, speedup, timed
from bids_fc.dataset.folders import locate
from bids_fc.dataset.inputs.discovery import Wanted, find_images
from bids_fc.dataset.inputs.voxel_copy import VoxelCopy
from bids_fc.dataset.query import Selection
from bids_fc.dataset.regions.atlases import resolve_atlas
from bids_fc.dataset.regions.weights import _remembered
from bids_fc.settings import Denoise
from bids_fc.signals.design import build_design
from bids_fc.signals.extract import extract
from bids_fc.simulate.scanner import SPACE, Scanner
from bids_fc.steps import Workspace

SHAPE = (97, 115, 97)
NILEARN = """
import sys, time, numpy as np
from nilearn.interfaces.fmriprep import load_confounds_strategy
from nilearn.maskers import NiftiLabelsMasker
bold, mask, atlas, out = sys.argv[1:]
start = time.perf_counter()
confounds, kept = load_confounds_strategy(bold, "simple")
masker = NiftiLabelsMasker(atlas, mask_img=mask, standardize=None)
series = masker.fit_transform(bold, confounds=confounds, sample_mask=kept)
print("seconds", time.perf_counter() - start)
np.savetxt(out, series), np.savetxt(out, np.corrcoef(series.T))
"""


def whole_brain_run(folder, volumes):
    """fMRIPrep's 2 mm grid in single precision, zero outside the brain.

    The image repeats 100 volumes, each block a gzip member, which inflates like any other.
    """
    scanner = Scanner(folder / "bids", 2, 2, 0)
    scanner.record("sub-01_task-rest", np.zeros((2, 1)), np.zeros((1, len(scanner.voxels))), 1)
    func = folder / "bids/derivatives/fmriprep/sub-01/func"
    next(func.glob("*confounds*")).unlink()
    scanner.table(
        func / "sub-01_task-rest_desc-confounds_timeseries.tsv", scanner.nuisance(volumes)[0]
    )
    (func / "sub-01_task-rest_desc-confounds_timeseries.json").write_text(json.dumps({}))

    def padded(values):
        volume = scanner.grid.volume(values, scanner.voxels)
        return np.pad(
            volume, [(0, full - own) for full, own in zip(SHAPE, volume.shape, strict=True)]
        )

    labels = scanner.spheres(scanner.spread_out(200, scanner.grey), 30) * scanner.grey
    brain, atlas = padded(np.ones(len(labels), np.uint8)), folder / "Parcels.nii.gz"
    bold, mask = next(func.glob("*bold.nii.gz")), next(func.glob("*mask.nii.gz"))
    nib.save(nib.Nifti1Image(padded(labels.astype(np.int16)), scanner.grid.affine), atlas)
    nib.save(nib.Nifti1Image(brain, scanner.grid.affine), mask)
    header = nib.load(mask).header
    header.set_data_shape((*SHAPE, volumes))
    header.set_data_dtype("f4")
    header.set_data_offset(352)
    block = (1000 + 10 * scanner.rng.standard_normal((100, brain.size), np.float32)) * brain.ravel(
        order="F"
    )
    member = igzip.compress(block.tobytes(), 1)
    with bold.open("wb") as stream:
        stream.write(igzip.compress(header.binaryblock + bytes(4)))
        stream.writelines([member] * (volumes // 100))
    return bold, mask, atlas


def inflate(path):
    with igzip.open(path) as stream:
        buffer = bytearray(4 * int(np.prod(SHAPE)))
        while stream.readinto(buffer):
            pass


def whole_command(folder, *flags):
    shutil.rmtree(folder / "out", ignore_errors=True)
    return command(
        "-m",
        "bids_fc",
        folder / "bids",
        folder / "out",
        "participant",
        "--atlas",
        folder / "Parcels.nii.gz",
        "--nprocs",
        1,
        *flags,
    )


def rows():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bold, mask, atlas = whole_brain_run(folder, 600)
        folders = locate(folder / "bids", folder / "out", None, True)
        (run,) = find_images(folders, Selection(), None, Wanted()).runs

        def ours():
            _remembered.cache_clear()
            (path,) = extract(
                Workspace(folders, folder, []),
                run,
                (resolve_atlas([str(atlas)], SPACE),),
                None,
                VoxelCopy(),
            )
            build_design(run, 600, Denoise()).clean(np.load(path)["series"])

        own, floor = timed(ours, 3), timed(lambda: inflate(bold), 3)
        script, script_mb, output = command("-c", NILEARN, bold, mask, atlas, folder / "series.txt")
        yield speedup(
            "Extraction and denoising, against `NiftiLabelsMasker`",
            own,
            float(output.split("seconds")[1]),
            6,
        )
        yield Row(
            "The same, against merely inflating the file with ISA-L",
            f"{own / floor:.2f} times its {seconds(floor)}",
            "at most 1.2 times",
            own <= 1.2 * floor,
        )
        elapsed, peak, _ = min(whole_command(folder) for _ in range(2))
        yield speedup(
            "The whole command with its report, against a nilearn script", elapsed, script, 3
        )
        yield Row(
            "Its peak memory",
            f"{peak:.0f} MB against {script_mb:.0f} MB",
            "under 500 MB",
            peak < 500,
        )
        (folder / "five.toml").write_text(
            '[denoise]\ncompare = ["none", "scrubbing", "24P", "36P"]'
        )
        five = min(whole_command(folder, "--config-file", folder / "five.toml") for _ in range(2))[
            0
        ]
        yield Row(
            "Comparing five strategies, against using one",
            f"{five / elapsed:.2f} times",
            "at most 1.3 times",
            five <= 1.3 * elapsed,
        )
        elapsed, voxelwise, _ = whole_command(folder, "--analysis", "granger")
        yield Row(
            "With every grey-matter voxel deconvolved",
            f"{seconds(elapsed)}, {voxelwise:.0f} MB",
            "under 1,000 MB",
            voxelwise < 1000,
        )
        whole_brain_run(folder, 6000)
        growth = whole_command(folder)[1] - peak
        # Series and design are held, with their working copies, as doubles.
        allowed = 8 * 5400 * (200 + 213) * 8 / 2**20
        yield Row(
            "Growth of peak memory at 6,000 volumes",
            f"{growth:.0f} MB",
            f"under {allowed:.0f} MB, 8 copies of series and design",
            growth < allowed,
        )
