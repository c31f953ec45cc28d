"""The manual's examples, and small datasets with the effects that its recipes look for."""

import re
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from bids_fc.simulate.scanner import haemodynamic, impulses
from tests import datasets
from tests.datasets import LABELS, TR, Dataset, save, write

ROOT = Path(__file__).parent.parent
# Three networks of the default atlas, with two regions each.
NETWORKS = DEFAULT, SALIENCE, VISUAL = "DefaultMode", "Salience", "Visual"
# The first region holds the recipes' seed.
AFFINE = np.array([[8.0, 0, 0, 0], [0, 8, 0, -60], [0, 0, 8, 26], [0, 0, 0, 1]])


def blocks(text, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", text)


def sections(page):
    """Return the text under each second-level heading of a page."""
    parts = re.split(r"(?m)^## (.*)\n", (ROOT / page).read_text())
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def is_quoted(quotation, text):
    """Whether a text holds a quotation, in which `...` stands for anything."""
    parts = " ".join(quotation.split()).split("...")
    return re.search(".*".join(re.escape(part.strip()) for part in parts), text) is not None


class Simulation(Dataset):
    def __init__(self, folder):
        super().__init__(folder)
        self.atlas = save(folder / "Six.nii.gz", LABELS, AFFINE)
        regions = {"index": range(1, 7), "name": list("abcdef"), "network": np.repeat(NETWORKS, 2)}
        write(folder / "Six.tsv", pd.DataFrame(regions))

    def signals(self, couplings, volumes=100):
        """Return (volumes, regions), with the correlations of some pairs of networks raised."""
        between = 0.4 * np.eye(3)
        for pair, size in couplings.items():
            a, b = map(NETWORKS.index, pair)
            between[a, b] = between[b, a] = between[a, b] + size
        correlation = np.kron(between, np.ones((2, 2)))
        np.fill_diagonal(correlation, 1)
        return self.rng.normal(size=(volumes, 6)) @ np.linalg.cholesky(correlation).T

    def scan(self, name, signals):
        confounds = {"framewise_displacement": self.rng.uniform(0.05, 0.22)}
        for tissue, k in np.ndindex(2, 6):
            confounds[f"{'wc'[tissue]}_comp_cor_0{k}"] = self.rng.normal(size=len(signals))
        with patch.object(datasets, "save", partial(save, affine=AFFINE)):
            self.add(name, signals, confounds=confounds)


def one_visit(data, count=36, volumes=100):
    number = np.arange(count)
    is_autistic, severity, anxiety = number % 2, number // 2 % 3, data.rng.integers(0, 21, count)
    people = data.people(
        diagnosis=np.array(["control", "autism"])[is_autistic],
        severity=np.array(["none", "mild", "severe"])[severity],
        anxiety=anxiety,
        age=data.rng.integers(20, 60, count),
        sex=data.rng.choice(["F", "M"], count),
        site=np.array(["north", "south", "west"])[number // 12],
        family_id=number // 2,
    )
    for k, person in enumerate(people):
        couplings = {
            (DEFAULT, SALIENCE): 0.35 * is_autistic[k],
            (SALIENCE, VISUAL): 0.15 * severity[k],
            (DEFAULT, VISUAL): 0.02 * (anxiety[k] - 10),
        }
        data.scan(f"{person}_task-rest", data.signals(couplings, volumes))


def visits(data, size=1, count=3):
    """A trial that half of the placebo arm leaves. `size` scales every effect."""
    number = np.arange(28)
    has_drug, outcome = number % 2, data.rng.uniform(-1, 1, 28).round(2)
    people = data.people(arm=np.array(["placebo", "drug"])[has_drug], outcome=outcome)
    rows = []
    for k, person in enumerate(people):
        for visit in range(1 if k < 14 and not has_drug[k] else count):
            symptom, is_active = data.rng.integers(0, 21), (k // 2 + visit) % 2
            couplings = {
                (DEFAULT, DEFAULT): 0.35 * (visit > 0),
                (DEFAULT, SALIENCE): 0.3 * (visit > 0) * has_drug[k],
                (DEFAULT, VISUAL): 0.02 * (symptom - 10),
                (SALIENCE, VISUAL): 0.3 * is_active,
                (VISUAL, VISUAL): 0.4 * outcome[k],
            }
            signals = data.signals({pair: size * r for pair, r in couplings.items()})
            data.scan(f"{person}_ses-0{visit + 1}_task-rest", signals)
            rows.append((person, f"ses-0{visit + 1}", symptom, ["sham", "active"][is_active]))
    table = pd.DataFrame(rows, columns=["participant_id", "session_id", "symptom", "treatment"])
    write(data.raw / "phenotype/visits.tsv", table)


def task_blocks(data):
    for person in data.people(age=range(20, 28)):
        kinds, onsets = data.rng.permutation(["threat", "safe"] * 4), 10 + 50 * np.arange(8)
        since = TR * np.arange(210)[:, None] - onsets[kinds == "threat"] - 5
        is_coupled = ((since >= 0) & (since < 30)).any(axis=1, keepdims=True)
        coupled, plain = data.signals({(DEFAULT, SALIENCE): 0.4}, 210), data.signals({}, 210)
        data.scan(f"{person}_task-threat", np.where(is_coupled, coupled, plain))
        data.events(f"{person}_task-threat", *zip(onsets, [30] * 8, kinds, strict=True))


def brief_events(data):
    for person in data.people(age=range(20, 28)):
        kinds, onsets = data.rng.permutation(["face", "house"] * 15), 10 + 14 * np.arange(30)
        heights = impulses(onsets[kinds == "face"], 230, TR) * data.rng.normal(size=230)
        response, signals = haemodynamic(heights, TR), data.signals({}, 230)
        signals[:, :4] += (response / response.std())[:, None]
        data.scan(f"{person}_task-faces", signals)
        data.events(f"{person}_task-faces", *zip(onsets, [1] * 30, kinds, strict=True))
