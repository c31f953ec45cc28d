"""Methods paragraphs, from the template `methods.txt` beside each analysis."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from bids_fc.errors import counted, in_words

MEASURE_NAMES = {
    "correlation": "Pearson correlation",
    "partial": "partial correlation (Ledoit 2004)",
    "gppi": (
        "generalised psychophysiological interactions (McLaren 2012; Di 2017), without "
        "deconvolution"
    ),
    "sec": "static effective connectivity (SEC)",
    "vdec": "the variance of dynamic effective connectivity (vDEC)",
    "skew": "pairwise skew",
}
MAP_NAMES = {"alff": "ALFF", "falff": "fALFF", "reho": "ReHo"}


def measure_name(name: str) -> str:
    seed = f"correlation with the seed {name.partition(':')[2]}"
    return (MEASURE_NAMES | MAP_NAMES).get(name, seed)


@cache
def _template(package: str | None) -> Template:
    environment = Environment(loader=PackageLoader(str(package), "."), undefined=StrictUndefined)
    environment.filters |= {
        "words": in_words,
        "counted": counted,
        "n": "{:,.10g}".format,
        "measures": lambda names: in_words(map(measure_name, names)),
    }
    return environment.get_template("methods.txt")


def paragraph(package: str | None, **values: Any) -> str:
    return " ".join(_template(package).render(values).split())
