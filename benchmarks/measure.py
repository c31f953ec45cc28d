"""Rows of results, and the ways they are measured."""

import gc
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import binomtest

ROOT = Path(__file__).parent.parent
HIGHEST_RATE = 0.07


class SkippedError(Exception):
    """Something that a measurement needs is not on this machine."""


@dataclass
class Row:
    what: str
    result: str
    target: str = ""
    met: bool = True

    def __str__(self):
        return f"| {self.what} | {self.result} | {self.target}{'' if self.met else ' **missed**'} |"


def seconds(value):
    for limit, size, unit in ((1e-3, 1e-6, "µs"), (1, 1e-3, "ms"), (180, 1, "s"), (1e4, 60, "min")):
        if value < limit:
            return f"{value / size:.3g} {unit}"
    return f"{value / 3600:.3g} h"


def speedup(what, ours, peer, target):
    result = (
        f"{seconds(ours)} against {seconds(peer)}: {peer / ours:.{0 if peer > 10 * ours else 1}f} "
        "times"
    )
    return Row(what, result, f"at least {target} times", peer / ours >= target)


def slowdown(what, longer, shorter, most):
    result = f"{seconds(longer)} against {seconds(shorter)}: {longer / shorter:.2f} times"
    return Row(what, result, f"at most {most} times", longer <= most * shorter)


def within(what, elapsed, peak, most_seconds, most_mb):
    target = f"under {seconds(most_seconds)} and {most_mb:,} MB"
    return Row(
        what,
        f"{seconds(elapsed)}, {peak:,.0f} MB",
        target,
        elapsed < most_seconds and peak < most_mb,
    )


def timed(function, repeats=1):
    """The shortest of some timings."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def _resident_mb(pid):
    """The memory of a process and its descendants, with pages that they share counted once."""
    try:
        own = int(Path(f"/proc/{pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0]) / 1024
        tasks = Path(f"/proc/{pid}/task").iterdir()
        children = [child for task in tasks for child in (task / "children").read_text().split()]
    except (OSError, IndexError):
        return 0
    return own + sum(map(_resident_mb, children))


def _high_water_mb(pid):
    """The most that one process has ever held, which catches peaks between samples."""
    try:
        return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    except (OSError, IndexError):
        return 0


def command(*arguments):
    """Run Python with these arguments. Returns seconds, peak MB over all processes, and output."""
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)], stdout=log, stderr=log, cwd=ROOT
        )
        while True:
            try:
                process.wait(0.05 if time.perf_counter() - start < 60 else 0.5)
                break
            except subprocess.TimeoutExpired:
                peak = max(peak, _resident_mb(process.pid), _high_water_mb(process.pid))
        elapsed = time.perf_counter() - start
        log.seek(0)
        output = log.read()
    if process.returncode:
        raise RuntimeError(output[-3000:])
    return elapsed, peak, output


def peer(name, **arrays):
    """Call a function of peers.py in the peers' environment. Returns its result and its seconds."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "arrays.npz"
        np.savez(path, **arrays)
        script = [ROOT / ".venv-peers/bin/python", ROOT / "benchmarks/peers.py", name, path]
        subprocess.run(script, check=True)
        with np.load(path) as answer:
            return answer["result"], float(answer["seconds"])


def workbench(*arguments):
    """Run Connectome Workbench on one thread. Returns its output."""
    if not shutil.which("wb_command"):
        raise SkippedError("Connectome Workbench's wb_command is not on the PATH")
    call = ["wb_command", *map(str, arguments)]
    return subprocess.run(call, check=True, capture_output=True, text=True).stdout


def dataset(name):
    path = Path(os.environ.get("BIDS_FC_TEST_DATA", "/nonexistent")) / name
    if not path.exists():
        raise SkippedError(f"BIDS_FC_TEST_DATA does not name a folder that holds {name}")
    return path


@cache
def _spare_the_collector(_modules):
    """joblib's workers collect garbage every second, which takes long if it walks the libraries.

    Many are imported only by the first study that needs them, so this runs whenever there are more.
    """
    gc.collect()
    gc.freeze()


def _in_worker(function, *arguments):
    result = function(*arguments)
    _spare_the_collector(len(sys.modules))
    return result


def in_parallel(function, calls, processes=-1):
    """The results of `function(*arguments)`, for the arguments of each call."""
    return Parallel(processes)(delayed(_in_worker)(function, *each) for each in calls)


def simulate(study, count, *arguments, first=0):
    """`study(rng, *arguments)` for `count` seeds from the `first` on, stacked."""
    calls = ((np.random.default_rng(seed), *arguments) for seed in range(first, first + count))
    return np.array(in_parallel(study, calls), float)


def wilson(hits, count):
    return binomtest(hits, count).proportion_ci(method="wilson")


def share(p):
    """How many p-values are below 0.05, with the 95% Wilson interval."""
    hits = int((np.asarray(p) < 0.05).sum())
    low, high = wilson(hits, len(p))
    return f"{hits / len(p):.1%} ({100 * low:.1f} to {100 * high:.1f})"


def power(what, p, p_paper=None):
    paper = "" if p_paper is None else f"; `p_paper` {share(p_paper)}"
    return Row(f"Power: {what}", f"{share(p)} of {len(p)}{paper}")


def false_positives(what, p, p_paper=None):
    met = np.mean(np.asarray(p) < 0.05) <= HIGHEST_RATE and not np.isnan(p).any()
    return Row(f"Null: {what}", power(what, p, p_paper).result, f"at most {HIGHEST_RATE:.0%}", met)
