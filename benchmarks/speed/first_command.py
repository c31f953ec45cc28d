"""The group level of the small `trauma` demo, with nothing compiled and with everything."""

import os
import shutil
import tempfile
from pathlib import Path
from unittest import mock

from benchmarks.measure import command, slowdown
from bids_fc.simulate import trauma


def rows():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "study.toml").write_text(trauma.simulate(folder, False).study_file)

        def run(level):
            shutil.rmtree(folder / "out/group", ignore_errors=True)
            flags = "--config-file", folder / "study.toml"
            return command("-m", "bids_fc", folder / "bids", folder / "out", level, *flags)[0]

        run("participant")
        with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(folder / "numba")):
            first, later = run("group"), run("group")
        yield slowdown(
            "The first group level after `pip install`, against the next", first, later, 2
        )
