"""One person's maps, in each condition, joined over their runs."""

import logging
from collections import defaultdict
from contextlib import suppress
from functools import reduce
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from bids_fc.dataset.entities import parse
from bids_fc.dataset.files import digest_if_there, files_of
from bids_fc.dataset.images import Grid, is_on_surface, resample_voxels
from bids_fc.dataset.inputs.bold import Bold
from bids_fc.dataset.inputs.voxel_copy import remove_copies
from bids_fc.dataset.outputs.maps import NETWORK, SEED, entities, for_layout
from bids_fc.dataset.outputs.names import Name
from bids_fc.dataset.outputs.stored import StoredRun, stored_runs
from bids_fc.dataset.outputs.writer import Writer
from bids_fc.dataset.regions.atlases import Atlas, require_space
from bids_fc.dataset.regions.networks import Networks, find_networks
from bids_fc.dataset.regions.seeds import UncoveredSeedError, seed_digest, seed_file, seed_weights
from bids_fc.dataset.runs import Run
from bids_fc.errors import BidsFcError, DataError, MissingInputError, UsageError
from bids_fc.methods.arrays import Array
from bids_fc.methods.networks import require_degrees
from bids_fc.settings import Denoise, Maps
from bids_fc.signals.components import ONE_DENSITY, note_resampled, provenance_of
from bids_fc.signals.conditions import MIN_VOLUMES_IN_RUN
from bids_fc.signals.extract import smoothing_mb
from bids_fc.signals.person import Person
from bids_fc.signals.run_maps import joined, run_maps
from bids_fc.steps import BASE_MEMORY_MB, Step, Task, Workspace

logger = logging.getLogger(__name__)
KINDS = ("in a volume", "on a surface")
ABOUT = {
    "alff": "The mean amplitude in the band (ALFF)",
    "falff": "The band's share of all amplitude (fALFF)",
    "reho": "Kendall's W over a voxel and its neighbours (ReHo)",
}


def described(name: str) -> str:
    if name.startswith(NETWORK):
        return f"The dual regression coefficient of the network {name.removeprefix(NETWORK)}"
    return ABOUT.get(name, f"Fisher z of the correlation with the seed {name.removeprefix(SEED)}")


def definition(name: str, settings: Maps) -> dict[str, Any]:
    """The settings that one map depends on. A network's are in `Networks.definition`."""
    if not name.startswith(SEED):
        return {"map": name} | ({} if name == "reho" else {"band": list(settings.band)})
    seed = settings.seeds[name.removeprefix(SEED)]
    if isinstance(seed, tuple):
        return {"map": name, "seed": list(seed), "radius": settings.radius}
    if isinstance(seed, Path):
        return {"map": name} | digest_if_there("seed", seed)
    return {"map": name, "seed": seed}


def maps_steps(person: Person, settings: Maps) -> list[Step]:
    runs = tuple(person.denoised)
    files = [each for each in settings.seeds.values() if isinstance(each, Path)]
    _require_possible(runs[0], settings)
    for path in files:
        if not path.is_file():
            raise MissingInputError("there is no such seed file", "Check [maps] seeds.", path)
        require_space(path, runs[0].space)
    for path, run in product(list(files), runs):
        with suppress(MissingInputError):
            files.append(seed_file(path, run.name))
    networks = _networks_for(person, settings)
    arguments = runs, person.conditions, person.atlases, settings, networks, person.denoise
    # The brain fills a third of a grid. Ranks take two bytes; each run's maps are kept.
    values = (
        max(voxels * volumes for voxels, volumes in person.sizes.values())
        // (1 if runs[0].is_surface else 3)
        * ("reho" in settings.names)
    )
    count = len(settings.names) + (networks.count if networks else 0)
    values += 2 * count * len(person.conditions) * sum(person.sizes[run][0] for run in runs)
    task = Task("maps", person.name, person.folders, _write_and_tidy, arguments)
    return [
        Step(
            task,
            list(dict.fromkeys(each for path in files for each in files_of(path))),
            after=list(person.denoised.values()),
            memory_mb=BASE_MEMORY_MB
            + 2 * values // 2**20
            + smoothing_mb(runs[0], person.sizes[runs[0]][0], person.denoise),
        )
    ]


def _networks_for(person: Person, settings: Maps) -> Networks | None:
    run, given = next(iter(person.denoised)), settings.networks
    if isinstance(given, Path) and is_on_surface(given) != run.is_surface:
        cause = (
            f"the networks are {KINDS[is_on_surface(given)]}, and the runs {KINDS[run.is_surface]}"
        )
        raise UsageError(cause, "Give [maps] networks an image of the runs' kind.")
    networks = find_networks(given, person.folders, run.space)
    if isinstance(given, Path) and not networks:
        raise MissingInputError("there is no such image", "Check [maps] networks.", given)
    if given and not networks:
        raise MissingInputError(
            f"the networks are those of ica, which has none yet in {run.space}",
            "First run both levels with --analysis ica, or give [maps] networks a 4D image.",
        )
    return networks


