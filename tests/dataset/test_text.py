import numpy as np
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays

from bids_fc.dataset.outputs.text import numbers_in, series_text


@given(arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=4)))
def test_numbers_just_written_are_exactly_those_that_parsing_gives(values):
    text = series_text(values, ["a"] * values.shape[1])
    numbers_in(text, False)[:] = 7
    parsed = numbers_in(text.replace(b"a", b"b", 1), False)
    np.testing.assert_array_equal(numbers_in(text, False), parsed, strict=True)
    finite = np.where(np.isfinite(values), values, np.nan)
    np.testing.assert_allclose(parsed, finite, rtol=1e-8, atol=1e-290)
