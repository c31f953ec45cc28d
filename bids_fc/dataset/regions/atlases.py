"""What an atlas's name or path stands for, and which regions it has."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from bids_fc.dataset import limits
from bids_fc.dataset.entities import parse
from bids_fc.dataset.files import content_digest, digest, read_json
from bids_fc.dataset.regions import templates
from bids_fc.dataset.tables import Table, fold, inert, read_table
from bids_fc.errors import DataError, MissingInputError, UsageError, choices, listing

DEFAULT_RADIUS = 5.0
NO_NETWORK = "unassigned"
BUILT_IN = {
    "Seitzman2018": templates.nilearn_file("seitzman_2018_ROIs_300inVol_MNI_allInfo.txt"),
    "Dosenbach2010": templates.nilearn_file("dosenbach_2010.csv"),
    "Power2011": templates.nilearn_file("power_2011.csv"),
    "Najafi2017": Path(__file__).parent / "data" / "najafi2017.tsv",
}


@dataclass(frozen=True)
class Part:
    """One of the atlases that ``A+B`` joins."""

    label: str
    kind: Literal["spheres", "image", "surface"]
    path: Path
    table: Path | None = None


@dataclass(frozen=True)
class Atlas:
    """`digest` changes with the files' content; `learned_from` lists people who shaped them.

    A run is refused if it has no region of an atlas that is `required`.
    """

    label: str
    parts: tuple[Part, ...]
    digest: str
    learned_from: tuple[str, ...] = ()
    required: bool = True


def _built_in(name: str) -> str | None:
    return next((known for known in BUILT_IN if known.lower() == name.lower()), None)


def _stem(path: Path) -> str:
    return re.sub(r"(\.dlabel)?\.(nii|tsv|csv|txt)(\.gz)?$", "", path.name)


def atlas_label(names: Sequence[str]) -> str:
    """The ``<A>`` of output names."""

    def label(name: str) -> str:
        stem = _stem(Path(name))
        return _built_in(name) or re.sub(r"[^A-Za-z0-9]", "", parse(stem).get("atlas", stem))

    return "".join(map(label, names)) or "atlas"


def declared_space(name: str | Path) -> str | None:
    """The space that a file's name says it is in."""
    entities = parse(Path(name).name)
    is_surface = str(name).endswith(".dlabel.nii")
    return "fsLR" if is_surface else entities.get("space") or entities.get("tpl")


def require_space(path: Path, space: str) -> None:
    declared = declared_space(path)
    if declared not in (None, space) or (space == "fsLR" and declared is None):
        raise DataError(
            f"the file is in {declared or 'a volume space'}, but the runs are in {space}",
            "Give a file in the runs' space, or choose theirs with --space.",
            path,
        )


def require_known(name: str) -> None:
    """Refuse a name or path that is no atlas, before anything else is looked at."""
    if Path(name).is_absolute():
        if not Path(name).is_file():
            raise MissingInputError("there is no such atlas file", "Check the path.", name)
    elif not (_built_in(name) or templates.atlas_query(name)):
        known = choices(name, [*BUILT_IN, *templates.NAMES])
        raise UsageError(f"unknown atlas '{name}'", f"{known} Or give the path of a file.")


def resolve_atlas(names: Sequence[str], space: str) -> Atlas:
    """The files of an atlas for runs in `space`."""
    parts = tuple(_resolve_part(name, space) for name in names)
    files = [path for part in parts for path in (part.path, part.table) if path]
    sidecars = [part.path.with_name(f"{_stem(part.path)}.json") for part in parts]
    learned = [p for s in sidecars if s.exists() for p in read_json(s).get("LearnedFrom", [])]
    return Atlas(atlas_label(names), parts, digest(*map(content_digest, files)), tuple(learned))


