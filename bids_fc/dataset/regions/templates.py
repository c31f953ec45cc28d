"""Atlases and tissue maps from TemplateFlow and from nilearn's own files."""

import logging
import os
import re
from importlib.util import find_spec
from pathlib import Path

from bids_fc.dataset.entities import comparable, parse
from bids_fc.errors import MissingInputError

logger = logging.getLogger(__name__)

Query = dict[str, str]
GREY_MATTER: Query = {"label": "GM", "suffix": "probseg"}
NAMES = ("Schaefer2018-<100 to 1000>", "DiFuMo-<64 to 1024>", "HarvardOxford")


def nilearn_file(name: str) -> Path:
    """A file that nilearn ships, found without the seconds that importing nilearn takes."""
    spec = find_spec("nilearn")
    assert spec and spec.origin
    return Path(spec.origin).parent / "datasets" / "data" / name


def atlas_query(name: str) -> Query | None:
    """How TemplateFlow names an atlas; None if it is not one of ours."""
    if match := re.fullmatch(r"(?i)Schaefer2018-([1-9]00|1000)(?:-(7|17))?", name):
        desc = f"{match[1]}Parcels{match[2] or 7}Networks"
        return {"atlas": "Schaefer2018", "desc": desc, "suffix": "dseg"}
    if match := re.fullmatch(r"(?i)DiFuMo-(64|128|256|512|1024)", name):
        return {"atlas": "DiFuMo", "desc": f"{match[1]}dimensions", "suffix": "probseg"}
    if name.lower() == "harvardoxford":
        return {"atlas": "HOCPAL", "desc": "th25", "suffix": "dseg"}
    return None


def cache_folder() -> Path:
    return Path(os.environ.get("TEMPLATEFLOW_HOME") or "~/.cache/templateflow").expanduser()


def cached(space: str, query: Query, extension: str = ".nii.gz") -> Path | None:
    """A file already in the cache, at 2 mm if possible. Empty files are only placeholders."""
    wanted = {key: value for key, value in query.items() if key != "suffix"}
    found = []
    for path in (cache_folder() / f"tpl-{space}").glob(f"*_{query['suffix']}{extension}"):
        entities = comparable(parse(path.name))
        resolution = entities.pop("res", "")
        if entities == {"tpl": space, **wanted} and path.exists() and path.stat().st_size:
            found.append((resolution != "2", path))
    return min(found)[1] if found else None


def cached_table(space: str, query: Query) -> Path | None:
    """An atlas's table of regions, which its variants and spaces may share."""
    shared = {key: value for key, value in query.items() if key != "desc"}
    places = [(space, query), (space, shared), ("MNI152NLin6Asym", shared)]
    return next(filter(None, (cached(*place, ".tsv") for place in places)), None)


def fetch(name: str, space: str, query: Query) -> Path:
    """An image from the cache, downloaded along with its table if it is not there."""
    if path := cached(space, query):
        return path
    logger.info("Fetching %s in %s from TemplateFlow.", name, space)
    try:
        _download(space, query)
        problem = "TemplateFlow does not have it"
    except Exception as error:  # templateflow lets through whatever its network stack raises
        problem = f"the download failed ({type(error).__name__})"
    if path := cached(space, query):
        return path
    raise MissingInputError(
        f"{name} in {space} is not in the TemplateFlow cache, and {problem}",
        f"On a machine with a network, run `bids-fc-fetch --atlas {name} --space {space}` with "
        "TEMPLATEFLOW_HOME set to a folder that this job can read.",
        cache_folder(),
    )


def _download(space: str, query: Query) -> None:
    # Importing templateflow fills the cache with placeholders, so it waits until it is needed.
    os.environ["TEMPLATEFLOW_HOME"] = str(cache_folder())
    from templateflow import api

    image = {"desc": None, **query, "extension": ".nii.gz"}
    if not api.get(space, resolution=2, **image):
        api.get(space, **image)
    if "atlas" in query and not api.get(space, **query, extension=".tsv"):
        api.get("MNI152NLin6Asym", **{**query, "desc": None}, extension=".tsv")
