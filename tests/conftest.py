import gc
import os
import shutil
import socket
from pathlib import Path
from types import SimpleNamespace

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pytest
from hypothesis import settings

from bids_fc.cli.main import main
from tests.datasets import Dataset

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
# Compiling and drawing make many small objects, which the default would search far too often.
gc.set_threshold(100_000)
SLOW = (
    *("test_demos", "test_faults", "test_output_folder", "test_contract", "test_docs"),
    *(
        "test_command",
        "test_report",
        "test_explorer",
        "test_init",
        "test_compiled",
        "test_new_measures",
    ),
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark whatever runs the whole command as slow, and put the slowest files first.

    No worker is then left with a long file at the end.
    """
    for item in items:
        if item.path.stem in SLOW or "cli" in getattr(item, "fixturenames", ()):
            item.add_marker("slow")
    items.sort(key=lambda item: (*SLOW, item.path.stem).index(item.path.stem))


@pytest.fixture(scope="session", autouse=True)
def offline(tmp_path_factory):
    """No test may look up a host or see the developer's TemplateFlow cache."""

    def refuse(*args, **kwargs):
        raise AssertionError("a test reached for the network")

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TEMPLATEFLOW_HOME", str(tmp_path_factory.mktemp("templateflow")))
        patch.setattr(socket, "getaddrinfo", refuse)
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def cli(capsys):
    def run(*arguments, code=0):
        capsys.readouterr()
        actual = main([*map(str, arguments), "--nprocs", "1"])
        out, err = capsys.readouterr()
        assert "Traceback" not in err, err
        assert actual == code, out + err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def data(tmp_path, cli):
    return Dataset(tmp_path, cli)


@pytest.fixture(scope="session")
def public():
    def find(name):
        path = Path(os.environ.get("BIDS_FC_TEST_DATA", "/nonexistent")) / name
        if not path.exists():
            pytest.skip(f"BIDS_FC_TEST_DATA does not name a folder that holds {name}")
        return path

    return find


@pytest.fixture
def page():
    """A page of an offline browser."""
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not browser:
        pytest.skip("there is no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        yield playwright.chromium.launch(executable_path=browser, args=quiet).new_page(offline=True)
