"""Donoho and Johnstone's (1994) test signals, scaled to a standard deviation of 7."""

import numpy as np

_PLACES = np.array([0.1, 0.13, 0.15, 0.23, 0.25, 0.4, 0.44, 0.65, 0.76, 0.78, 0.81])
_JUMPS = np.array([4, -5, 3, -4, 5, -4.2, 2.1, 4.3, -3.1, 2.1, -4.2])
_HEIGHTS = np.array([4, 5, 3, 4, 5, 4.2, 2.1, 4.3, 3.1, 5.1, 4.2])
_WIDTHS = np.array([5, 5, 6, 10, 10, 30, 10, 10, 5, 8, 5]) / 1000


def blocks(x):
    return 7 / 1.914 * (x[:, None] > _PLACES) @ _JUMPS


def bumps(x):
    return 7 / 0.665 * (1 + np.abs(x[:, None] - _PLACES) / _WIDTHS) ** -4 @ _HEIGHTS