def _require_possible(run: Run, settings: Maps) -> None:
    if not run.is_image:
        raise UsageError("maps needs images, not ready-made series", "Start from fMRIPrep.")
    for name, seed in settings.seeds.items():
        if isinstance(seed, Path) and is_on_surface(seed) != run.is_surface:
            cause = (
                f"the seed {name} is {KINDS[is_on_surface(seed)]}, and the runs "
                f"{KINDS[run.is_surface]}"
            )
            raise UsageError(cause, "Name a region of the atlas, or give a mask of the runs' kind.")


def usable(run: StoredRun, condition: str) -> Array:
    return np.flatnonzero((run.blocks(condition) > 0) & run.kept)


def _write_and_tidy(workspace: Workspace, runs: tuple[Run, ...], *arguments: Any) -> list[Path]:
    try:
        return _write(workspace, runs, *arguments)
    finally:
        for run in runs:
            remove_copies(run, workspace.scratch)


def _write(
    workspace: Workspace,
    runs: tuple[Run, ...],
    conditions: tuple[str, ...],
    atlases: tuple[Atlas, ...],
    settings: Maps,
    networks: Networks | None,
    denoise: Denoise,
) -> list[Path]:
    output = workspace.folders.output
    person = runs[0].participant
    sources = {run.name: run for run in runs}
    volumes = {
        run: own
        for run in stored_runs(output, person)
        if run.name in sources
        and (
            own := {
                c: usable(run, c) for c in conditions if len(usable(run, c)) >= MIN_VOLUMES_IN_RUN
            }
        )
    }
    writer = Writer(workspace.folders, [path for run in volumes for path in sources[run.name].data])
    fields = {"participant": person, "space": runs[0].space}
    earlier = [Name.MAP.at(output, **fields, map="*", condition=c) for c in conditions]
    writer.replaces(
        path
        for each in earlier
        for path in each.parent.glob(each.name.replace(".nii.gz", ".*nii*"))
    )
    with writer:
        if not volumes:
            logger.warning("%s has too few volumes of any condition for maps.", person)
            return []
        bolds = {run: Bold(sources[run.name]) for run in volumes}
        first, units = next(iter(bolds.values())), set()
        made: dict[str, dict[StoredRun, tuple[Array, Array]]] = defaultdict(dict)
        seeds, errors = _seeds_of(list(bolds.values()), atlases, settings, denoise.min_coverage)
        lacks = [definition(SEED + name, settings) for name in errors]
        failures = {f"the seed {name}": error for name, error in errors.items()}
        if networks and (error := _unfit_for(networks, bolds, volumes, denoise.min_coverage)):
            lacks += map(networks.definition, networks.names.values())
            failures["any network"], networks = error, None
        if len(errors) == len(settings.names) and not networks:
            raise next(iter(failures.values()))
        for what, failure in failures.items():
            logger.warning("%s has no map of %s: %s.", person, what, failure.cause)
        # The group level leaves the person out of the tests of these maps alone.
        writer.metadata |= {"Lacks": lacks}
        writer.metadata |= _own_files(settings, [run.name for run in bolds])
        kept = {name: seed for name, seed in settings.seeds.items() if name not in errors}
        settings = settings.model_copy(update={"seeds": kept})
        for run, bold in bolds.items():
            if bold.is_surface and not bold.grid.matches(first.grid):
                cause = f"the run's grid differs from that of {first.run.name}"
                raise DataError(cause, ONE_DENSITY, bold.run.bold)
            voxels, weights = np.flatnonzero(bold.brain()), [seeds[name][run.name] for name in kept]
            maps, unit = run_maps(
                bold, voxels, weights, networks, volumes[run], settings, denoise, workspace.scratch
            )
            units.add(unit)
            for condition, values in maps.items():
                made[condition][run] = _on_grid_of(first, bold, voxels, values)
        note_resampled(writer, list(bolds.values()))
        if len(units) > 1:
            raise DataError(
                "some runs have lost their mean, so amplitudes have no one unit",
                "Use fMRIPrep's images as they are.",
            )
        facts: dict[str, dict[str, Any]] = {
            name: {"Settings": definition(name, settings)} for name in settings.names
        }
        for name in (name for name, seed in kept.items() if isinstance(seed, str)):
            facts[SEED + name]["AtlasDigests"] = {atlas.label: atlas.digest for atlas in atlases}
        for name in set(facts) & set(ABOUT):
            facts[name] |= _bep012_keys(name, settings, first.is_surface)
        if "alff" in facts:
            facts["alff"]["Settings"]["unit"] = facts["alff"]["Units"] = f"{unit}, per root Hz"
        if networks:
            facts |= _network_facts(networks, unit, person, list(made))
        for name in kept if isinstance(first.grid, Grid) else ():
            seed = seeds[name][first.run.name]
            places = first.volume_grid.coordinates(seed.indices)
            facts[SEED + name]["SeedCentre"] = np.average(places, axis=0, weights=seed.data).round(
                1
            )
        for condition, parts in made.items():
            _write_condition(writer, condition, parts, first, facts)
    return writer.files


