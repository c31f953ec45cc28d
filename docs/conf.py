"""The site of the manual. `make docs` builds it from the root of the repository.

The pages stay plain Markdown. What only a site can show is put in here, in place of comments.
"""

import re
import shutil
from dataclasses import is_dataclass
from html import escape
from inspect import isfunction
from pathlib import Path
from typing import get_type_hints

import bids_fc
from bids_fc import methods

GALLERY = Path(__file__).parent.parent / "build" / "gallery"
CONTENTS = {
    "Start here": "tutorial recipes findings report analyses gallery other-tools glossary",
    "Reference": "command-line study-file inputs outputs containers api reference",
    "Methods": (
        "methods/signals methods/sample methods/quality methods/glm methods/designs "
        "methods/robustness methods/predict methods/reliability methods/maps methods/networks "
        "methods/surfaces methods/betaseries methods/graph methods/dynamics methods/isn "
        "methods/decoding methods/qda methods/granger methods/foci methods/rce"
    ),
    "Evidence": "validation performance",
    "Development": "../CONTRIBUTING architecture",
}

project = "bids_fc"
release = bids_fc.__version__
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md"]
exclude_patterns = [".*", "build", "demo", "dist"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3
smartquotes = False
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"bids_fc {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]


def contents():
    """Return the hidden lists of pages from which the sidebar is made."""
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n"
        + "".join(f"docs/{page}\n" for page in pages.split())
        + "```\n"
        for caption, pages in CONTENTS.items()
    )


def reference():
    """Return the directives that show every public docstring."""
    public = {name: getattr(methods, name) for name in methods.__all__}
    functions = {name: item for name, item in public.items() if isfunction(item)}
    returned = (get_type_hints(function)["return"] for function in functions.values())
    # An estimator's own methods are shown, and those that scikit-learn gives it are not.
    estimator = "autoclass:: bids_fc.methods.{}\n   :members:\n   :inherited-members: {}"
    from_sklearn = "BaseEstimator, ClassifierMixin, RegressorMixin, _MetadataRequester"
    sections = {
        "Loading results": [
            "autofunction:: bids_fc.load",
            "autoclass:: bids_fc.loading.Results()\n   :members:",
        ],
        "Functions": [f"autofunction:: bids_fc.methods.{name}" for name in sorted(functions)],
        "Estimators": [
            estimator.format(name, from_sklearn) for name in sorted(public.keys() - functions)
        ],
        "What the functions return": sorted(
            {f"autoclass:: {c.__module__}.{c.__name__}()" for c in filter(is_dataclass, returned)}
        ),
    }
    return "".join(
        f"## {heading}\n\n" + "".join(f"```{{eval-rst}}\n.. {d}\n```\n\n" for d in directives)
        for heading, directives in sections.items()
    )


def demo(name):
    """Return a demo's part of the gallery, from its log and its output folder."""
    log = (GALLERY / f"{name}.log").read_text()
    checks = re.findall(r"(?m)^Planted: (.*)\. Found: (.*)\. \[recovered\]$", log)
    if not checks:
        raise ValueError(f"the log of the demo {name} shows nothing that was recovered")
    rows = "".join(f"| {planted} | {found} |\n" for planted, found in checks)
    findings = "".join(
        f"<li><code>{analysis}</code>: {escape(finding)}</li>"
        for analysis, own in bids_fc.load(GALLERY / name / "results").findings.items()
        for finding in own
    )
    study, report = (GALLERY / name / "study.toml").read_text(), f"../gallery/{name}/group.html"
    return (
        f"| Planted | Found |\n| --- | --- |\n{rows}\n"
        f'<p><a href="{report}">Open the report of {name} on its own page.</a></p>\n'
        f'<iframe class="report" src="{report}" title="The report of {name}" loading="lazy">'
        "</iframe>\n\n"
        f"<details open><summary>The findings</summary><ul>{findings}</ul></details>\n\n"
        "<details><summary>The study file, as the demo ran it</summary>\n\n"
        f"```toml\n{study}```\n\n</details>\n"
    )


def fill_in(app, page, source):
    text = re.sub(r"<!-- demo: (\w+) -->", lambda found: demo(found[1]), source[0])
    if page == "docs/reference":
        text = text.replace("<!-- reference -->", reference())
    source[0] = text + contents() * (page == root_doc)


def skip_generated(app, what, name, item, skip, options):
    """scikit-learn adds a set_*_request method to each estimator."""
    return True if name.endswith("_request") else None


def finish(app, error):
    """Copy each demo's reports, with the group's files that they link to, and add a front page."""
    if error:
        return
    for log in GALLERY.glob("*.log"):
        results, copy = GALLERY / log.stem / "results", app.outdir / "gallery" / log.stem
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(results / "group", copy / "group")
        for page in results.glob("*.html"):
            shutil.copy(page, copy)
    shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", fill_in)
    app.connect("autodoc-skip-member", skip_generated)
    app.connect("build-finished", finish)
