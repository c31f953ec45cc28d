"""Choosing one preprocessed file for each run, and finding what goes with it."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from bids_fc.dataset.entities import Entities, Inheritance, comparable, join, parse, without
from bids_fc.dataset.folders import Folders
from bids_fc.dataset.query import Selection, functional_files, participants_in
from bids_fc.dataset.runs import Recording, Run
from bids_fc.errors import BidsFcError, DataError, MissingInputError, listing

logger = logging.getLogger(__name__)

SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")
SURFACE = "fsLR"
_DERIVED = ("space", "cohort", "res", "den", "desc", "echo", "atlas", "seg", "stat")
_IMAGES = ("_bold.nii.gz", "_bold.nii", "_bold.dtseries.nii")
_RERUN = "Rerun fMRIPrep with --level full --output-spaces MNI152NLin2009cAsym"


@dataclass(frozen=True)
class Found:
    """The usable runs, and by name those that are not, with the reason.

    `superseded` names series that only join other runs.
    """

    runs: list[Run]
    faults: dict[str, BidsFcError]
    superseded: list[str] = field(default_factory=list)


def run_entities(path: Path) -> Entities:
    """The entities that tell one run from another."""
    return without(parse(path.name), *_DERIVED)


def selected_files(folders: Folders, selection: Selection, database: Path | None) -> list[Path]:
    participants = selection.among(participants_in(folders.source), folders.source)
    files = functional_files(folders.source, participants, database)
    admitted = [path for path in files if selection.admits(path.name, ignoring=_DERIVED)]
    if files and not admitted:
        present = {
            key: listing(sorted({parse(path.name).get(key, "none") for path in files}))
            for key, _ in selection.filters
        }
        offer = "; ".join(f"{key}: {values}" for key, values in present.items())
        raise MissingInputError(
            "no run matches the selection", f"There is {offer}.", folders.source
        )
    return admitted


def group_by_run(files: Sequence[Path]) -> list[list[Path]]:
    runs = defaultdict(list)
    for path in files:
        runs[frozenset(comparable(run_entities(path)).items())].append(path)
    return list(runs.values())


def find_images(
    folders: Folders, selection: Selection, database: Path | None, atlas_space: str | None
) -> Found:
    """One preprocessed image for each selected run, all in the same space."""
    files = selected_files(folders, selection, database)
    images = [
        path
        for path in files
        if _is_preprocessed(path) and selection.admits(path.name, ignoring=("space",))
    ]
    if not images:
        raise _nothing_usable(files, folders.source)
    groups = group_by_run(images)
    space = _choose_space(groups, selection, atlas_space, folders.source)
    logger.info("Using the space %s.", space)
    source, context = Inheritance(folders.source), Inheritance(folders.raw, folders.source)
    found = Found([], {})
    for group in groups:
        name = join({**run_entities(group[0]), "space": space})
        try:
            image = _best_variant(group, space)
            found.runs.append(with_context(_image_run(name, image, source), context))
        except BidsFcError as error:
            found.faults[name] = error
    imaged = {parse(path.name)["sub"] for path in images}
    for label in sorted({parse(path.name)["sub"] for path in files} - imaged):
        cause = "this participant has no preprocessed image in a template space"
        fault = DataError(cause, f"{_RERUN}.", folders.source / f"sub-{label}")
        found.faults[f"sub-{label}_space-{space}"] = fault
    return found


def _is_preprocessed(path: Path) -> bool:
    entities = parse(path.name)
    implied = "preproc" if path.name.endswith(".dtseries.nii") else None
    return (
        path.name.endswith(_IMAGES)
        and "space" in entities
        and entities.get("desc", implied) == "preproc"
        and entities.get("part", "mag") == "mag"
    )


def _nothing_usable(files: Sequence[Path], source: Path) -> BidsFcError:
    if any(source.glob("sub-*/**/*_bold_confounds.tsv")):
        cause = "this is the output of fMRIPrep 1.1 or older"
        return DataError(cause, f"{_RERUN}, in a current version.", source)
    if any(path.name.endswith(_IMAGES) for path in files):
        return DataError("no selected BOLD image is in a standard space", f"{_RERUN}.", source)
    cause = "there are no preprocessed BOLD images, as after fMRIPrep's --level minimal"
    return MissingInputError(cause, f"{_RERUN}.", source)


def _choose_space(
    groups: list[list[Path]], selection: Selection, atlas_space: str | None, source: Path
) -> str:
    """The space asked for, else the atlas's, else the first in order that every run has."""
    offered = [{parse(path.name)["space"] for path in group} for group in groups]
    anywhere = set.union(*offered)
    if asked := [space for space in selection.values("space") if space]:
        if asked[0] not in anywhere:
            remedy = f"Choose from: {listing(sorted(anywhere))}."
            raise MissingInputError(f"no run is in the space {asked[0]}", remedy, source)
        return asked[0]
    if atlas_space in anywhere:
        return atlas_space
    templates = sorted(anywhere - {SURFACE, "T1w", "T2w", "anat", "func", "boldref"})
    order = [s for s in SPACES if s in anywhere] + sorted(templates, key=lambda s: "MNI" not in s)
    if not order:
        raise DataError(
            f"no run is in a standard volume space, only in {listing(sorted(anywhere))}",
            f"{_RERUN}, or give --space and an atlas in that space.",
            source,
        )
    return next((space for space in order if all(space in each for each in offered)), order[0])


