"""Planning the participant level: which runs, with which atlases, through which steps."""

import logging
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from bids_fc.analyses.registry import analysis
from bids_fc.dataset.files import is_hemisphere, require_content
from bids_fc.dataset.folders import Folders
from bids_fc.dataset.images import is_on_surface, open_image
from bids_fc.dataset.inputs.confounds import other_confounds
from bids_fc.dataset.inputs.discovery import Found, Wanted, find_images
from bids_fc.dataset.inputs.imported import find_series
from bids_fc.dataset.inputs.surface_series import SurfaceSeries
from bids_fc.dataset.inputs.voxel_copy import VoxelCopy
from bids_fc.dataset.meshes import find_meshes
from bids_fc.dataset.query import Selection
from bids_fc.dataset.regions.atlases import (
    Atlas,
    atlas_labels,
    declared_space,
    require_known,
    resolve_atlas,
)
from bids_fc.dataset.regions.counting import count_regions
from bids_fc.dataset.runs import Named, Run
from bids_fc.dataset.surfaces import read_surface
from bids_fc.errors import BidsFcError, DataError, UsageError, listing
from bids_fc.settings import ConditionAnalysis, Denoise
from bids_fc.signals.denoise import denoise_run, import_run
from bids_fc.signals.extract import extract, smoothing_mb
from bids_fc.signals.paradigm import Paradigm
from bids_fc.signals.person import Person
from bids_fc.signals.run_maps import smoothings
from bids_fc.signals.task import task_steps
from bids_fc.signals.trials import trial_steps
from bids_fc.steps import BASE_MEMORY_MB, Step, Task, Workspace
from bids_fc.study import Study

logger = logging.getLogger(__name__)
Result = TypeVar("Result")
# How fMRIPrep names the coarser densities of fsaverage, by the vertices in both hemispheres.
FSAVERAGE = {2 * (10 * 4**k + 2): f"fsaverage{k}" for k in range(3, 7)}


@dataclass(frozen=True)
class Plan:
    """Each participant's steps. `study` holds the settings that will really be used."""

    study: Study
    found: Found
    steps: dict[str, list[Step]]


def find_runs(
    folders: Folders, study: Study, selection: Selection, database: Path | None
) -> tuple[Found, tuple[Atlas, ...], Study, dict[Run, tuple[int, int]]]:
    """The runs and atlases, the settings that suit them, and each run's voxels and volumes."""
    find = _find_series if folders.kind == "timeseries" else _find_images
    found, atlases, study = find(folders, study, selection, database)
    return found, atlases, study, _screen(found, _size)


def plan_participants(
    folders: Folders,
    study: Study,
    selection: Selection,
    database: Path | None,
    is_local: bool = True,
) -> Plan:
    """Plan everyone's steps. Unless they run locally, a person's may lie far apart in time."""
    found, atlases, study, sizes = find_runs(folders, study, selection, database)
    paradigm = Paradigm(folders, found.runs, study)
    paradigm.check()
    _screen(found, paradigm.require_files)
    _warn_of_absent_tasks(found, study)
    for run in found.runs:
        paradigm.warn_of_no_events(run)

    regions = [count_regions(atlas) for atlas in atlases]
    copy = VoxelCopy(smoothings(study.maps, study.denoise) if study.maps and is_local else ())
    steps, runs_of = defaultdict(list), defaultdict(list)
    for name, error in found.faults.items():
        task = Task("extract" if atlases else "import", name, folders, _fail, (error,), True)
        steps[Named(name).participant].append(Step(task))
    for run in found.runs:
        runs_of[run.participant].append(run)
    for name, runs in runs_of.items():
        chains = {
            r: _run_steps(folders, r, sizes[r], atlases, regions, study, paradigm, copy)
            for r in runs
        }
        person = Person(
            name,
            folders,
            atlases,
            {r: c[-1] for r, c in chains.items()},
            sizes,
            study.denoise,
            study.conditions,
        )
        steps[name] += [step for chain in chains.values() for step in chain]
        if "task" in study.needed_steps:
            steps[name] += task_steps(person)
        if "trials" in study.needed_steps:
            steps[name] += trial_steps(person)
        steps[name] += [
            s
            for each, table in study.analyses.items()
            for s in analysis(each).participant(person, table)
        ]
    return Plan(study, found, dict(sorted(steps.items())))


