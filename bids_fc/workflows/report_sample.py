"""The report's account of who was analysed, and of how the sides of each comparison differ."""

import re
from collections.abc import Mapping

import pandas as pd

from bids_fc.dataset.outputs.names import Name
from bids_fc.dataset.outputs.stored import StoredRun
from bids_fc.report import style
from bids_fc.report.blocks import NEGLIGIBLE
from bids_fc.report.participants_table import CAPTION, participants_table
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Section
from bids_fc.results.findings import DESCRIBED
from bids_fc.results.numbers import number_text
from bids_fc.sample.cohort import phenotypes_of
from bids_fc.sample.facts import (
    AMOUNTS,
    DURATION,
    MASK,
    SESSIONS,
    SPACING,
    STIMULUS,
    TASKS,
    TIME,
    TR,
)
from bids_fc.sample.inclusion import IRRELEVANT

# These analyses test nothing.
DESCRIPTIVE = ("quality", "connectome", "granger", "maps", "graph")
# Rows of the balance that are shown only if the sides differ.
ROUTINE = (*AMOUNTS, TR, TASKS, SESSIONS, TIME, MASK, DURATION, SPACING, STIMULUS)
_MEAN_AND_SD = re.compile(r"(-?\d[\d.]*(?:e[+-]\d+)?) \((\d[\d.]*(?:e[+-]\d+)?)\)")


def add_balance(section: Section, saved: SavedResults) -> None:
    if not saved.has(Name.BALANCE, analysis=section.name):
        return
    if len(table := saved.table(Name.BALANCE, analysis=section.name)):
        coding = "".join(f" The covariate {text}." for text in saved.summary["Covariates"])
        shown = table[(table["handled"] != "balanced") | ~table["variable"].isin(ROUTINE)]
        for side in ("summary_a", "summary_b"):
            shown[side] = shown[side].map(_tidied, "ignore")
        shown["difference"] = shown["difference"].astype(float).round(2)
        caption = "The participants on each side, and any imbalance: mean (SD), or counts."
        section.table(shown, caption + coding, is_folded=True)


def _tidied(summary: str) -> str:
    """Return a cell of balance.tsv with its numbers as the report writes them.

    >>> _tidied("0.1 (3.4e-16)"), _tidied("1234 (1.2e+02)"), _tidied("F 3, M 4")
    ('0.1 (0)', '1234 (120)', 'F 3, M 4')
    """
    if not (match := _MEAN_AND_SD.fullmatch(summary)):
        return summary
    mean, sd = map(float, match.groups())
    return f"{number_text(mean)} ({number_text(0 if sd < NEGLIGIBLE * abs(mean) else sd)})"


def _has_tests(name: str, saved: SavedResults) -> bool:
    if "Answers" not in saved.summary:
        return name not in DESCRIPTIVE
    return any(answer["Verdict"] != DESCRIBED for answer in saved.summary["Answers"])


def who_was_analysed(current: Mapping[str, SavedResults]) -> Section:
    section, counts, reasons, included = Section("Who was analysed", name="sample"), [], [], {}
    for name, saved in current.items():
        if not saved.has(Name.SAMPLE, analysis=name):
            continue
        table = saved.table(Name.SAMPLE, analysis=name)
        included[name] = table[table["included"] == 1]
        labels = (name + ", " + table["test"]).fillna(name) if "test" in table else name
        for label, rows in table.assign(analysis=labels).groupby("analysis", sort=False):
            used = rows[rows["included"] == 1]
            out = rows[~rows["participant_id"].isin(used["participant_id"])]
            is_aside = out["reason"].str.contains(IRRELEVANT, regex=False)
            out = out[~is_aside | is_aside.groupby(out["participant_id"]).transform("all")]
            people = used["participant_id"].nunique(), out["participant_id"].nunique()
            counts.append((label, people[0], used["run"].nunique(), people[1]))
            reasons.append(out[["participant_id", "reason"]].assign(analyses=name))
    if included:
        tested = [rows for name, rows in included.items() if _has_tests(name, current[name])]
        section.text_table(_participants(current, pd.concat(tested or included)), CAPTION)
    columns = ["analysis", "participants", "runs", "participants_left_out"]
    section.table(
        pd.DataFrame(counts, columns=columns),
        "Each analysis's sample, which may be smaller. Its sample.tsv has every run, with the "
        "reason for any that is left out.",
    )
    if reasons and len(out := pd.concat(reasons).drop_duplicates()):
        grouped = out.groupby(["participant_id", "reason"], as_index=False).agg(", ".join)
        count = grouped["participant_id"].nunique()
        section.table(grouped, f"Who was left out ({count}), and why.", is_folded=True)
    return section


def _participants(current: Mapping[str, SavedResults], used: pd.DataFrame) -> pd.DataFrame:
    """Describe the participants of `used`, which has rows of sample.tsv, in those very runs."""
    saved = next(iter(current.values()))
    runs = {
        str(participant): [StoredRun.named(saved.folders.output, run) for run in names.unique()]
        for participant, names in used.groupby("participant_id")["run"]
    }
    minutes = {
        participant: sum(run.facts["NumberOfVolumesKept"] * run.tr for run in own)
        / 60
        / len({run.session for run in own})
        for participant, own in runs.items()
    }
    conditions = saved.summary["Settings"].get("conditions", {}).values()
    present = pd.Series([run.session for own in runs.values() for run in own])
    order = style.in_order(present, [each.get("session") or "" for each in conditions])
    sessions: dict[str, set[str]] = {session: set() for session in order}
    for participant, own in runs.items():
        for run in own:
            sessions[run.session].add(participant)
    columns = [column for each in current.values() for column in each.summary["Columns"]]
    people, cohort = phenotypes_of(saved.folders.raw, runs), saved.summary["Settings"]["cohort"]
    return participants_table(people, list(runs), columns, cohort, pd.Series(minutes), sessions)