def _best_variant(group: list[Path], space: str) -> Path:
    def preference(path: Path) -> tuple[object, ...]:
        entities = comparable(parse(path.name))
        resolution = entities.get("res", "")
        return "echo" in entities, resolution != "2", resolution, path.suffix != ".gz", path.name

    variants = sorted((p for p in group if parse(p.name)["space"] == space), key=preference)
    if not variants:
        remedy = f"Rerun fMRIPrep with --output-spaces {space}, or choose another --space."
        raise DataError(f"this run has no image in the space {space}", remedy, group[0])
    if len(variants) > 1:
        logger.info("Using %s, of %d variants.", variants[0].name, len(variants))
    return variants[0]


def _image_run(name: str, image: Path, source: Inheritance) -> Run:
    entities = without(parse(image.name), "desc")
    masks = source.all({**entities, "desc": "brain"}, "_mask.nii.gz", "_mask.nii")
    masks = [path for path in masks if parse(path.name).get("space") == entities["space"]]
    confounds = source.all({**entities, "desc": "confounds"}, "_timeseries.tsv", "_regressors.tsv")
    sidecars = source.all(parse(image.name), "_bold.json", "_bold.dtseries.json")
    # fMRIPrep writes some CIFTI sidecars without timing, which its volume sidecars then hold.
    stem = join(run_entities(image))
    siblings = image.parent.glob(f"{stem}_space-*_desc-preproc_bold.json")
    fallback = sorted(siblings)[:1] if entities["space"] == SURFACE else []
    return Run(
        name,
        data=(image,),
        sidecars=(*fallback, *sidecars),
        mask=masks[-1] if masks else None,
        confounds=confounds[-1] if confounds else None,
    )


def with_context(run: Run, context: Inheritance) -> Run:
    """Add what the raw dataset knows of a run: its events, recordings and inherited timing."""
    entities = without(run.entities, "space")

    def recordings(suffix: str) -> tuple[Recording, ...]:
        found: list[Recording] = []
        for extra in ({}, {"recording": "cardiac"}, {"recording": "respiratory"}):
            path = context.nearest(entities | extra, f"_{suffix}.tsv.gz")
            if path and all(path != each.path for each in found):
                sidecars = context.all(entities | extra, f"_{suffix}.json")
                found.append(Recording(path, tuple(sidecars)))
        return tuple(found)

    inherited = [p for p in context.all(entities, "_bold.json") if p not in run.sidecars]
    return replace(
        run,
        sidecars=(*(p for p in inherited if p.exists() and p.stat().st_size), *run.sidecars),
        events=context.nearest(entities, "_events.tsv"),
        stimuli=recordings("stim"),
        physio=recordings("physio"),
    )
