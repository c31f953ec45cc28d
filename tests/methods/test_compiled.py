"""The cache of machine code, on a package whose compiled functions span several files."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import bids_fc
from bids_fc.methods.precompiled import processor_class

HEADER = "from bids_fc.methods.compiled import compiled\n"
FILES = {
    "__init__.py": "",
    "constants.py": "PENALTY = 1\n",
    "callee.py": HEADER
    + "from .constants import PENALTY\n@compiled\ndef inner(): return PENALTY\n",
    "caller.py": HEADER + "from toy import callee\n@compiled\ndef outer(): return callee.inner()\n",
    "unrelated.py": "",
}
SCRIPT = "from toy.caller import outer; print(outer(), len(outer.stats.cache_hits))"


@pytest.mark.parametrize("cache_folder", ["", "elsewhere"])
def test_an_edit_in_another_file_reaches_the_caller(tmp_path, cache_folder):
    package = tmp_path / "toy"
    package.mkdir()
    for name, source in FILES.items():
        (package / name).write_text(source)
    environment = os.environ | {
        "PYTHONPATH": str(Path(bids_fc.__file__).parents[1]),
        "NUMBA_CACHE_DIR": cache_folder and str(tmp_path / cache_folder),
    }

    def after_editing(name, source):
        """Return the caller's result in a new process, and whether it came from the cache."""
        (package / name).write_text(source)
        command = [sys.executable, "-B", "-c", SCRIPT]
        output = subprocess.check_output(command, cwd=tmp_path, env=environment)
        return tuple(map(int, output.split()))

    assert after_editing("unrelated.py", "") == (1, False)
    files = len(list(tmp_path.rglob("*.nb?")))
    assert after_editing("unrelated.py", "OTHER = 1") == (1, True)
    assert after_editing("constants.py", "PENALTY = 50") == (50, False)
    edited = "\n" + FILES["callee.py"].replace("return ", "return -")
    assert after_editing("callee.py", edited) == (-50, False)
    assert len(list(tmp_path.rglob("*.nb?"))) == files


NODE = """
import sys
from llvmlite import binding
from pathlib import Path
from bids_fc.methods import precompiled
precompiled.FOLDER = Path("shipped")
if sys.argv[1] == "old":
    features = binding.get_host_cpu_features()
    features.update({name: False for name in features if name.startswith(("avx", "amx", "fma"))})
    binding.get_host_cpu_features = lambda: features
"""


@pytest.mark.skipif(processor_class() != "x86-64-v3", reason="needs an x86 processor with AVX2")
def test_precompiled_code_is_used_only_by_processors_that_can_run_it(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "shipped").mkdir()
    for name, source in FILES.items():
        (tmp_path / "toy" / name).write_text(source)

    def on(node):
        environment = os.environ | {
            "PYTHONPATH": str(Path(bids_fc.__file__).parents[1]),
            "NUMBA_CACHE_DIR": str(tmp_path / node),
        }
        command = [sys.executable, "-B", "-c", NODE + SCRIPT, node]
        return subprocess.check_output(command, cwd=tmp_path, env=environment).split()

    assert on("builder") == [b"1", b"0"]
    for path in tmp_path.glob("builder/*/*.nb?"):
        path.rename(tmp_path / "shipped" / path.name)
    assert all(b"x86-64-v3" in path.read_bytes() for path in tmp_path.glob("shipped/*.nbi"))
    assert on("modern") == [b"1", b"1"]
    assert on("old") == [b"1", b"0"]
