"""Powers and logarithms of 2 in single precision, which vectorise as the library's do not."""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from bids_fc.methods.arrays import Array
from bids_fc.methods.compiled import compiled


def _highest_first(series: Chebyshev) -> Array:
    return series.convert(kind=Polynomial).coef[::-1].astype(np.float32)


_POWER = _highest_first(Chebyshev.interpolate(np.exp2, 4, [-0.5, 0.5]))
_LOG = _highest_first(Chebyshev.interpolate(lambda x: np.log2(1 + x) / x, 6, [-0.293, 0.415]))
_ROOT_HALF = int(np.float32(np.sqrt(0.5)).view(np.int32))


@compiled
def exp2(value: np.float32) -> np.float32:
    """To 4e-6 of the result, for values within 125 of 0."""
    whole, series = np.rint(value), _POWER[0]
    for k in range(1, 5):
        series = series * (value - whole) + _POWER[k]
    return np.int32(np.float32(series).view(np.int32) + (np.int32(whole) << 23)).view(np.float32)


@compiled
def log2(value: np.float32) -> np.float32:
    """To 1e-6 and rounding, from the exponent's bits and a series in the mantissa."""
    bits = np.float32(value).view(np.int32)
    whole = np.int32(np.int32(bits - _ROOT_HALF) >> 23)
    rest, series = np.int32(bits - (whole << 23)).view(np.float32) - np.float32(1), _LOG[0]
    for k in range(1, 7):
        series = series * rest + _LOG[k]
    return series * rest + np.float32(whole)
