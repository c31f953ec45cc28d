"""The settings of a study, typed and frozen. docs/study-file.md describes each key."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from bids_fc.errors import choices

ALPHA = 0.05
TRIAL_TYPE = "trial_type"
QUALITY_COVARIATES = ("age", "sex")
T = TypeVar("T")


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _distinct(values: tuple[T, ...]) -> tuple[T, ...]:
    if len(set(values)) < len(values):
        raise ValueError("lists the same value twice; remove one")
    return values


def _ordered(window: tuple[float, float]) -> tuple[float, float]:
    if window[0] > window[1]:
        raise ValueError("ends before it starts; write it as [start, end]")
    return window


def _base(info: ValidationInfo) -> Path:
    return info.context["base"] if info.context else Path.cwd()


def _located(path: Path, info: ValidationInfo) -> Path:
    return (_base(info) / path.expanduser()).absolute()


def _usable_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9]\w{0,39}", name, re.ASCII):
        raise ValueError(f"name '{name}' with up to 40 letters, digits and underscores")
    return name


def _usable_names(tables: dict[str, T]) -> dict[str, T]:
    if len({_usable_name(name).replace("_", "").lower() for name in tables}) < len(tables):
        raise ValueError("two names differ only in underscores or letter case; rename one")
    return tables


def _enough(permutations: int) -> int:
    if 1 / (permutations + 1) > ALPHA:
        raise ValueError(f"too few permutations to reach p = {ALPHA}; use 1000 or more")
    return permutations


Several = Annotated[tuple[T, ...], BeforeValidator(_as_list), AfterValidator(_distinct)]
Positive = Annotated[float, Field(gt=0, le=1e9, strict=True)]
Hertz = Annotated[float, Field(ge=1e-5, le=1e3, strict=True)]
Breaths = Annotated[float, Field(ge=1, le=200, strict=True)]
Seconds = Annotated[float, Field(ge=-1e6, le=1e6)]
Share = Annotated[float, Field(gt=0, le=1, strict=True)]
Count = Annotated[int, Field(ge=1, le=100_000, strict=True)]
Draws = Annotated[int, Field(ge=1, le=10_000_000, strict=True)]
Window = Annotated[tuple[Seconds, Seconds], AfterValidator(_ordered)]
File = Annotated[Path, AfterValidator(_located)]
Filter = dict[str, Several[str]]
Measure = Literal["sec", "vdec", "skew", "correlation"]
Strategy = Literal["none", "simple", "scrubbing", "compcor", "24P", "36P"]


class Settings(BaseModel):
    """One table of the study file."""

    model_config = ConfigDict(
        frozen=True, coerce_numbers_to_str=True, str_min_length=1, allow_inf_nan=False
    )

    _is_in_file: bool = False

    @property
    def is_stated(self) -> bool:
        """Whether the study file has this table, rather than a flag or a default making it."""
        return self._is_in_file

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        tidy = {key.strip().lower(): value for key, value in table.items()}
        if len(tidy) < len(table):
            raise ValueError("has one key twice, in different letter case; remove one")
        for key in tidy:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {choices(key, cls.model_fields)}")
        return tidy


class Regress(Settings):
    trial_type: str | None = None
    column: str = TRIAL_TYPE
    model: Literal["hrf", "spline", "fir"] = "hrf"
    length: Annotated[Positive, Field(le=600)] | None = None
    signal: str | None = None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if (self.trial_type is None) == (self.signal is None):
            raise ValueError("needs either trial_type or signal, and not both")
        if self.signal and self.column != TRIAL_TYPE:
            raise ValueError("column says where trial_type is looked up; remove it")
        if self.signal and self.model != "hrf":
            raise ValueError("a signal is always convolved with the HRF; remove model")
        if self.model == "hrf" and self.length:
            raise ValueError('length needs model = "spline" or "fir"')
        return self


class Exclude(Settings):
    trial_type: str
    column: str = TRIAL_TYPE
    window: Window | None = None


class Denoise(Settings):
    strategy: Strategy = "simple"
    confounds: Several[str] = ()
    global_signal: bool = False
    polynomial: Annotated[int, Field(ge=0, le=20)] = 0
    high_pass: Hertz | None = None
    low_pass: Hertz | None = None
    fd_threshold: Positive | None = None
    smoothing_fwhm: Annotated[float, Field(ge=0, le=50)] | None = None
    min_coverage: Annotated[float, Field(ge=0, le=1)] = 0.5
    physio: bool = False
    regress: Several[Regress] = ()
    exclude: Several[Exclude] = ()
    compare: Several[Strategy] = ()
    motion_filter: tuple[Breaths, Breaths] | None = None
    confounds_from: File | None = None

    _by_flag: bool = False

    @property
    def strategy_is_flagged(self) -> bool:
        return self._by_flag

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if self.high_pass and self.low_pass and self.high_pass >= self.low_pass:
            raise ValueError("high_pass must be below low_pass (both are in Hz)")
        if self.motion_filter and self.motion_filter[0] >= self.motion_filter[1]:
            raise ValueError("write motion_filter as [slowest, fastest], in breaths a minute")
        if self.confounds_from and not self.confounds:
            raise ValueError("confounds_from needs confounds, to name the columns to take")
        return self

    @field_serializer("confounds_from", when_used="json-unless-none")
    def _by_name(self, folder: Path) -> str:
        """The two levels may see the folder at different paths."""
        return folder.name


class Condition(Settings):
    task: str | None = None
    session: Annotated[str, AfterValidator(lambda label: label.removeprefix("ses-"))] | None = None
    trial_type: Several[str] = ()
    column: str = TRIAL_TYPE
    window: Window | None = None
    signal: str | None = None
    trend: Literal["rising", "falling"] | None = None
    max_fraction: Share | None = None
    lag: Seconds = 0.0

    @property
    def is_whole_task(self) -> bool:
        return not (self.trial_type or self.signal)

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.is_whole_task and not (self.task or self.session):
            raise ValueError("needs a task, a session, a trial_type or a signal")
        if self.column != TRIAL_TYPE and not self.trial_type:
            raise ValueError("column says where trial_type is looked up; add trial_type")
        if self.window and not self.trial_type:
            raise ValueError("a window counts from an event's onset; add trial_type")
        if bool(self.signal) != bool(self.trend or self.max_fraction):
            raise ValueError("signal goes together with trend or max_fraction")
        if self.lag and self.is_whole_task:
            raise ValueError("lag needs a trial_type or a signal")
        return self


class CohortSettings(Settings):
    select: Filter = {}
    group: str | None = None
    levels: Several[str] = ()
    covariates: Several[str] = ()
    categorical: Several[str] = ()
    family: str | None = None
    exclude: Several[str] = ()
    max_mean_fd: Positive | None = None
    min_seconds: Positive | None = None
    min_degrees_of_freedom: Annotated[int, Field(ge=0, le=100_000, strict=True)] = 5
    min_region_share: Annotated[float, Field(ge=0, le=1, strict=True)] = 0.95


class AnalysisSettings(Settings):
    """The table of one analysis, which runs when the table is present."""

    def implies(self) -> tuple[str, ...]:
        """Other analyses whose outputs this one needs."""
        return ()

    def named_conditions(self) -> tuple[str, ...]:
        return ()

    def columns(self, cohort: CohortSettings) -> tuple[str | None, ...]:
        """The facts about people that it uses."""
        return ()


class Comparison(AnalysisSettings):
    """An analysis of conditions. With none listed, it takes all of them."""

    conditions: Several[str] = ()

    def named_conditions(self) -> tuple[str, ...]:
        return self.conditions


class GroupDifference(AnalysisSettings):
    """An analysis of groups of people, from each person's connectivity."""

    measures: Annotated[Several[Measure], Field(min_length=1)] = ("sec", "vdec")
    condition: str | None = None

    def named_conditions(self) -> tuple[str, ...]:
        return (self.condition,) if self.condition else ()

    def columns(self, cohort: CohortSettings) -> tuple[str | None, ...]:
        return cohort.group, *cohort.covariates

    def implies(self) -> tuple[str, ...]:
        return () if self.measures == ("correlation",) else ("granger",)


