"""Numbers as the report shows them."""

import math

from bids_fc.settings import ALPHA

# The levels of significance that a reader may choose among.
THRESHOLDS = (ALPHA, 0.01, 0.001)
MISSING = "n/a"


def number_text(value: float) -> str:
    """Return a number to three figures, or to the nearest whole one from 100 up.

    >>> [number_text(value) for value in (0.123456, -1234.6, 2.0, 6.331e-5, math.nan)]
    ['0.123', '-1235', '2', '0.0000633', 'n/a']
    """
    if math.isnan(value):
        return MISSING
    if abs(value) >= 100:
        return f"{value:.0f}"
    text = f"{value:z.3g}"
    return f"{value:.7f}".rstrip("0") if text.endswith("e-05") else text


def p_text(p: float) -> str:
    """Return p to two figures, or to as many as keep it on its own side of every threshold.

    >>> [p_text(p) for p in (1 / 1001, 0.001, 0.0123, 10 / 201, 0.00999, 1.0)]
    ['< 0.001', '0.001', '0.012', '0.0498', '0.00999', '1']
    """
    if math.isnan(p):
        return MISSING
    if p < THRESHOLDS[-1]:
        return f"< {THRESHOLDS[-1]}"
    figures = 2
    # Rounding can cross a threshold only by landing on it.
    while (shown := float(text := f"{p:.{figures}g}")) in THRESHOLDS and p < shown:
        figures += 1
    return text