def _resolve_part(name: str, space: str) -> Part:
    require_known(name)
    label, path = atlas_label([name]), Path(name)
    if not path.is_absolute():
        if not space.startswith("MNI152"):
            raise DataError(
                f"the atlas {name} is in adult MNI space, but the runs are in {space}",
                "Give your own atlas in that space with --atlas PATH, or choose another --space.",
            )
        if query := templates.atlas_query(name):
            image = templates.fetch(name, space, query)
            return Part(label, "image", image, templates.cached_table(space, query))
        return Part(label, "spheres", BUILT_IN[label])
    require_space(path, space)
    if ".nii" not in path.suffixes:
        return Part(label, "spheres", path)
    # BIDS shares one table among the resolutions of an atlas.
    stems = (_stem(path), re.sub(r"_(res|den)-[A-Za-z0-9]+", "", _stem(path)))
    tables = [path.with_name(stem + ending) for stem in stems for ending in (".tsv", ".csv")]
    kind: Literal["surface", "image"] = "surface" if ".dlabel" in path.suffixes else "image"
    return Part(label, kind, path, next((table for table in tables if table.exists()), None))


def tidy_regions(regions: pd.DataFrame, where: object) -> pd.DataFrame:
    """Regions with distinct, harmless names and one spelling for each network."""
    if not 1 <= len(regions) <= limits.REGIONS:
        cause = f"the atlas has {len(regions):,} regions; the limit is 1 to {limits.REGIONS:,}"
        raise DataError(cause, "Check that it is the right file.", where)
    if regions["name"].isna().any() or (regions["name"] == "").any():
        raise DataError("a region has no name", "Name every region.", where)
    names = [inert(str(name)) for name in regions["name"]]
    if twice := sorted(set(pd.Series(names)[pd.Series(names).duplicated()])):
        raise DataError(f"several regions are named {listing(twice)}", "Rename them.", where)
    spellings: dict[str, str] = {}
    networks = []
    for name, network in zip(names, regions.get("network", [None] * len(names)), strict=True):
        schaefer = re.match(r"\d+Networks_[LR]H_([A-Za-z]+)", name)
        given = network if isinstance(network, str) else schaefer[1] if schaefer else NO_NETWORK
        networks.append(spellings.setdefault(fold(given), inert(given)))
    return regions.assign(name=names, network=networks).reset_index(drop=True)


def _first(table: Table, *columns: str) -> list[str | None] | None:
    return next((table.text(column) for column in columns if column in table), None)


def read_regions(path: Path) -> pd.DataFrame:
    """The table beside a label or probability image, in the order of its indices."""
    is_difumo = "atlas-DiFuMo" in path.name
    table = read_table(path, [] if is_difumo else ["index"])
    index = table.numbers("index" if "index" in table else "component")
    if "xyz" in table and index.min() == 0:
        # Tables converted from FSL, as Harvard-Oxford's is, count from 0 where labels count from 1.
        index += 1
    if (index != np.round(index)).any() or len(set(index)) < len(index):
        raise DataError("'index' must hold distinct whole numbers", "Correct it.", path)
    names = _first(table, "name", "label", "difumo_names") or table.text("name")
    if is_difumo:
        names = [f"{name} {number:.0f}" for name, number in zip(names, index, strict=True)]
    networks = _first(table, "network", "network_label", "yeo_networks7")
    regions = pd.DataFrame({"index": index.astype(int), "name": names, "network": networks})
    return tidy_regions(regions.sort_values("index"), path)


def read_spheres(path: Path) -> pd.DataFrame:
    """Names, networks, centres and radii. Built-in spheres are numbered, as names repeat."""
    is_ours = path in BUILT_IN.values()
    table = read_table(path, ["x", "y", "z"] if is_ours else ["name", "x", "y", "z"])
    spheres = pd.DataFrame({axis: table.numbers(axis) for axis in "xyz"})
    radius = next((table.numbers(c) for c in ("radius", "radius(mm)") if c in table), np.nan)
    spheres["radius"] = np.nan_to_num(radius, nan=DEFAULT_RADIUS)
    if not (spheres.abs().le(1000).all(axis=None) and spheres["radius"].between(0, 50).all()):
        cause = "every sphere needs x, y and z in mm, and a radius of at most 50 mm"
        raise DataError(cause, "Correct the table.", path)
    networks = _first(table, "network", "netName")
    names = _first(table, "name") or networks or ["region"] * len(table)
    if is_ours and path != BUILT_IN["Najafi2017"]:
        names = [f"{name}_{number}".replace(" ", "_") for number, name in enumerate(names, 1)]
    return tidy_regions(spheres.assign(name=names, network=networks), path)
