"""The group level from 1,000 to 10,000 people, each with one run of 150 volumes and 100 regions."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Row, command, seconds, speedup, timed
from bids_fc.dataset.folders import locate
from bids_fc.dataset.outputs.cache import TableCache
from bids_fc.dataset.outputs.text import series_text
from bids_fc.dataset.query import Selection
from bids_fc.sample.cohort import load_cohort
from bids_fc.study import Study
from tests.datasets import Dataset, write

FEW, MANY, ESTIMATED = 1000, 10000, 40000
NAMES, VOLUMES = [f"r{k}" for k in range(100)], 150
MOST_MB, MOST_GROWTH = 4000, 12
COHORT = '[cohort]\ngroup = "group"\ncovariates = ["age", "mean_fd"]\n'
TABLES = {"glm": "[glm]\n", "predict": "[predict]\n"}


def run(data, level, *flags):
    """Seconds and peak MB."""
    flags += "-d", f"timeseries={data.folder / 'series'}", "--mem-mb", MOST_MB
    return command("-m", "bids_fc", *data.arguments(level, *flags))[:2]


def imported(folder, count):
    data, rng = Dataset(folder / str(count)), np.random.default_rng(0)
    root, networks = data.folder / "series", np.arange(len(NAMES)) % 7
    regions = {"index": 1 + np.arange(len(NAMES)), "name": NAMES, "network": networks}
    write(root / "atlases/atlas-A/atlas-A_dseg.tsv", pd.DataFrame(regions))
    people = data.people(group=["a", "b"] * (count // 2), age=rng.integers(40, 80, count))
    for k, name in enumerate(people):
        series = rng.normal(size=(VOLUMES, len(NAMES))) + rng.normal(size=(VOLUMES, 7))[:, networks]
        series[:, 0] += 0.1 * (k % 2) * series[:, 1]
        stem = data.func(name, root) / f"{name}_task-rest_seg-A_timeseries"
        facts = {"RepetitionTime": 2, "MeanFramewiseDisplacement": rng.uniform(0.05, 0.3)}
        write(stem.with_suffix(".json"), facts)
        stem.with_suffix(".tsv").write_bytes(series_text(series.round(3), NAMES))
    write(data.file, COHORT)
    run(data, "participant", "--no-reports")
    return data


def stages(data):
    """Seconds and peak MB of each analysis's command. The first two share one, and its peak."""
    write(data.file, COHORT)
    elapsed, peak = run(data, "group")
    ends = {
        name: next(data.output.glob(f".work/*/group_wf/{name}/receipt.json")).stat().st_mtime
        for name in ("quality", "connectome")
    }
    first, second = sorted(ends, key=ends.get)
    own = ends[second] - ends[first]
    yield f"`{first}`, with the first reading and the report", elapsed - own, peak
    yield f"`{second}`", own, peak
    for name, table in TABLES.items():
        write(data.file, COHORT + table)
        yield f"`{name}`", *run(data, "group")


def loading(data):
    """Every person's records, series and connectome: from their text, and then from the cache."""

    def load():
        folders = locate(data.raw, data.output, None, False)
        cohort = load_cohort(folders, Study(), Selection(), TableCache(Path(work)))
        for each in cohort.all_runs:
            each.read_tables(cohort.atlases)

    with tempfile.TemporaryDirectory(dir=data.folder) as work:
        first, second = timed(load), timed(load)
    return speedup(f"Loading {MANY:,} people a second time, on one thread", second, first, 10)


def compared(few, many):
    for (stage, short, low), (_, long, high) in zip(stages(few), stages(many), strict=True):
        is_linear = "predict" not in stage
        yield Row(
            f"{stage}, from {FEW:,} to {MANY:,}",
            f"{seconds(short)} to {seconds(long)} ({long / short:.1f} times); "
            f"{low:,.0f} to {high:,.0f} MB",
            f"at most {MOST_GROWTH} times; " * is_linear + f"under {MOST_MB:,} MB",
            high < MOST_MB and (long <= MOST_GROWTH * short or not is_linear),
        )
        if not is_linear:
            yield Row(f"The same at {MANY:,}", seconds(long), "at most 30 min", long <= 30 * 60)
        further = (ESTIMATED - MANY) / (MANY - FEW)
        time, memory = (b + further * (b - a) for a, b in ((short, long), (low, high)))
        yield Row(f"The same line, at {ESTIMATED:,}", f"{seconds(time)}, {memory / 1000:.1f} GB")
    yield loading(many)


def rows():
    with tempfile.TemporaryDirectory() as name:
        # The smallest study only fills the cache of compiled code.
        list(stages(imported(Path(name), 20)))
        yield from compared(imported(Path(name), FEW), imported(Path(name), MANY))
