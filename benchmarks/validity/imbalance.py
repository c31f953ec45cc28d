"""False positives, by test and kind of imbalance."""

import logging
import sys
import warnings
from collections import defaultdict
from importlib import import_module

import numpy as np
from joblib import Parallel, delayed

from benchmarks.measure import HIGHEST_RATE, Row, wilson
from benchmarks.validity.sources import SHAPES, source

COUNT, COUNTS = 200, {("predict", "censoring"): 1000}
MODULES = ("isn", "decoding", "voxels", "groups", "glm", "predict")
KINDS = (
    "length",
    "censoring",
    "repetition_time",
    "variance",
    "group_size",
    "block_structure",
    "site",
    "family",
)
HEADER = ["Test", *(kind.replace("repetition_time", "TR").replace("_", " ") for kind in KINDS)]
# No test can rescue a TR that is the group, or a condition of too few stretches.
MAY_WITHHOLD = ("repetition_time", "75 against 600", "one stretch")


def one(study, seed):
    logging.getLogger("bids_fc").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        return study(np.random.default_rng(seed))


def cell(p, may_withhold):
    """The rate in % with its interval, and whether it holds."""
    hits, withheld = int((p <= 0.05).sum()), np.isnan(p).mean()
    if withheld == 1:
        return "all withheld", may_withhold
    tested = int((~np.isnan(p)).sum())
    low, high = wilson(hits, tested)
    text = f"{100 * hits / tested:.1f} ({100 * low:.0f} to {100 * high:.0f})"
    holds = (hits / tested <= HIGHEST_RATE or low <= 0.05) and (may_withhold or not withheld)
    return text + (f"; {withheld:.0%} withheld" if withheld else ""), holds


def measured(module, kinds=KINDS):
    table = defaultdict(dict)
    for study in import_module(f"benchmarks.validity.nulls.{module}").STUDIES:
        if study.__name__ in kinds:
            seeds = range(COUNTS.get((module, study.__name__), COUNT))
            done = Parallel(n_jobs=-1)(delayed(one)(study, seed) for seed in seeds)
            for test in done[0]:
                may_withhold = any(each in study.__name__ + test for each in MAY_WITHHOLD)
                table[test][study.__name__] = cell(
                    np.array([each[test] for each in done], float), may_withhold
                )
                print(
                    f"  {study.__name__}: {test}: {table[test][study.__name__][0]}", file=sys.stderr
                )
    for test in sorted(table):
        cells = [table[test].get(kind, ("", True)) for kind in KINDS]
        texts = [text if holds else f"**{text}**" for text, holds in cells]
        yield Row(test, " | ".join(texts[:-1]), texts[-1], all(holds for _, holds in cells))


def rows():
    if simulated := [f"`{name}`" for name in SHAPES if not source(name).is_real]:
        yield Row(f"Simulated, for want of the public data: {', '.join(simulated)}", "")
    for module in MODULES:
        yield from measured(module)


if __name__ == "__main__":
    for row in measured(sys.argv[1], sys.argv[2:] or KINDS):
        print(row)