def _find_images(
    folders: Folders, study: Study, selection: Selection, database: Path | None
) -> tuple[Found, tuple[Atlas, ...], Study]:
    names = [name for parts in study.atlas for name in parts]
    for name in names:
        require_known(name)
    spaces, cohorts = (
        list(filter(None, each)) for each in zip(*map(declared_space, names), strict=True)
    )
    if len(set(cohorts)) > 1:
        raise UsageError(f"the atlases are of the cohorts {listing(cohorts)}", "Choose one.")
    wanted = Wanted(next(iter(spaces), None), next(iter(cohorts), None), is_on_surface(names[0]))
    if is_hemisphere(first := Path(names[0])):
        density = FSAVERAGE.get(read_surface(first).layout.size)
        is_fsaverage = wanted.space in (None, "fsaverage")
        space = density or wanted.space or ("fsaverage" if first.suffix == ".annot" else None)
        wanted = replace(wanted, space=space if is_fsaverage else wanted.space, gifti=True)
    if study.surfaces and not wanted.surface:
        cause = "[maps] surfaces needs runs on a surface, and the atlas is a volume"
        raise UsageError(cause, "Remove it, or give an atlas on that surface.")
    found = find_images(folders, selection, database, wanted)
    space = Named(next(iter([run.name for run in found.runs] + list(found.faults)))).space
    labels = atlas_labels(study.atlas)
    if len(set(labels)) < len(labels):
        remedy = "Give each file its own atlas- entity."
        raise UsageError(f"two atlases share a label among {listing(labels)}", remedy)
    atlases = tuple(
        replace(resolve_atlas(parts, space), label=label)
        for parts, label in zip(study.atlas, labels, strict=True)
    )
    if "atlas" not in study.model_fields_set and (study.qda or study.ica):
        # A voxelwise study of a small field of view need not reach the default atlas.
        atlases = (replace(atlases[0], required=False),)

    def with_own_files(run: Run) -> Run:
        if run.is_surface != wanted.surface:
            kinds = ("a volume", "on a surface")
            cause = f"the run is {kinds[run.is_surface]}, but the atlas is {kinds[wanted.surface]}"
            raise DataError(
                cause, "Give an atlas of the runs' kind, or choose another --space.", run.bold
            )
        if study.surfaces:
            run = replace(run, surfaces=study.surfaces)
        if folder := study.denoise.confounds_from:
            run = replace(run, other_confounds=other_confounds(run, folder))
        return replace(
            run, own_atlases=tuple(p for a in atlases for p in a.for_run(run.name).own_files)
        )

    found.runs[:] = _screen(found, with_own_files).values()
    if wanted.surface and _needs_meshes(study):
        # They are fetched and checked once, before any work.
        layout = read_surface(atlases[0].parts[0].path).layout
        find_meshes(dict(layout.mesh), space, study.surfaces)
    return found, atlases, study


def _needs_meshes(study: Study) -> bool:
    maps = study.maps
    has_points = maps and any(isinstance(seed, tuple) for seed in maps.seeds.values())
    has_reho = maps and "reho" in maps.names
    return bool(study.surfaces or study.denoise.smoothing_fwhm or has_points or has_reho)


def _find_series(
    folders: Folders, study: Study, selection: Selection, database: Path | None
) -> tuple[Found, tuple[Atlas, ...], Study]:
    untouched = Denoise(strategy="none")
    given = study.denoise.model_fields_set
    if changed := [
        key for key, value in untouched if key in given and value != getattr(study.denoise, key)
    ]:
        cause = f"ready-made series are used as they are, so {listing(changed)} cannot apply"
        raise UsageError(cause, "Remove the denoising settings, or start from fMRIPrep.")
    wanted = [parts[0] for parts in study.atlas] if "atlas" in study.model_fields_set else []
    found = find_series(folders, selection, database, wanted)
    return found, (), study.model_copy(update={"denoise": untouched})


def _screen(found: Found, test: Callable[[Run], Result]) -> dict[Run, Result]:
    """Move the runs that fail a quick test to the faults. With none left, refuse the job."""
    results = {}
    for run in found.runs:
        try:
            results[run] = test(run)
        except BidsFcError as error:
            found.faults[run.name] = error
    found.runs[:] = results
    if not results:
        first, *others = found.faults.values()
        more = f" (none of the {len(others) + 1} selected runs is usable)" if others else ""
        raise type(first)(first.cause + more, first.remedy, first.where)
    return results


def _size(run: Run) -> tuple[int, int]:
    """Voxels and volumes, from the header alone."""
    for path in run.data:
        require_content(path)
    if not run.is_image:
        return 0, 0
    if run.is_surface:
        return (series := SurfaceSeries(run)).size, series.volumes
    shape = open_image(run.bold).shape
    return int(np.prod(shape[:3])), shape[-1]


def _warn_of_absent_tasks(found: Found, study: Study) -> None:
    tasks = {run.task for run in found.runs}
    for name, table in study.analyses.items():
        named = (
            table.conditions
            if isinstance(table, ConditionAnalysis) and not study.conditions
            else ()
        )
        if absent := sorted(set(named) - tasks):
            cause = f"[{name}] names {listing(absent)}, but the tasks are {listing(sorted(tasks))}"
            logger.warning("%s. Define [conditions], or name tasks.", cause)


def _fail(workspace: Workspace, error: BidsFcError) -> list[Path]:
    raise error


def _run_steps(
    folders: Folders,
    run: Run,
    size: tuple[int, int],
    atlases: tuple[Atlas, ...],
    regions: list[int],
    study: Study,
    paradigm: Paradigm,
    copy: VoxelCopy,
) -> list[Step]:
    """The steps that end in a run's denoised series."""
    settings = study.denoise, paradigm.conditions_of(run)
    if not run.is_image:
        return [
            Step(Task("import", run.name, folders, import_run, (run, *settings), True), run.files)
        ]
    # Extraction sees only the image, so that other settings can change without repeating it.
    image = Run(
        run.name, run.data, mask=run.mask, own_atlases=run.own_atlases, surfaces=run.surfaces
    )
    atlases = tuple(atlas.for_run(run.name) for atlas in atlases)
    arguments = (image, atlases, study.denoise.smoothing_fwhm, copy)
    voxels, volumes = size
    # Six volumes of doubles while streaming; eight copies of the series while denoising.
    memory = BASE_MEMORY_MB + 8 * max(6 * voxels, 8 * volumes * sum(regions)) // 2**20
    memory += smoothing_mb(run, voxels, study.denoise)
    first = Step(
        Task("extract", run.name, folders, extract, arguments, True), image.files, memory_mb=memory
    )
    task = Task("denoise", run.name, folders, denoise_run, (run, atlases, *settings), True)
    # Writing a connectome takes six copies of it, beside the program itself.
    writing = BASE_MEMORY_MB // 2 + 8 * 6 * max(regions) ** 2 // 2**20
    return [first, Step(task, run.files, needs=[first], memory_mb=max(memory, writing))]