class Isn(Comparison):
    dynamic: bool = False
    permutations: Draws = 10000


class Decoding(Comparison):
    classifiers: Annotated[Several[Literal["template", "linear"]], Field(min_length=1)] = (
        "template",
        "linear",
    )
    test: Filter = {}
    durations: Several[Positive] = ()
    novel: str | None = None
    template: File | None = None
    fdr: Share = 0.01
    permutations: Draws = 1000

    def named_conditions(self) -> tuple[str, ...]:
        return (*self.conditions, self.novel) if self.novel else self.conditions

    def columns(self, cohort: CohortSettings) -> tuple[str | None, ...]:
        return tuple(self.test)

    @model_validator(mode="after")
    def _novel_is_new(self) -> Self:
        if self.novel in self.conditions:
            raise ValueError("the novel condition must not be among the conditions")
        return self


class Ica(Comparison):
    components: Annotated[Count, Field(ge=2, le=500)] = 30
    mask: File | None = None
    leave_out: Filter | None = None
    networks: Several[Count] = ()
    reference: str | None = None
    z: Positive = 7.0
    min_voxels: Draws = 25
    subcortical_z: Positive = 3.8
    subcortical_min_voxels: Draws = 15
    contrast: tuple[str, str] | None = None
    permutations: Draws = 1000

    def named_conditions(self) -> tuple[str, ...]:
        return self.conditions + (self.contrast or ())

    def columns(self, cohort: CohortSettings) -> tuple[str | None, ...]:
        return tuple(self.leave_out or ())

    @field_validator("reference")
    @classmethod
    def _locate_reference(cls, name: str | None, info: ValidationInfo) -> str | None:
        return name and _name_or_path(name, _base(info))

    @model_validator(mode="after")
    def _one_selection(self) -> Self:
        if self.networks and self.reference:
            raise ValueError("give networks or reference, not both")
        return self


