"""How an analysis plugs in: `analyses/<name>/group.py` defines ``ANALYSIS`` for ``[name]``."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Generic, TypeVar

from bids_fc.results import Result
from bids_fc.sample import Cohort, Inputs
from bids_fc.signals.person import Person
from bids_fc.steps import Step

Settings = TypeVar("Settings")
# These have no table in the study file, and run unasked.
ALWAYS = ("quality", "connectome")
PERMUTATIONS_PER_JOB = 2500


@dataclass(frozen=True)
class Analysis(Generic[Settings]):
    """The two levels of an analysis, each of which is handed its own table of the study.

    Attributes
    ----------
    group : gives the group level's results, and writes nothing.
    participant : plans the steps that follow denoising.
    consults : other analyses whose settings or results the group level reads.
    reads : the keys of its settings that name files.
    floats_held : its peak memory, besides arrays that can spill to disk.
    floats_per_thread : what each thread adds to that.
    batch_jobs : how many could usefully share its permutations or folds.
    """

    group: Callable[[Inputs, Settings], Iterable[Result]]
    participant: Callable[[Person, Settings], list[Step]] = lambda person, settings: []
    consults: tuple[str, ...] = ()
    reads: tuple[str, ...] = ()
    floats_held: Callable[[Cohort, Settings], int] = lambda cohort, settings: 0
    floats_per_thread: Callable[[Cohort, Settings], int] = lambda cohort, settings: 0
    batch_jobs: Callable[[Cohort, Settings], int] = lambda cohort, settings: 0


def by_permutations(cohort: Cohort, settings: Any) -> int:
    """Return the `batch_jobs` of an analysis whose time goes on its permutations."""
    return int(settings.permutations) // PERMUTATIONS_PER_JOB


def analysis(name: str) -> Analysis[Any]:
    return import_module(f"bids_fc.analyses.{name}.group").ANALYSIS
