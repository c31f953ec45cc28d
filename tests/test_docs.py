"""The manual and the descriptors stay true to the code. test_recipes.py runs the other examples."""

import contextlib
import io
import json
import os
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from bids_fc import __version__, methods
from bids_fc.cli import demo, fetch, init
from bids_fc.cli.boutiques import descriptor
from bids_fc.cli.parser import build_parser
from bids_fc.cli.schema import schema
from bids_fc.simulate import STUDIES
from bids_fc.study_file import load_study
from tests.datasets import write

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(language):
    return [
        b for page in PAGES for b in re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text())
    ]


def test_commands_parse(monkeypatch):
    parsers = {"-demo": demo.main, "-fetch": fetch.main, "-init": init.main}
    parsers[""] = build_parser().parse_args
    for module in (demo, fetch, init):
        monkeypatch.setattr(module, "guarded", lambda command: 0)
    commands = re.findall(
        r"(?m)(?:^|/data )(?:bids-fc(-demo|-fetch|-init|)|bids_fc\.sif) ([^\"\n]*)$",
        "".join(blocks("sh")),
    )
    assert len(commands) >= 15
    for ending, arguments in commands:
        parsers[ending](shlex.split(arguments.partition(" > ")[0]))


def test_study_files_parse(tmp_path):
    examples = [path.read_text() for path in ROOT.glob("examples/*.toml")]
    assert len(examples) == len(STUDIES)
    for text in blocks("toml") + examples:
        study = load_study(write(tmp_path / "study.toml", text))
        assert set(tomllib.loads(text)) <= study.model_fields_set


def test_every_flag_key_and_public_name_is_documented():
    flags = [a.option_strings for a in build_parser()._actions if a.help != "==SUPPRESS=="]
    text = (ROOT / "docs/command-line.md").read_text()
    assert {flag for each in flags for flag in each if f"`{flag}`" not in text} == {"-h", "--help"}
    tables = [schema(), *schema()["$defs"].values()]
    text = (ROOT / "docs/study-file.md").read_text()
    assert not [
        key
        for table in tables
        for key in table["properties"]
        if not re.search(rf"\b{key}( =|\]|\.\w+\])", text)
    ]
    text = (ROOT / "docs/api.md").read_text()
    assert all(f"`{name}(" in text and callable(getattr(methods, name)) for name in methods.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", (page.parent / target).read_text().lower())
            assert anchor in [heading.replace(" ", "-") for heading in headings]


def test_every_page_is_in_the_site_and_in_the_readme():
    contents = runpy.run_path(ROOT / "docs/conf.py")["CONTENTS"].values()
    listed = [(ROOT / "docs" / f"{name}.md").resolve() for name in " ".join(contents).split()]
    assert sorted(listed) == sorted(page.resolve() for page in PAGES[1:])
    readme = PAGES[0].read_text()
    assert {p.name for p in PAGES[1:] if f"]({p.relative_to(ROOT)})" not in readme} == {
        "reference.md"
    }


def test_the_gallery_has_every_demo():
    shown = re.findall(r"<!-- demo: (\w+) -->", (ROOT / "docs/gallery.md").read_text())
    made = re.search(r"DEMOS := (.*)", (ROOT / "Makefile").read_text())[1].split()
    assert sorted(shown) == sorted(made) == sorted(STUDIES)


def test_descriptors_are_in_step():
    assert json.loads((ROOT / "boutiques.json").read_text()) == descriptor()
    for name in ("CITATION.cff", "Dockerfile", "singularity.def"):
        assert __version__ in (ROOT / name).read_text()
    assert not re.search(r"://|^-", (ROOT / "requirements.lock").read_text(), re.MULTILINE)


def test_the_tutorial_reaches_its_finding(tmp_path):
    text, output = (ROOT / "docs/tutorial.md").read_text(), ""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for language, block in re.findall(r"(?s)```(\w+)\n(.*?)```", text):
        if language == "sh":
            output = subprocess.check_output(
                ["sh", "-ec", block], cwd=tmp_path, env=environment, text=True
            )
        elif language == "python":
            with contextlib.chdir(tmp_path), contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(block, {})
            output = " ".join(printed.getvalue().split())
        elif language == "toml":
            lines = (tmp_path / "study.toml").read_text().splitlines()
            at = 0
            for wanted in filter(None, block.splitlines()):
                at = next(k for k in range(at, len(lines)) if lines[k].startswith(f"# {wanted}"))
                lines[at] = lines[at].removeprefix("# ")
            write(tmp_path / "study.toml", "\n".join(lines))
        else:
            assert output.splitlines()[-1].startswith(" ".join(block.split()))