class Qda(Comparison):
    mask: File | None = None
    permutations: Draws = 10000
    bootstraps: Annotated[Draws, Field(ge=2)] = 10000
    z: Positive = 3.09
    min_voxels: Draws = 10


class Granger(AnalysisSettings):
    deconvolve: Literal["voxel", "region", "none"] = "voxel"
    order: Annotated[Count, Field(le=20)] = 1
    ridge: Annotated[float, Field(ge=0, le=1e15)] = 100.0
    forgetting: Share = 1.0
    burn_in: Annotated[int, Field(ge=0, le=100_000)] = 0
    save_course: bool = False


class Foci(GroupDifference):
    permutations: Annotated[Draws, AfterValidator(_enough)] = 10000
    restarts: Count = 3
    behaviours: Several[str] = ()
    trends: dict[Measure, Literal["rising", "falling", "either"]] = {}

    def columns(self, cohort: CohortSettings) -> tuple[str | None, ...]:
        return *super().columns(cohort), *self.behaviours


class Rce(GroupDifference):
    phenotypes: Several[str] = ()
    clusters: Annotated[Count, Field(ge=2)] = 40
    folds: Annotated[Count, Field(ge=2)] = 6
    repeats: Count = 100
    permutations: Draws = 200

    def columns(self, cohort: CohortSettings) -> tuple[str | None, ...]:
        return *super().columns(cohort), *self.phenotypes


Seed = tuple[float, float, float] | Path | str
LOCAL = ("alff", "falff", "reho")


def _seed(value: Any, info: ValidationInfo) -> Seed:
    if isinstance(value, str | Path) and str(value).strip():
        return (
            _located(Path(value), info) if re.search(r"\.(nii(\.gz)?|mgz)$", str(value)) else value
        )
    is_point = isinstance(value, list | tuple) and len(value) == 3
    if not (is_point and all(type(each) in (int, float) and abs(each) < 1e4 for each in value)):
        raise ValueError("give [x, y, z] in mm, a mask's file, or the name of a region")
    return float(value[0]), float(value[1]), float(value[2])


