"""The memory of `predict` with 300 regions, extended from smaller studies to 40,000 people."""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from benchmarks.measure import Row, command, seconds
from bids_fc.methods.blocks import blocks
from bids_fc.methods.compute import Compute
from bids_fc.methods.predict.evaluation import TRAINS_ONLY, evaluate
from bids_fc.methods.predict.ridge import Data, Ridge
from bids_fc.workflows.disk_arrays import disk_allocator

SIZES, ESTIMATED, FEATURES, MOST_MB = (2500, 5000, 10000), 40000, 300 * 299 // 2, 16000
# What the command holds besides arrays: the program, and the records of 40,000 runs.
BESIDES_MB = 1000


def one_fold_and_the_model(count, folder):
    """Return the peak MB of the arrays in memory, and the seconds of a fold.

    Every array that would be a file at 40,000 people is one here too.
    """
    rng, zeros = np.random.default_rng(0), disk_allocator(folder, 0)
    tracemalloc.start()
    edges = zeros((count, FEATURES), np.float32)
    for rows in blocks(*edges.shape):
        edges[rows] = rng.standard_normal(edges[rows].shape, np.float32)
    data = Data(edges, rng.normal(size=(count, 2)), np.arange(count), 2, zeros=zeros)
    # The command also keeps a copy of the tested people's labellings, who are everyone.
    targets, _ = rng.integers(0, 2, (2, 2001, count))
    Ridge(data, np.arange(count)).model(targets[0])
    start = time.perf_counter()
    evaluate(
        data, targets, np.where(np.arange(count) % 10, TRAINS_ONLY, 0)[None], Compute(threads=2)
    )
    return tracemalloc.get_traced_memory()[1] / 2**20, time.perf_counter() - start


def rows():
    measured = [command("-m", __name__, count)[2].split() for count in SIZES]
    peaks, times = np.array(measured, float).T
    for count, peak, elapsed in zip(SIZES, peaks, times, strict=True):
        yield Row(f"{count:,} people", f"{peak:,.0f} MB of arrays; a fold takes {seconds(elapsed)}")
    # The square matrix is a small part of these peaks, so a curve through them would miss it.
    peak = peaks[-1] * ESTIMATED / SIZES[-1] + 4 * ESTIMATED**2 / 2**20 + BESIDES_MB
    yield Row(
        f"{ESTIMATED:,} people: the last peak in proportion, plus the square matrix and "
        f"{BESIDES_MB:,} MB besides",
        f"{round(peak, -2):,.0f} MB",
        f"under {MOST_MB:,} MB",
        peak < MOST_MB,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        print(*one_fold_and_the_model(int(sys.argv[1]), Path(name)))
