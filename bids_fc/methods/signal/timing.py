"""Placing events and continuous signals on the volumes of a run."""

import numpy as np

from bids_fc.methods.arrays import Array

# Seconds. Keeps 0.1 + 0.2 on the intended side of a window's edge.
SLACK = 1e-6


def event_numbers(
    times: Array, onsets: Array, durations: Array, window: tuple[float, float] | None
) -> Array:
    """For each volume, the number (from 1) of the event that claims it, else 0.

    A window includes both ends; without one an event covers onset <= t < onset + duration.

    >>> event_numbers(np.arange(5.0), np.array([1.0]), np.array([2.0]), None).tolist()
    [0, 1, 1, 0, 0]
    """
    numbers = np.zeros(len(times), int)
    for number, index in enumerate(np.argsort(onsets, kind="stable"), 1):
        start, end = (window[0], window[1] + SLACK) if window else (0, durations[index] - SLACK)
        since = times - onsets[index]
        numbers[(since >= start - SLACK) & (since < end)] = number
    return numbers


def number_segments(labels: Array) -> Array:
    """Number the unbroken stretches of one non-zero label, from 1.

    >>> number_segments(np.array([0, 4, 4, 7, 0, 7])).tolist()
    [0, 1, 1, 2, 0, 3]
    """
    starts = (labels != 0) & (np.diff(labels, prepend=0) != 0)
    return np.cumsum(starts) * (labels != 0)


def position_in_segment(segments: Array) -> Array:
    """For each volume, how many volumes of its segment came before it; -1 outside segments."""
    _, first, which = np.unique(segments, return_index=True, return_inverse=True)
    return np.where(segments > 0, np.arange(len(segments)) - first[which], -1)


def exclusive(claims: Array) -> Array:
    """Claims (conditions, volumes), with volumes that two conditions claim given to neither."""
    return claims & (claims.sum(axis=0) == 1)


def decimate(samples: Array, sample_times: Array, times: Array, tr: float) -> Array:
    """A finely sampled signal at the volume times, without aliasing. NaN where it has no value."""
    from scipy.ndimage import convolve1d
    from scipy.signal import firwin

    known = ~np.isnan(samples)
    smooth = np.interp(sample_times, sample_times[known], samples[known])
    ratio = tr / (sample_times[1] - sample_times[0])
    if ratio > 1.01:
        smooth = convolve1d(smooth, firwin(2 * round(4 * ratio) + 1, 1 / ratio), mode="nearest")
    return np.interp(times, sample_times, np.where(known, smooth, np.nan), np.nan, np.nan)


def level_and_slope(
    samples: Array, sample_times: Array, times: Array, tr: float
) -> tuple[Array, Array]:
    """A signal's mean over the volume around each time, and its change across that volume.

    Unlike a sharp low-pass filter this cannot ring, so a flat signal neither rises nor falls.
    """
    offsets = np.linspace(-tr / 2, tr / 2, 21)
    at = times[:, None] + offsets
    around = np.interp(at, sample_times, samples)
    around[(times < sample_times[0] - SLACK) | (times > sample_times[-1] + SLACK)] = np.nan
    slope = (around[:, 11:] - around[:, :10]).mean(axis=1)
    flat = np.abs(slope) <= 1e-9 * np.nanmax(np.abs(samples))
    return around.mean(axis=1), np.where(flat, 0, slope)
