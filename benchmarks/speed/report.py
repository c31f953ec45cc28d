"""The report: its share of a small study's time, and its size and speed for a large one."""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Row, SkippedError, command, seconds
from bids_fc.dataset.outputs.text import series_text
from tests.datasets import Dataset, write

MOST_SHARE, MOST_MB, MOST_SECONDS = 0.25, 15, 3
PEOPLE, REGIONS, VOLUMES, NETWORKS = 1000, 400, 100, 7
EFFECTS = {"group": "group", "age": "age", "score": "score", "sex": "sex", "both": "group*age"}
# The command on one process. It prints the report's CPU seconds, with its imports, and then all.
TIMED = """
import sys, time
from bids_fc.cli.main import main
from bids_fc.workflows import report_steps

draw, spent = report_steps._group, []

def timed(*arguments):
    start = time.process_time()
    files = draw(*arguments)
    spent.append(time.process_time() - start)
    return files

report_steps._group = timed
assert main(sys.argv[1:]) == 0
print(*spent, time.process_time())
"""


def share_of_trial(folder):
    from bids_fc.simulate.trial import simulate

    study = write(folder / "study.toml", simulate(folder, False).study_file)
    flags = "--config-file", study, "--nprocs", 1
    start = folder / "start"
    command("-m", "bids_fc", folder / "bids", start, "participant", *flags, "--no-reports")
    # The first run may have to compile, which would flatter the report.
    for name in ("first", "second"):
        output = shutil.copytree(start, folder / name)
        printed = command("-c", TIMED, folder / "bids", output, "group", *flags)[2]
    report, whole = map(float, printed.splitlines()[-1].split())
    return Row(
        "The report's share of the CPU time of the `trial` demo's group level",
        f"{seconds(report)} of {seconds(whole)}: {report / whole:.0%}",
        f"at most {MOST_SHARE:.0%}",
        report / whole <= MOST_SHARE,
    )


def large_study(folder):
    """Analyse series in which every tested column has an effect, and return the report."""
    data, rng = Dataset(folder), np.random.default_rng(0)
    root, networks = folder / "series", np.arange(REGIONS) % NETWORKS
    names = [f"region{k + 1}" for k in range(REGIONS)]
    regions = {"index": 1 + np.arange(REGIONS), "name": names, "network": networks}
    write(root / "atlases/atlas-A/atlas-A_dseg.tsv", pd.DataFrame(regions))
    traits = rng.normal(size=(4, PEOPLE))
    people = data.people(
        group=np.where(traits[0] > 0, "patient", "control"),
        age=(50 + 10 * traits[1]).round(),
        score=traits[2].round(2),
        sex=np.where(traits[3] > 0, "F", "M"),
    )
    for name, own in zip(people, traits.T, strict=True):
        shared = rng.normal(size=(VOLUMES, NETWORKS)) * (1 + 0.03 * np.resize(own, NETWORKS))
        series = rng.normal(size=(VOLUMES, REGIONS)) + shared[:, networks]
        stem = data.func(name, root) / f"{name}_task-rest_seg-A_timeseries"
        facts = {"RepetitionTime": 2, "MeanFramewiseDisplacement": rng.uniform(0.05, 0.3)}
        write(stem.with_suffix(".json"), facts)
        stem.with_suffix(".tsv").write_bytes(series_text(series.round(3), names))
    tests = "".join(f'[glm.tests.{name}]\neffect = "{text}"\n' for name, text in EFFECTS.items())
    write(data.file, f'[cohort]\ngroup = "group"\n[glm]\npermutations = 40\n{tests}')
    flags = "-d", f"timeseries={root}", "--nprocs", 1
    command("-m", "bids_fc", *data.arguments("participant", *flags, "--no-reports"))
    command("-m", "bids_fc", *data.arguments("group", *flags))
    return data.output / "group.html"


def seconds_until_usable(path, browser):
    """From opening the page until a click on its clearest edge has shown everyone's values."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        page = playwright.chromium.launch(executable_path=browser, args=quiet).new_page(
            offline=True
        )
        start = time.perf_counter()
        page.goto(path.as_uri())
        page.select_option("#explorer-level", "edges")
        page.locator("#explorer-table tbody button").first.click()
        assert page.locator("#explorer-people circle").count() == PEOPLE
        return time.perf_counter() - start


def rows():
    with tempfile.TemporaryDirectory() as folder:
        yield share_of_trial(Path(folder))
    if not (browser := shutil.which("chromium")):
        raise SkippedError("there is no Chromium on PATH")
    with tempfile.TemporaryDirectory() as folder:
        path = large_study(Path(folder))
        size, elapsed = path.stat().st_size / 1e6, seconds_until_usable(path, browser)
    yield Row(
        f"The page for {REGIONS} regions, {PEOPLE:,} people and five tests, and the time from "
        "opening it to seeing everyone's value on an edge",
        f"{size:.1f} MB, {seconds(elapsed)}",
        f"under {MOST_MB} MB and {MOST_SECONDS} s",
        size < MOST_MB and elapsed < MOST_SECONDS,
    )
