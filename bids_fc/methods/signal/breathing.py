"""Removing breathing from estimates of head motion (Fair 2020)."""

import numpy as np

from bids_fc.errors import DataError
from bids_fc.methods.arrays import Array

ORDER, HEAD_RADIUS = 4, 50.0


def folded(breaths: tuple[float, float], tr: float) -> tuple[float, float]:
    """Where a band of breaths a minute appears when sampled, in units of the Nyquist frequency.

    >>> [round(each, 2) for each in folded((12, 18), 2.0)]
    [0.8, 1.0]
    """
    low, high = np.array(breaths) / 60 * 2 * tr
    # Sampling mirrors the axis at each whole number, so the band's extremes are there or at an end.
    turns = np.array([low, high, *range(int(np.ceil(low)), int(high) + 1)])
    seen = np.abs((turns + 1) % 2 - 1)
    return float(seen.min()), float(seen.max())


def without_breathing(motion: Array, breaths: tuple[float, float], tr: float) -> Array:
    """(volumes, estimates), through a zero-phase Butterworth notch."""
    from scipy.signal import butter, sosfiltfilt

    low, high = folded(breaths, tr)
    if low < 0.02:
        cause = (
            f"at a TR of {tr:g} s, {breaths[0]:g} to {breaths[1]:g} breaths a minute look like "
            "slow drift"
        )
        raise DataError(cause, "Remove motion_filter: it would erase true motion.")
    band, kind = ([low, high], "bandstop") if high < 0.999 else (min(low, 0.99), "lowpass")
    sections = butter(ORDER, band, kind, output="sos")
    return sosfiltfilt(sections, motion, axis=0, padtype="even", padlen=min(len(motion) - 1, 100))


def framewise_displacement(motion: Array) -> Array:
    """Power 2012, from three translations in mm and three rotations in radians."""
    return np.abs(np.diff(motion, axis=0, prepend=np.nan)) @ np.repeat([1, HEAD_RADIUS], 3)