class Maps(AnalysisSettings):
    seeds: Annotated[
        dict[str, Annotated[Any, AfterValidator(_seed)]], AfterValidator(_usable_names)
    ] = {}
    radius: Annotated[Positive, Field(le=100)] = 6.0
    measures: Several[Literal["alff", "falff", "reho"]] = ()
    band: Annotated[tuple[Annotated[float, Field(ge=0)], Hertz], AfterValidator(_ordered)] = (
        0.01,
        0.08,
    )

    @property
    def names(self) -> tuple[str, ...]:
        """Every map, as `glm` names it. With none asked for, the three local ones."""
        return (*(f"seed:{name}" for name in self.seeds), *self.measures) or LOCAL


EdgeMeasure = Literal["correlation", "partial", "gppi", "sec", "vdec", "skew"]


def _needs(measure: str) -> tuple[str, ...]:
    """The analysis that makes a measure, if another does."""
    if measure not in get_args(EdgeMeasure) and measure != "tangent":
        return ("maps",)
    return ("granger",) if measure in ("sec", "vdec", "skew") else ()


def _testable(measure: str) -> str:
    known = (*get_args(EdgeMeasure), *LOCAL)
    if measure not in known and not re.fullmatch(r"seed:\w+", measure, re.ASCII):
        raise ValueError(f"unknown measure '{measure}'. {choices(measure, [*known, 'seed:NAME'])}")
    return measure


class GlmTest(Settings):
    effect: str | None = None
    conditions: Annotated[Several[str], Field(max_length=2)] = ()
    measure: Annotated[str, AfterValidator(_testable)] = "correlation"
    covariates: Several[str] | None = None

    @property
    def is_map(self) -> bool:
        return _needs(self.measure) == ("maps",)

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(name.strip() for name in self.effect.split("*")) if self.effect else ()

    def adjusted_for(self, cohort: CohortSettings) -> tuple[str, ...]:
        if self.covariates is not None:
            return self.covariates
        return tuple(c for c in cohort.covariates if c.lower() not in map(str.lower, self.factors))

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if (
            not all(self.factors)
            or len(set(self.factors)) < len(self.factors)
            or len(self.factors) > 2
        ):
            raise ValueError('write the effect as a column, or as "a*b" for two different ones')
        if self.measure == "gppi" and not self.conditions:
            raise ValueError("gppi needs conditions that have a trial_type")
        return self


class Glm(AnalysisSettings):
    permutations: Draws = 10000
    level: Literal["networks", "components", "regions", "edges"] = "networks"
    tests: Annotated[dict[str, GlmTest], AfterValidator(_usable_names)] = {}

    def implies(self) -> tuple[str, ...]:
        return tuple(name for test in self.tests.values() for name in _needs(test.measure))

    def named_conditions(self) -> tuple[str, ...]:
        return tuple(name for test in self.tests.values() for name in test.conditions)

    def columns(self, cohort: CohortSettings) -> tuple[str | None, ...]:
        own = (c for test in self.tests.values() for c in (*test.factors, *(test.covariates or ())))
        return cohort.group, *cohort.covariates, *own


class Predict(AnalysisSettings):
    targets: Several[str] = ()
    measure: Literal["tangent", EdgeMeasure] = "tangent"
    condition: str | None = None
    hold_out: str | None = None
    test: Filter = {}
    model: File | None = None
    folds: Annotated[Count, Field(ge=2)] = 10
    repeats: Count = 5
    permutations: Draws = 1000

    def implies(self) -> tuple[str, ...]:
        return _needs(self.measure)

    def named_conditions(self) -> tuple[str, ...]:
        return (self.condition,) if self.condition else ()

    def columns(self, cohort: CohortSettings) -> tuple[str | None, ...]:
        return *self.targets, cohort.group, *cohort.covariates, self.hold_out, *self.test

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.hold_out and (self.test or self.model):
            raise ValueError("give hold_out, or else test or model")
        if {self.hold_out and self.hold_out.lower(), *map(str.lower, self.test)} & set(
            map(str.lower, self.targets)
        ):
            raise ValueError(
                "a target cannot be the column that is held out: its held-out values are never "
                "seen in training"
            )
        is_folded = self.model_fields_set & {"folds", "repeats"}
        if is_folded and (self.hold_out or self.test or self.model):
            raise ValueError(
                "folds and repeats do not go with hold_out, test or model; remove them"
            )
        if self.measure == "gppi" and not self.condition:
            raise ValueError("gppi needs a condition that has a trial_type")
        return self


