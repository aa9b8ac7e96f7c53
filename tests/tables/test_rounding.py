import numpy as np
import pytest

from bayesgam.tables.rounding import beyond_rounded, rounded_inwards, rounded_outwards


def test_ranges_are_rounded_to_a_fortieth_of_their_width_or_less():
    assert rounded_outwards(2.4, 57.6) == (2, 58) and rounded_inwards(2.4, 57.6) == (3, 57)
    assert rounded_outwards(0.3, 0.7) == rounded_inwards(0.3, 0.7) == (0.3, 0.7)
    generator = np.random.default_rng(0)
    for scale in 10.0 ** np.arange(-12, 13):
        low, high = np.sort(scale * generator.normal(3, 2, 2))
        (a, d), (b, c) = rounded_outwards(low, high), rounded_inwards(low, high)
        assert a < low < b < c < high < d and max(b - a, d - c) <= (high - low) / 39.99
        assert beyond_rounded(b, c)[0] < low and high < beyond_rounded(b, c)[1]


@pytest.mark.parametrize("ends", [(0, 0), (-np.inf, np.inf), (1.2345, 1.2345), (0.777, np.inf)])
def test_a_range_without_a_width_is_still_contained(ends):
    low, high = rounded_outwards(*ends)
    assert low <= ends[0] and ends[1] <= high and low != 1.2345
