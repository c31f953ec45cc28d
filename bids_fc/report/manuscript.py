"""The methods of all analyses as one text."""

import re
from collections.abc import Sequence
from importlib.metadata import version

from bids_fc import __version__
from bids_fc.dataset.outputs.ownership import SIGNATURE
from bids_fc.errors import in_words
from bids_fc.report.references import Work
from bids_fc.report.sections import Section

LIBRARIES = {
    "NumPy": "Harris 2020",
    "SciPy": "Virtanen 2020",
    "scikit-learn": "Pedregosa 2011",
    "Nilearn": "Abraham 2014",
    "Nipype": "Gorgolewski 2011",
    "PyBIDS": "Yarkoni 2019",
}


def software() -> str:
    libraries = in_words(f"{name} {version(name)} ({work})" for name, work in LIBRARIES.items())
    return f"The analyses were run with bids_fc {__version__}, which used {libraries}."


def escaped(text: str) -> str:
    r"""Text that Markdown shows as it is.

    >>> print(escaped("*a* <b> mean_fd, p < 0.05"))
    \*a\* &lt;b> mean_fd, p < 0.05
    """
    text = re.sub(r"&(?=\S)", "&amp;", " ".join(text.split()))
    text = re.sub(r"<(?=\S)", "&lt;", text)
    return re.sub(r"[\\`*\[\]~$]|(?<![^\W_])_|_(?![^\W_])|^[#>+-]", r"\\\g<0>", text)


def as_markdown(sections: Sequence[Section], software: str, works: Sequence[Work]) -> str:
    parts = [f"## {each.title}\n\n{escaped(each.methods)}" for each in sections if each.methods]
    references = "\n".join(f"- {escaped(str(work))}" for work in works)
    ending = [f"## Software\n\n{escaped(software)}", f"## References\n\n{references}"]
    return "\n\n".join(["# Methods", *parts, *ending, f"<!-- {SIGNATURE}. -->\n"])
