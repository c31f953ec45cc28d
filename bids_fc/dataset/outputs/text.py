"""Our tables and sidecars as text. Numbers have nine digits, and n/a where they are missing."""

import csv
import io
import json
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import orjson
import pandas as pd

from bids_fc.dataset.tables import inert
from bids_fc.methods.arrays import Array

_POWERS = 10.0 ** np.arange(299)
# A small run's report mostly follows its series in the same process, and need not parse them.
_WRITTEN: deque[tuple[bytes, Array]] = deque(maxlen=4)
_SMALL = 2**20


def as_json(content: Mapping[str, Any]) -> str:
    """JSON with a line for each key, NaN as null, and numpy's numbers as plain ones."""
    lines, last, text = [], None, "null"
    for key, value in content.items():
        # Hundreds of columns in a row have one description.
        if not (isinstance(value, dict) and list(value) == ["Description"] and value == last):
            text = _encoded(value)
        last = value if isinstance(value, dict) else None
        lines.append(f"  {_ENCODER.encode(key)}: {text}")
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _encoded(value: Any) -> str:
    try:
        return _ENCODER.encode(value)
    except ValueError:
        loose = json.dumps(value, default=_plain)
        return json.dumps(json.loads(loose, parse_constant=lambda _: None))


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


_ENCODER = json.JSONEncoder(default=_plain, allow_nan=False)


def table_text(frame: pd.DataFrame) -> bytes:
    """Flags become 0 and 1, and no text can pass for a spreadsheet's formula."""

    def cells(column: pd.Series) -> list[str]:
        is_number = column.dtype.kind in "iuf" or column.dtype == bool
        form = "%.9g" if column.dtype.kind == "f" else "%d"
        return [
            "n/a" if is_missing else form % each if is_number else inert(str(each))
            for each, is_missing in zip(column.tolist(), pd.isna(column.array), strict=True)
        ]

    buffer = io.StringIO()
    rows = zip(*(cells(column) for _, column in frame.items()), strict=True)
    csv.writer(buffer, delimiter="\t", lineterminator="\n").writerows([list(frame), *rows])
    return buffer.getvalue().encode()


def series_text(values: Array, names: Sequence[str]) -> bytes:
    rounded = _rounded(values)
    text = b"\n".join([b"\t".join(map(_cell, names)), *_numbers(rounded), b""])
    if rounded.size and len(text) < _SMALL:
        _WRITTEN.append((text, np.where(np.isfinite(rounded), rounded, np.nan)))
    return text


def numbers_in(text: bytes, labelled: bool) -> Array:
    """The body of a table of numbers, without the first column if that holds labels."""
    for written, values in () if labelled else _WRITTEN.copy():
        if written == text:
            return values.copy()
    lines = text.decode().replace("n/a", "nan").splitlines()[1:]
    lines = [line.partition("\t")[2] for line in lines] if labelled else lines
    return np.loadtxt(lines, delimiter="\t", ndmin=2)


def matrix_text(values: Array, names: Sequence[str]) -> bytes:
    cells = list(map(_cell, names))
    rows = map(b"\t".join, zip(cells, _numbers(_rounded(values)), strict=True))
    return b"\n".join([b"\t".join([b"Node", *cells]), *rows, b""])


def _rounded(values: Array) -> Array:
    values = np.ascontiguousarray(values, float)
    digits = np.floor(np.log10(np.fmin(np.fmax(np.abs(values), 1e-290), 1e8)))
    scale = _POWERS[8 - digits.astype(int)]
    return np.rint(values * scale) / scale


def _numbers(rounded: Array) -> list[bytes]:
    """Rows of a numeric table; several times as fast as formatting each number.

    >>> _numbers(_rounded(np.array([[1, -1 / 3, np.nan, 0]])))[0].decode().split()
    ['1', '-0.333333333', 'n/a', '0']
    """
    rows = []
    for row, is_whole in zip(rounded, (rounded == np.rint(rounded)).any(axis=1), strict=True):
        text = orjson.dumps(row, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].replace(b",", b"\t")
        text = text.replace(b".0\t", b"\t").removesuffix(b".0") if is_whole else text
        rows.append(text.replace(b"null", b"n/a") if b"n" in text else text)
    return rows


def _cell(text: str) -> bytes:
    return ('"' + text.replace('"', '""') + '"' if '"' in text else text).encode()
