"""The one writer of group results. It withholds invalid tests, so no analysis can forget to."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bids_fc.dataset.files import inside
from bids_fc.dataset.outputs.names import Name, group_folder
from bids_fc.dataset.outputs.ownership import ours_in
from bids_fc.dataset.outputs.text import as_json
from bids_fc.dataset.outputs.writer import FORMAT_VERSION, Writer, require_replaceable
from bids_fc.dataset.people import MOTION
from bids_fc.errors import DataError, in_words
from bids_fc.results.answers import answer_of
from bids_fc.results.findings import put_in_words
from bids_fc.results.freshness import digests, people_now
from bids_fc.results.outputs import Output, Table
from bids_fc.results.result import Result
from bids_fc.sample import Cohort, Sample, balance, inclusion

logger = logging.getLogger(__name__)


class ResultWriter(Writer):
    """Writes one analysis's folder, all or nothing.

    `columns` are those of the participants' tables that were read. It may grow until the end.
    """

    def __init__(
        self, cohort: Cohort, analysis: str, settings: Mapping[str, Any], columns: Collection[str]
    ) -> None:
        super().__init__(cohort.folders, [], Settings=settings)
        self._cohort, self._analysis, self._columns = cohort, analysis, columns
        self._people = people_now(self.folders)
        self._folder = group_folder(self.folders.output, self.folders.group, analysis)
        self._samples: list[Sample] = []
        self._tables: dict[Path, list[Table]] = defaultdict(list)
        self._written: set[Path] = set()
        self._sources: set[Path] = set()
        self.summary: dict[str, Any] = {
            "Findings": [],
            "Answers": [],
            "Notes": [],
            "Methods": "",
            "Covariates": [],
        }

    def write(self, results: Iterable[Result]) -> None:
        """Take each result as it comes, so that few are in memory at once; then sum them up."""
        try:
            with self:
                for result in results:
                    self._add_result(result)
                self._add_result(self._sample_tables())
                for parts in self._tables.values():
                    self._write_output(_stacked(parts))
                self._write_summary()
        except DataError as error:
            self._extend("Notes", getattr(error, "__notes__", []))
            raise
        finally:
            for note in self.summary["Notes"]:
                logger.warning("%s: %s", self._about(note), note, extra={"gist": note})

    def _about(self, note: str) -> str:
        """Return the analysis's name, with those of its tests if a note is about only some."""
        names = {sample.name for sample in self._samples if note in sample.notes()}
        is_partial = names < {sample.name for sample in self._samples}
        return ", ".join([self._analysis, *sorted(filter(None, names if is_partial else ()))])

    def _add_result(self, result: Result) -> None:
        sample, sources = result.sample, result.sources
        if sample:
            self._add_sample(sample)
            sources = sources or [run.record for run in sample.observations.all_runs]
            sources = [*sources, *sorted(sample.phenotypes.used)]
        checked = sample.balance if sample else balance.Balance()
        self._extend("Notes", result.notes)
        self.summary["Findings"] += [put_in_words(found, checked) for found in result.findings]
        notes = list(dict.fromkeys([*(sample.notes() if sample else ()), *result.notes]))
        self.summary["Answers"] += [answer_of(found, checked, notes) for found in result.findings]
        self.summary["Methods"] = f"{self.summary['Methods']} {result.methods}".strip()
        for key, value in result.summary.items():
            if isinstance(value, list):
                self._extend(key, value)
            else:
                self.summary[key] = value
        self._sources.update(sources)
        for output in result.outputs:
            output = replace(output.withheld(checked), sources=output.sources or sources)
            if isinstance(output, Table):
                self._tables[output.path].append(output)
            elif output.path not in self._written:
                self._write_output(output)

    def _add_sample(self, sample: Sample) -> None:
        if sample not in self._samples:
            self._samples.append(sample)
        self._extend("Notes", sample.notes())
        for coding in map(str, sample.design.covariates):
            if coding not in self.summary["Covariates"]:
                self.summary["Covariates"].append(coding)
                logger.info("  %s: the covariate %s.", self._analysis, coding)

    def _extend(self, key: str, values: Iterable[Any]) -> None:
        """Add to a list of the summary those values that it does not have yet."""
        known = self.summary.setdefault(key, [])
        known.extend(value for value in values if value not in known)

    def _write_output(self, output: Output) -> None:
        sources = output.sources or ()
        self._written.add(output.path)
        self._sources.update(sources)
        path = self._folder.parent / output.path
        output.write(self, path, Sources=self.uris(sources), **output.sidecar)

    def _sample_tables(self) -> Result:
        """Return sample.tsv and balance.tsv, which every analysis has."""
        included = pd.concat(sample.inclusion.table(sample.name) for sample in self._samples)
        rows = [row for sample in self._samples for row in sample.balance.rows(sample.name)]
        balanced = pd.DataFrame(rows, columns=list(balance.COLUMNS))
        unused = [] if included["test"].notna().any() else ["test"]
        result = Result(sources=[run.record for run in self._cohort.all_runs])
        for name, description, frame, columns in (
            (Name.SAMPLE, "Who and what was analysed, and why not", included, inclusion.COLUMNS),
            (Name.BALANCE, "How the sides of each comparison differ", balanced, balance.COLUMNS),
        ):
            path = name.in_group(analysis=self._analysis)
            result.outputs.append(Table(path, description, frame.drop(columns=unused), columns))
        return result

    def _describe_samples(self) -> list[str]:
        tests: dict[str, list[str]] = defaultdict(list)
        for name, text in {s.name: s.inclusion.describe() for s in self._samples}.items():
            tests[text].append(f"“{name}”")
        if len(tests) == 1:
            return list(tests)
        return [f"For {in_words(names)}, t{text[1:]}" for text, names in tests.items()]

    def _write_summary(self) -> None:
        methods = " ".join([self.summary["Methods"], *self._describe_samples()])
        self.summary["Methods"] = methods.replace(MOTION, "mean framewise displacement")
        ours = (inside(path, self.folders.output) for path in self._sources)
        used = sorted(str(path) for path in ours if path)
        columns = sorted(self._columns)
        provenance = {
            "Settings": self.metadata["Settings"],
            "CohortDigest": self._cohort.digest,
            **digests(self.folders.output, used, self._people, columns),
            "Columns": columns,
            "Inputs": used,
        }
        path = self._folder.parent / Name.SUMMARY.in_group(analysis=self._analysis)
        self.text(path, as_json({"FormatVersion": FORMAT_VERSION} | self.summary | provenance))

    def _stage(self, path: Path, data: bytes) -> None:
        require_replaceable(path, self.folders.output)
        super()._stage(path, data)

    def _outdated(self) -> set[Path]:
        """Return the previous results that must be moved aside; none if the new are identical."""
        earlier, staged = set(self._folder.rglob("*")), set(self.files)
        ours = set(ours_in(self._folder, self.folders.output))
        leftovers = {p for p in earlier if p.with_name(p.name[1:-5] or "_") not in staged} - ours
        return leftovers | (ours if ours != staged or self._changes_anything() else set())


def _stacked(parts: Sequence[Table]) -> Table:
    """Return the parts of a table as one. Mappings under one key of their sidecars are merged."""
    sidecar: dict[str, Any] = {}
    for key, value in (item for part in parts for item in part.sidecar.items()):
        sidecar[key] = sidecar.get(key, {}) | value if isinstance(value, dict) else value
    sources = list(dict.fromkeys(path for part in parts for path in part.sources or ()))
    frame = pd.concat([part.frame for part in parts])
    return replace(parts[0], frame=frame, sidecar=sidecar, sources=sources)