def _name_or_path(text: str, base: Path) -> str:
    is_name = re.fullmatch(r"[\w-]+", text)
    return text if is_name else str((base / Path(text).expanduser()).absolute())


def atlas_parts(text: str, base: Path) -> tuple[str, ...]:
    """The names and absolute paths that ``A+B`` joins."""
    parts = [text] if (base / text).is_file() else text.split("+")
    return tuple(_name_or_path(part.strip(), base) for part in parts)


class Study(Settings):
    """All settings. A field typed as an analysis's table registers that analysis."""

    version: Literal[1] = 1
    name: Annotated[str, AfterValidator(_usable_name)] | None = None
    atlas: Annotated[Several[tuple[str, ...]], Field(min_length=1)] = (("Seitzman2018",),)
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    denoise: Denoise = Denoise()
    conditions: Annotated[dict[str, Condition], AfterValidator(_usable_names)] = {}
    cohort: CohortSettings = CohortSettings()

    isn: Isn | None = None
    ica: Ica | None = None
    decoding: Decoding | None = None
    qda: Qda | None = None
    granger: Granger | None = None
    foci: Foci | None = None
    rce: Rce | None = None
    maps: Maps | None = None
    glm: Glm | None = None
    predict: Predict | None = None

    @property
    def analyses(self) -> dict[str, AnalysisSettings]:
        """The analyses to run, in order."""
        return {name: table for name, table in self if isinstance(table, AnalysisSettings)}

    @property
    def comparisons(self) -> tuple[tuple[str, ...], ...]:
        """The sets of conditions that some analysis compares."""
        tables = [table for table in self.analyses.values() if isinstance(table, Comparison)]
        return tuple(table.conditions or tuple(self.conditions) for table in tables)

    def columns(self, analysis: str) -> list[str]:
        """The facts about people that an analysis uses."""
        own = self.analyses[analysis].columns(self.cohort) if analysis in self.analyses else ()
        own = QUALITY_COVARIATES if analysis == "quality" else own
        return list(filter(None, dict.fromkeys([*self.cohort.select, self.cohort.family, *own])))

    def running(self, names: Iterable[str]) -> Self:
        """The study with only these analyses."""
        changes: dict[str, Any] = dict.fromkeys(set(self.analyses) - set(names))
        if self.ica and self.decoding and self.ica.leave_out is None:
            # Decoding's independent cohort stays independent of the regions too.
            changes.setdefault("ica", self.ica.model_copy(update={"leave_out": self.decoding.test}))
        return self.model_copy(update=changes)

    @field_validator("atlas", mode="before")
    @classmethod
    def _split_atlases(cls, atlases: Any, info: ValidationInfo) -> Any:
        return [atlas_parts(a, _base(info)) if isinstance(a, str) else a for a in _as_list(atlases)]

    @model_validator(mode="after")
    def _maps_exist(self) -> Self:
        for test in self.glm.tests.values() if self.glm else ():
            if self.maps and test.is_map and test.measure not in self.maps.names:
                known = choices(test.measure, self.maps.names)
                raise ValueError(f"[glm] tests {test.measure}, which [maps] does not make. {known}")
        return self

    @model_validator(mode="after")
    def _conditions_exist(self) -> Self:
        for analysis, table in self.analyses.items():
            for name in table.named_conditions():
                if self.conditions and name not in self.conditions:
                    known = choices(name, self.conditions)
                    raise ValueError(f"[{analysis}] names the unknown condition '{name}'. {known}")
        return self


ANALYSES = tuple(
    name for name, field in Study.model_fields.items() if field.default is None and name != "name"
)
