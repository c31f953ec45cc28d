"""The table of participants that a paper opens with: a column for each group."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from bids_fc.dataset.people import MOTION, People
from bids_fc.dataset.tables import fold
from bids_fc.errors import BidsFcError
from bids_fc.report import style
from bids_fc.results.numbers import MISSING, number_text
from bids_fc.sample import Variable

MOST_LABELS = 25
CAPTION = (
    "Everyone who is in at least one test or, if there is none, in the cohort. Numbers are mean "
    "(SD) and range, or a count with its percentage. Percentages leave out missing values."
)


def participants_table(
    people: People,
    names: Sequence[str],
    columns: Sequence[str],
    cohort: Mapping[str, Any],
    minutes: pd.Series,
    sessions: Mapping[str, Collection[str]],
) -> pd.DataFrame:
    """Return rows of text about the participants `names`.

    `columns` are those that the analyses read, and `cohort` has the study's settings of that name.
    `minutes` is each one's uncensored scan time in a session, and `sessions` says who had each.
    """
    members = {"All": pd.Index(names)}
    categorical = ["sex", *cohort.get("categorical", ()), *filter(None, [cohort.get("group")])]
    if groups := _read(people, cohort.get("group") or "", categorical):
        labels = groups.values.reindex(names).dropna()
        if labels.nunique() <= MOST_LABELS:
            order = style.in_order(labels, cohort.get("levels") or ())
            members = {f"{groups.name}: {n}": labels.index[labels == n] for n in order} | members
    skipped = {fold(name or "") for name in (cohort.get("group"), cohort.get("family"))}
    wanted = {fold(name): name for name in ("age", "sex", *columns) if fold(name) not in skipped}
    variables = [_read(people, name, categorical) for name in wanted.values() if name != MOTION]
    variables += [
        Variable("Mean framewise displacement (mm)", people.numbers(MOTION), False),
        Variable(
            f"Scan time{' per session' * (len(sessions) > 1)}, after censoring (min)",
            minutes,
            False,
        ),
    ]
    rows = [["Participants", *(str(len(each)) for each in members.values())]]
    for session, scanned in sessions.items() if len(sessions) > 1 else ():
        counts = (_count(pd.Series(each.isin(list(scanned)))) for each in members.values())
        rows.append([f"Analysed in session {session}", *counts])
    for variable in filter(None, variables):
        title = variable.name + ", averaged over sessions" * (variable.name in people.averaged)
        rows += _rows(title, variable, [variable.values.reindex(m) for m in members.values()])
    return pd.DataFrame(rows, columns=["", *members])


def _read(people: People, column: str, categorical: Sequence[str]) -> Variable | None:
    """Return None for a column that is absent or faulty, or that has no one value for a person."""
    with suppress(BidsFcError):
        if column in people:
            return Variable.of(people, column, categorical)
    return None


def _rows(title: str, variable: Variable, groups: Sequence[pd.Series]) -> Iterator[list[str]]:
    """Yield a variable's rows. The last of the `groups` is everyone."""
    known = [values.dropna() for values in groups]
    if known[-1].empty or (variable.is_labels and known[-1].nunique() > MOST_LABELS):
        return
    if variable.is_labels:
        for label in style.in_order(known[-1], ()):
            yield [f"{title}: {label}", *(_count(values == label) for values in known)]
    else:
        yield [title, *map(_mean_and_sd, known)]
        yield [f"{title}: range", *map(_range, known)]
    if groups[-1].isna().any():
        yield [f"{title}: missing", *(str(values.isna().sum()) for values in groups)]


def _count(has_label: pd.Series) -> str:
    return f"{has_label.sum()} ({has_label.mean():.0%})" if len(has_label) else "0"


def _mean_and_sd(values: pd.Series) -> str:
    """Return both to the same decimal place, which gives the larger three figures.

    >>> _mean_and_sd(pd.Series([20, 30, 41])), _mean_and_sd(pd.Series([0.1] * 3))
    ('30.3 (10.5)', '0.100 (0.000)')
    """
    if len(values) < 2:
        return number_text(values.mean())
    mean, sd = values.mean(), values.std()
    places = max(2 - math.floor(math.log10(max(abs(mean), sd) or 1)), 0)
    return f"{mean:z.{places}f} ({sd:.{places}f})"


def _range(values: pd.Series) -> str:
    return f"{number_text(values.min())} to {number_text(values.max())}" if len(values) else MISSING
