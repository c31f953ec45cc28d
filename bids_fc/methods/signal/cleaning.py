"""One regression per run: censoring, filtering and nuisance removal."""

from functools import cache

import numpy as np

from bids_fc.errors import DataError
from bids_fc.methods.arrays import Array, interpolate_gaps

FILTER_ORDER = 5


class Cleaner:
    """The denoising of one run, to apply to any number of regions or voxels.

    Parameters
    ----------
    regressors : (volumes, regressors); a constant is added.
    kept : (volumes,), false where censored.
    tr : seconds per volume.
    high_pass, low_pass : Hz, or None.
    """

    def __init__(
        self,
        regressors: Array,
        kept: Array,
        tr: float,
        high_pass: float | None = None,
        low_pass: float | None = None,
    ) -> None:
        if not kept.any():
            raise DataError("every volume is censored", "Relax the censoring, or omit this run.")
        self.kept, self._rows = kept, slice(None) if kept.all() else kept
        self._sections = _butterworth(tr, high_pass, low_pass)
        self._basis = _orthonormal(self._filtered(regressors), regressors[kept])
        independent = independent_volumes(kept.sum(), tr, high_pass, low_pass)
        self.dof = independent - self._basis.shape[1] - 1
        if self.dof < 1:
            passed = f", worth {independent} after filtering," if independent < kept.sum() else ""
            raise DataError(
                f"no degrees of freedom are left: {kept.sum()} uncensored volumes{passed} "
                f"against {self._basis.shape[1] + 1} regressors",
                "Use a smaller denoising strategy, a wider band or less censoring.",
            )

    def __call__(self, series: Array) -> Array:
        """Residuals of (volumes, columns); NaN in censored rows and in columns with no signal."""
        if self.kept.all():
            return self.residuals(series)
        residuals = np.full(series.shape, np.nan)
        residuals[self.kept] = self.residuals(series)
        return residuals

    def residuals(self, series: Array) -> Array:
        """The same, of the kept rows alone."""
        values = self._filtered(series)
        values -= self._basis @ (self._basis.T @ values)
        level = np.abs(series[self._rows]).max(axis=0)
        values[:, np.sqrt(np.einsum("tc,tc->c", values, values) / len(values)) <= 1e-10 * level] = (
            np.nan
        )
        return values

    def _filtered(self, series: Array) -> Array:
        """The kept rows, filtered and centred."""
        if self._sections is None or not series.size:
            values = series[self._rows].astype(float)
        else:
            from scipy.signal import sosfiltfilt

            first, last = np.flatnonzero(self.kept)[[0, -1]]
            kept = self.kept[first : last + 1]
            values = interpolate_gaps(np.asarray(series[first : last + 1], float), kept)
            padding = None if len(values) > 6 * len(self._sections) + 3 else len(values) - 1
            values = sosfiltfilt(self._sections, values, axis=0, padlen=padding)[kept]
        values -= values.mean(axis=0)
        return values


def independent_volumes(
    volumes: int, tr: float, high_pass: float | None, low_pass: float | None
) -> int:
    """Return how many independent volumes these are worth after filtering."""
    return int(volumes * ((low_pass or 0.5 / tr) - (high_pass or 0)) * 2 * tr + 1e-9)


@cache
def _butterworth(tr: float, high_pass: float | None, low_pass: float | None) -> Array | None:
    cutoffs = [cutoff for cutoff in (high_pass, low_pass) if cutoff]
    if not cutoffs:
        return None
    if max(cutoffs) >= 0.5 / tr:
        raise DataError(
            f"a filter at {max(cutoffs)} Hz is not below the Nyquist frequency, {0.5 / tr:.3g} Hz",
            "Give high_pass and low_pass in Hz, and lower them.",
        )
    from scipy.signal import butter

    kind = "bandpass" if len(cutoffs) == 2 else "highpass" if high_pass else "lowpass"
    return butter(FILTER_ORDER, np.squeeze(cutoffs), kind, fs=1 / tr, output="sos")


def _orthonormal(centred: Array, original: Array) -> Array:
    """A basis of the columns' span, whatever their units, ignoring those that were constant."""
    varying = centred[:, np.ptp(original, axis=0) > 0]
    if not varying.size:
        return varying
    left, singular, _ = np.linalg.svd(varying / varying.std(axis=0), full_matrices=False)
    return left[:, singular > 1e-10 * singular[0]]


def variance_inflation(regressors: Array, columns: list[int]) -> list[float]:
    """How far the other regressors inflate the variance of each chosen one's coefficient."""
    centred = regressors - regressors.mean(axis=0)
    factors = []
    for column in columns:
        regressor = centred[:, column]
        others = _orthonormal(np.delete(centred, column, 1), np.delete(regressors, column, 1))
        unique = regressor - others @ (others.T @ regressor)
        total = regressor @ regressor
        factors.append(float(total / max(unique @ unique, 1e-12 * total)) if total else np.nan)
    return factors


def drifts(volumes: int, order: int) -> Array:
    """Legendre polynomials of degree 1 to `order`."""
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, volumes), order)[:, 1:]
