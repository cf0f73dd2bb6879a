"""The land under the town. Positions are metres east and north of the market square."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]  # The last axis holds east and north.

CRS = "EPSG:3879"
# In the woods of central Finland, well away from any real town.
MARKET_SQUARE = np.array([25_503_000.0, 6_905_000.0])
LAKE_LEVEL = 95.0

_HILLS = (  # Wavelength, height and direction of each ridge.
    (2300.0, 9.0, 0.5),
    (1100.0, 5.0, 2.1),
    (610.0, 2.2, 1.2),
    (270.0, 0.7, 2.8),
    (130.0, 0.25, 0.2),
)


def to_map(points: Points) -> Points:
    """Bend and turn the surveyor's straight lines into streets that follow the land."""
    x, y = points[..., 0], points[..., 1]
    bent_x = x + 34 * np.sin(y / 310) + 70 * np.sin(y / 1130 + 1)
    bent_y = y + 26 * np.sin(x / 370 + 2) + 60 * np.sin(x / 1410)
    cos, sin = np.cos(0.26), np.sin(0.26)
    turned = np.stack((bent_x * cos - bent_y * sin, bent_x * sin + bent_y * cos), axis=-1)
    return np.round(turned + MARKET_SQUARE, 3)


def shore(east: NDArray[np.float64], radius: float) -> NDArray[np.float64]:
    """Return the northing of the lake's north shore, for a town of this radius."""
    x = east - MARKET_SQUARE[0]
    bays = 55 * np.sin(x / 190 + 1) + 22 * np.sin(x / 71) + 7 * np.sin(x / 29 + 2)
    return MARKET_SQUARE[1] - 0.62 * radius - 70 + 0.3 * x + bays


def height(east: NDArray[np.float64], north: NDArray[np.float64], radius: float) -> Points:
    inland = np.maximum(north - shore(east, radius), 0)
    hills = sum(
        rise * (1 + np.sin((east * np.cos(angle) + north * np.sin(angle)) * 2 * np.pi / length))
        for length, rise, angle in _HILLS
    )
    return LAKE_LEVEL + np.tanh(inland / 420) * (4 + hills)