def _network_facts(
    networks: Networks, unit: str, person: str, conditions: list[str]
) -> dict[str, dict[str, Any]]:
    """`LearnedIn` lists the conditions in which this person helped to make the networks."""
    shared = {"Units": unit, "LearnedIn": [c for c in conditions if networks.saw(person, c)]}
    return {
        name: {"Settings": networks.definition(name) | {"unit": unit}} | shared
        for name in networks.names.values()
    }


def _own_files(settings: Maps, runs: list[str]) -> dict[str, Any]:
    """Return what a sidecar records of the seeds of which each person may have their own file."""
    digests = {
        SEED + name: {run: seed_digest(seed, run) for run in runs}
        for name, seed in settings.seeds.items()
        if isinstance(seed, Path) and "sub" in parse(seed.name)
    }
    return {"SeedDigests": digests} if digests else {}


def _bep012_keys(name: str, settings: Maps, is_surface: bool) -> dict[str, str]:
    """Return what the BIDS proposal for functional derivatives asks of this map's sidecar."""
    if name == "reho" and is_surface:
        return {
            "Neighborhood": "A vertex and those one edge away, or a voxel and its 26 neighbours"
        }
    if name == "reho":
        return {"Neighborhood": "The voxel and those of its 26 neighbours that are in the brain"}
    return {"BandpassFilter": "Fourier frequencies from {:g} to {:g} Hz".format(*settings.band)}


def _unfit_for(
    networks: Networks,
    bolds: dict[StoredRun, Bold],
    volumes: dict[StoredRun, dict[str, Array]],
    fewest: float,
) -> DataError | None:
    """Return why a person can have no networks. Leaving one out would change all the others."""
    try:
        for run, bold in bolds.items():
            for condition, own in volumes[run].items():
                degrees = run.facts["DegreesOfFreedom"] * len(own) / run.kept.sum()
                require_degrees(networks.count, degrees, f"{condition} of {run.name}")
            networks.require_covered(bold, fewest)
    except DataError as error:
        return error
    return None


def _seeds_of(
    bolds: list[Bold], atlases: tuple[Atlas, ...], settings: Maps, fewest: float
) -> tuple[dict[str, dict[str, sparse.csr_array]], dict[str, BidsFcError]]:
    """Return each seed's weights in each run, and the error of each seed that some run lacks."""
    person, seeds = bolds[0].run.participant, {}
    errors: dict[str, BidsFcError] = {}

    def weights(name: str, bold: Bold) -> sparse.csr_array:
        seed, run = settings.seeds[name], bold.run.name
        if isinstance(seed, Path):
            seed = seed_file(seed, run)
            if f"sub-{parse(seed.name).get('sub', person[4:])}" != person:
                logger.warning(
                    "%s was given another's file as the seed %s: %s.", person, name, seed.name
                )
        regions = [atlas.for_run(run) for atlas in atlases]
        return seed_weights(name, seed, settings.radius, regions, bold, fewest)

    for name in settings.seeds:
        try:
            seeds[name] = {bold.run.name: weights(name, bold) for bold in bolds}
        except (UncoveredSeedError, MissingInputError) as error:
            if isinstance(error, MissingInputError) and isinstance(settings.seeds[name], tuple):
                raise  # What is missing is the mesh, which is no fault of this seed.
            errors[name] = error
    return seeds, errors


def _on_grid_of(first: Bold, bold: Bold, voxels: Array, maps: Array) -> tuple[Array, Array]:
    """Return the voxels and the maps (maps, voxels) of a run, on the grid of the `first` run."""
    if bold.grid.matches(first.grid):
        return voxels, maps
    grids = bold.volume_grid, first.volume_grid
    moved = np.array([resample_voxels(each, voxels, *grids) for each in maps])
    voxels = np.flatnonzero(~np.isnan(moved).all(axis=0))
    return voxels, moved[:, voxels]


def _write_condition(
    writer: Writer,
    condition: str,
    parts: dict[StoredRun, tuple[Array, Array]],
    bold: Bold,
    facts: dict[str, dict[str, Any]],
) -> None:
    def save(path: Path, values: Array, voxels: Array, about: str, **more: Any) -> None:
        image = bold.grid.image(np.nan_to_num(values), voxels)
        writer.image(
            for_layout(path, bold.is_surface), image, f"{about}; 0 where there is none", **more
        )

    names, counts = list(facts), [len(usable(run, condition)) for run in parts]
    shared = reduce(np.intersect1d, (voxels for voxels, _ in parts.values()))
    maps = joined(
        [values[:, np.isin(voxels, shared)] for voxels, values in parts.values()], counts, names
    )
    common = {"Runs": provenance_of(list(parts), [condition]), "NumberOfVolumes": sum(counts)}
    for name, values in zip(names, maps, strict=True):
        path = Name.MAP.at(
            writer.folders.output,
            participant=bold.run.participant,
            space=bold.run.space,
            map=entities(name),
            condition=condition,
        )
        save(path, values, shared, described(name), **common, **facts[name])
    # With these, the group level can leave a run out without reading an image again.
    for run, (voxels, values) in parts.items() if len(parts) > 1 else ():
        path = run.path(Name.RUN_MAPS, condition=condition)
        save(path, values.T, voxels, "One run's maps", Maps=names, RunDigest=run.facts["RunDigest"])
