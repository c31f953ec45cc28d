"""Regressors from breathing and pulse recordings."""

import numpy as np
from scipy import ndimage, signal

from bids_fc.errors import DataError
from bids_fc.methods.arrays import Array

WINDOW = 6.0


def respiration_response(t: Array) -> Array:
    """Birn 2008."""
    return 0.6 * t**2.1 * np.exp(-t / 1.6) - 0.0023 * t**3.54 * np.exp(-t / 4.25)


def cardiac_response(t: Array) -> Array:
    """Chang, Cunningham and Glover 2009."""
    return 0.6 * t**2.7 * np.exp(-t / 1.6) - 16 / np.sqrt(18 * np.pi) * np.exp(
        -((t - 12) ** 2) / 18
    )


def respiratory_regressors(belt: Array, sample_times: Array, times: Array) -> dict[str, Array]:
    """Respiration variation and second-order RETROICOR terms (Glover 2000)."""
    step = sample_times[1] - sample_times[0]
    belt = belt - belt.mean()
    square, mean = (ndimage.uniform_filter1d(x, round(WINDOW / step)) for x in (belt**2, belt))
    variation = np.sqrt(np.maximum(square - mean**2, 0))
    smooth = ndimage.gaussian_filter1d(belt, 0.2 / step)
    depth = np.searchsorted(np.sort(smooth), np.interp(times, sample_times, smooth)) / len(smooth)
    inhaling = np.interp(times, sample_times, np.gradient(smooth)) >= 0
    response = respiration_response(np.arange(0, 50, step))
    return {
        "respiration_variation": _convolved(variation, response, sample_times, times),
        **_harmonics("respiratory", np.pi * depth * np.where(inhaling, 1, -1)),
    }


def cardiac_regressors(pulse: Array, sample_times: Array, times: Array) -> dict[str, Array]:
    """Heart rate and second-order RETROICOR terms (Glover 2000)."""
    step = sample_times[1] - sample_times[0]
    pulse = pulse - ndimage.uniform_filter1d(pulse, max(round(2 / step), 2))
    height = 0.5 * np.subtract(*np.percentile(pulse, [99, 1]))
    peaks, _ = signal.find_peaks(pulse, distance=max(0.33 / step, 1), prominence=height)
    beats = sample_times[peaks]
    per_minute = 60 * len(beats) / np.ptp(sample_times)
    if not 30 <= per_minute <= 180:
        raise DataError(
            f"the cardiac trace shows {per_minute:.0f} beats a minute",
            "Check the trace and its SamplingFrequency, or set physio = false.",
        )
    rate = np.interp(sample_times, (beats[1:] + beats[:-1]) / 2, 60 / np.diff(beats))
    rate = ndimage.uniform_filter1d(rate, round(WINDOW / step))
    response = cardiac_response(np.arange(0, 32, step))
    return {
        "heart_rate": _convolved(rate, response, sample_times, times),
        **_harmonics("cardiac", np.interp(times, beats, 2 * np.pi * np.arange(len(beats)))),
    }


def _convolved(values: Array, response: Array, sample_times: Array, times: Array) -> Array:
    full = signal.fftconvolve(values - values.mean(), response / np.abs(response).sum())
    return np.interp(times, sample_times, full[: len(values)])


def _harmonics(name: str, phase: Array) -> dict[str, Array]:
    return {f"{name}_{f.__name__}{k}": f(k * phase) for k in (1, 2) for f in (np.cos, np.sin)}
