"""The manual's study files, commands and Python give what it says, on small simulated datasets.

test_docs.py runs the tutorial. Commands that need a container, a scheduler or the network are
only parsed there.
"""

import doctest
import re
import shlex
import shutil
import tomllib
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import bids_fc
from bids_fc import loading
from bids_fc.cli import init
from bids_fc.cli.main import main
from tests import manual
from tests.datasets import SPACE, write
from tests.manual import ROOT, Simulation, blocks, is_quoted, sections

pytestmark = pytest.mark.slow
RECIPES = sections("docs/recipes.md")
STUDY_FILES = {name: blocks(text, "toml")[0] for name, text in RECIPES.items()}
# docs/findings.md quotes their p-values, so they keep the default number of permutations.
EXPLAINED = [
    STUDY_FILES[name]
    for name in ("Two groups", "A randomised trial with dropout", "Prediction across sites")
]
PARTICIPANT_TABLES = re.compile(r"(?m)^\[+(?:conditions|denoise|maps)\b.*\n(?:\w.*\n)*")
NUMBER = re.compile(r"[+-]?\d+\.\d+")


def page(name):
    return (ROOT / name).read_text()


def design_of(study_file):
    """Return the simulation that has what a study file names."""
    marks = {"session": manual.visits, "threat": manual.task_blocks, "face": manual.brief_events}
    return next((design for mark, design in marks.items() if mark in study_file), manual.one_visit)


def run(data, level, study_file, *flags):
    write(data.file, study_file)
    flags = (*flags, "--atlas", data.atlas, "--no-reports", "--nprocs", 1)
    assert main(list(map(str, data.arguments(level, *flags)))) == 0


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    """A design's dataset, after one participant level with the tables of all its recipes."""

    @cache
    def make(design):
        data = Simulation(tmp_path_factory.mktemp("recipes"))
        design(data)
        own = [text for text in STUDY_FILES.values() if design_of(text) == design]
        tables = dict.fromkeys(table for text in own for table in PARTICIPANT_TABLES.findall(text))
        # Where a recipe has the dataset to itself, its measures decide what is prepared.
        run(data, "participant", own[0] if len(own) == 1 else "".join(tables))
        return data

    return make


@cache
def findings_of(data, study_file):
    """Run a study file's group level, which takes its conditions from the participant level."""
    if "[glm." in study_file and study_file not in EXPLAINED:
        study_file += "[glm]\npermutations = 199\n"
    study_file = re.sub(r"(?m)^\[conditions.*\n(?:\w.*\n)*", "", study_file)
    run(data, "group", study_file)
    found = bids_fc.load(data.output).findings
    return [each for name in tomllib.loads(study_file) for each in found.get(name, [])]


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_finds_what_was_planted(name, dataset):
    study_file, quotations = STUDY_FILES[name], blocks(RECIPES[name], "text")
    findings = findings_of(dataset(design_of(study_file)), study_file)
    assert quotations
    for quotation in quotations:
        assert any(is_quoted(quotation, finding) for finding in findings), findings
    assert not re.search("no evidence|too few|cannot be tested|does not show", " ".join(findings))


def test_the_findings_that_are_explained_are_real(dataset, tmp_path):
    null = Simulation(tmp_path)
    manual.visits(null, size=0, count=2)
    run(null, "participant", EXPLAINED[1])
    studies = zip(
        [dataset(manual.one_visit), null, dataset(manual.one_visit)], EXPLAINED, strict=True
    )
    for study, quoted in zip(studies, blocks(page("docs/findings.md"), "text"), strict=True):
        (finding,), quoted = findings_of(*study), " ".join(quoted.split())
        assert NUMBER.sub("#", finding).startswith(NUMBER.sub("#", quoted)), finding
        expected, actual = (np.array(NUMBER.findall(text), float) for text in (quoted, finding))
        assert actual[: len(expected)] == pytest.approx(expected, rel=0.05, abs=0.002), finding


def test_the_readme_compares_the_groups(dataset):
    (study_file,) = blocks(page("README.md"), "toml")
    (finding,) = findings_of(dataset(manual.one_visit), study_file)
    assert is_quoted("differs with diagnosis: 1 of 6 ... (autism minus control) ... is +", finding)


