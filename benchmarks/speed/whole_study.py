"""Twenty people with full 2 mm images, from `bids-fc-init` to the report, on all cores."""

import os
import shutil
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip

from benchmarks.measure import Row, command, seconds
from benchmarks.speed.extraction import SHAPE, whole_brain_run
from tests.datasets import write

PEOPLE, VOLUMES = 20, 300
INIT = "import sys; from bids_fc.cli.init import main; sys.exit(main(sys.argv[1:]))"
ADDED = """
[maps]
seeds = { pcc = [0, -52, 26], motor = [-38, -22, 56] }

[glm.tests.pcc]
effect = "group"
measure = "seed:pcc"
"""


def simulate(folder):
    """Everyone has the first person's mask, with noise and an amount of motion of their own."""
    bold, mask, atlas = whole_brain_run(folder, VOLUMES)
    header, brain = nib.load(bold).header, np.asarray(nib.load(mask).dataobj).ravel(order="F") > 0
    header.set_data_offset(352)
    names, rng = [f"sub-{k + 1:02d}" for k in range(PEOPLE)], np.random.default_rng(0)
    for name in names[1:]:
        func = bold.parents[2] / name / "func"
        func.mkdir(parents=True)
        for path in set(bold.parent.iterdir()) - {bold}:
            shutil.copy(path, func / path.name.replace("sub-01", name))
        confounds = next(func.glob("*confounds*.tsv"))
        table = pd.read_csv(confounds, sep="\t")
        motion = table.filter(regex="^(trans_|rot_|framewise_displacement)").columns
        table[motion] *= rng.uniform(0.5, 1)
        write(confounds, table)
        volume = np.zeros(np.prod(SHAPE), np.float32)
        with igzip.open(func / bold.name.replace("sub-01", name), "wb", 1) as stream:
            stream.write(header.binaryblock + bytes(4))
            for _ in range(VOLUMES):
                volume[brain] = 1000 + 10 * rng.standard_normal(brain.sum(), np.float32)
                stream.write(volume.tobytes())
    people = pd.DataFrame(
        {"participant_id": names, "group": ["control", "patient"] * (PEOPLE // 2)}
    )
    write(folder / "bids/participants.tsv", people)
    return atlas


def rows():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        atlas, study = simulate(folder), folder / "study.toml"
        *cost, draft = command("-c", INIT, folder / "bids", "--atlas", atlas)
        costs = {"`bids-fc-init`": cost}
        study.write_text(draft + ADDED)
        for level in ("participant", "group"):
            arguments = folder / "bids", folder / "out", level, "--config-file", study
            costs[f"The {level} level"] = command("-m", "bids_fc", *arguments)[:2]
        times, peaks = zip(*costs.values(), strict=True)
        costs[f"In all, on {os.cpu_count()} cores"] = sum(times), max(peaks)
        for what, (elapsed, peak) in costs.items():
            yield Row(what, f"{seconds(elapsed)}, {peak:,.0f} MB")