def test_python_examples_read_the_results(dataset, monkeypatch, tmp_path):
    data = dataset(manual.one_visit)
    findings_of(data, STUDY_FILES["Seed maps"] + '[glm.tests.diagnosis]\neffect = "diagnosis"\n')
    monkeypatch.chdir(data.folder)
    made = {}
    for code in blocks(page("docs/api.md"), "python"):
        exec(code, made)
    assert len(made["participants"]) == 36
    assert len(made["sentences"]) == 2
    assert made["t_map"].get_fdata().max() > 5
    difference = made["group_means"].loc["autism"] - made["group_means"].loc["control"]
    np.testing.assert_allclose(difference, made["edges"]["effect"], atol=0.05)

    # As doctests these are skipped, since they need an output folder.
    sources = [e.source for test in doctest.DocTestFinder().find(loading) for e in test.examples]
    values = [eval(source) for source in sources if not source.startswith("import")]
    assert sorted(value.shape[0] for value in values) == [6, 15, 15, 36]

    # pybids is slow to index a folder, so it gets one participant.
    shutil.copytree(data.output / "sub-01", tmp_path / "out/sub-01")
    monkeypatch.chdir(tmp_path)
    exec(*blocks(page("docs/outputs.md"), "python"), made)
    assert [each.entities["stat"] for each in made["maps"]] == ["reho"]


@pytest.fixture(scope="module")
def few(tmp_path_factory):
    """Four participants in a folder laid out as /data is in the manual, with XCP-D's series."""
    data = Simulation(tmp_path_factory.mktemp("data"))
    manual.one_visit(data, count=4, volumes=200)
    for person in ("sub-01", "sub-02", "sub-03", "sub-04"):
        name = f"{person}_task-rest_space-{SPACE}_seg-4S156Parcels_stat-mean_timeseries"
        stem = data.func(person, data.folder / "xcp_d") / name
        write(stem.with_suffix(".tsv"), pd.DataFrame(data.signals({}, 200), columns=list("abcdef")))
        write(stem.with_suffix(".json"), {"RepetitionTime": 2})
    return data


@pytest.mark.parametrize(("number", "regressors"), [(0, 22), (1, 36)])
def test_denoising_like_another_tool_removes_its_confounds(few, number, regressors):
    study_file = blocks(page("docs/other-tools.md"), "toml")[number]
    run(few, "participant", study_file, "--participant-label", "01")
    columns = few.table("sub-01*desc-design_timeseries.tsv").columns
    assert columns.str.contains("trans|rot|comp_cor|white|csf|global").sum() == regressors


@pytest.mark.parametrize(
    "name",
    ["README.md", *(f"docs/{n}.md" for n in ("recipes", "command-line", "inputs", "other-tools"))],
)
def test_commands_run(name, few, cli, tmp_path, monkeypatch, capsys):
    """A container's arguments are given to the command itself."""
    monkeypatch.chdir(tmp_path)
    study_file, output = write(tmp_path / "study.toml", ""), tmp_path / "out"
    commands = re.findall(
        r"(?m)(?:^|/data )(?:bids-fc(-init|)|bids_fc\.sif) (.*)$", "".join(blocks(page(name), "sh"))
    )
    assert commands
    for is_init, line in commands:
        line = line.replace("/data/out", str(output)).replace(" > study.toml", "")
        arguments = list(
            map(partial(re.sub, r"/data(?=/(bids|xcp_d))", str(few.folder)), shlex.split(line))
        )
        if is_init:
            capsys.readouterr()
            assert init.main(arguments) == 0
            study_file.write_text(capsys.readouterr().out)
            assert "4 runs of 4 participants" in study_file.read_text()
            continue
        said = cli(*arguments, "--no-reports", *["--atlas", few.atlas] * ("-d" not in arguments))
        if "--dry-run" in arguments:
            assert not output.exists()
        elif "participant" in arguments:
            count = 2 if "--participant-label" in arguments else 4
            assert len(list(output.glob("sub-*/func/*stat-mean_timeseries.tsv"))) == count
        else:
            assert "The cohort has 4 participants" in said.out
            assert ("reliability: " in said.out) == ("reliability" in arguments)


def test_no_example_is_overlooked():
    """A page that gets its first example must be added to a test here, or to this list."""
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
    found = {
        language: {path.stem for path in pages if blocks(path.read_text(), language)}
        for language in ("python", "toml", "sh")
    }
    assert found["python"] == {"tutorial", "api", "outputs"}
    only_parsed = {"study-file", "surfaces"}
    assert found["toml"] - only_parsed == {"README", "tutorial", "recipes", "other-tools"}
    only_parsed = {"containers", "validation", "performance"}
    assert found["sh"] - only_parsed == {
        *("README", "tutorial", "recipes", "command-line", "inputs", "other-tools")
    }
