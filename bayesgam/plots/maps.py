"""Terms that are drawn as maps: regions, and the sphere."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import PatchCollection
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path
from scipy.spatial import KDTree

from bayesgam.bases.sphere import on_sphere
from bayesgam.plots.style import name_axes
from bayesgam.plots.tables import colour_scale, contours
from bayesgam.state import Array


def regions(ax: Any, table: pd.DataFrame, outlines: tuple[Array, ...]) -> None:
    shapes = region_shapes(ax, table["mean"].to_numpy(), outlines, colour_scale(table))
    ax.set_axis_off()
    ax.figure.colorbar(shapes, ax=ax, shrink=0.9)
    name_axes(ax, title=table.attrs["label"])


def region_shapes(
    ax: Any, values: Array, outlines: tuple[Array, ...], scale: dict[str, Any]
) -> PatchCollection:
    """Fill each region with the colour of its value."""
    # A region within another is drawn later, so that it shows even where no hole was cut for it.
    order = np.argsort([-np.prod(np.nanmax(o, axis=0) - np.nanmin(o, axis=0)) for o in outlines])
    shapes = PatchCollection(
        [PathPatch(_path(outlines[k])) for k in order],
        edgecolor="0.3",
        linewidth=0.2,
        **scale,
    )
    shapes.set_array(values[order])
    ax.add_collection(shapes)
    ax.autoscale_view()
    ax.set_aspect("equal")
    return shapes


def _path(outline: Array) -> Path:
    """Loops are separated by NaN. One inside another is a hole, and must wind the other way."""
    pieces = np.split(outline, np.flatnonzero(np.isnan(outline).any(axis=1)))
    loops = [loop for piece in pieces if len(loop := piece[~np.isnan(piece).any(axis=1)])]
    paths = []
    for loop in loops:
        hole = sum(Path(other).contains_point(loop[0]) for other in loops if other is not loop) % 2
        area = np.sum(loop[:, 0] * np.roll(loop[:, 1], -1) - loop[:, 1] * np.roll(loop[:, 0], -1))
        wound = loop if (area > 0) != hole else loop[::-1]
        paths.append(Path(np.vstack([wound, wound[0]]), closed=True))
    return Path.make_compound_path(*paths)


class Globe:
    """The orthographic view of the sphere from above the middle of some points, or from behind."""

    def __init__(self, degrees: Array, behind: bool = False) -> None:
        self.points = on_sphere(degrees)
        out = (self.points.mean(axis=0) + [1e-6, 0, 0]) * (-1 if behind else 1)
        east = np.cross([0, 0, 1], out)
        axes = np.array([east, np.cross(out, east), out])
        self.axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
        self.seen = self.points @ self.axes.T
        self.wraps = bool((self.seen[:, 2] < 0).any())
        self.radius = (
            1.0 if self.wraps or behind else min(1.1 * np.abs(self.seen[:, :2]).max(), 1.0)
        )
        self.x, self.y = np.meshgrid(*[np.linspace(-self.radius, self.radius, 90)] * 2)

    def grid(self, too_far: float | None) -> Array:
        """The latitude and longitude of each pixel, or NaN off the sphere and far from the data."""
        height = 1 - self.x**2 - self.y**2
        vectors = (
            np.stack([self.x, self.y, np.sqrt(np.abs(height))], axis=-1).reshape(-1, 3) @ self.axes
        )
        degrees = np.degrees(
            [np.arcsin(vectors[:, 2].clip(-1, 1)), np.arctan2(vectors[:, 1], vectors[:, 0])]
        ).T
        far = KDTree(self.points).query(vectors)[0] > 2 * self.radius * (
            np.inf if too_far is None else too_far
        )
        degrees[(height.ravel() < 0) | far] = np.nan
        return degrees

    def draw(self, ax: Any, table: pd.DataFrame, rug: bool) -> None:
        contours(
            ax,
            self.x,
            self.y,
            table,
            *(table[name].to_numpy().reshape(self.x.shape) for name in ("mean", "sd")),
        )
        step = next(s for s in (30, 10, 5, 2, 1) if np.radians(s) < self.radius or s == 1)
        for degrees, is_latitude in [(d, True) for d in range(-90 + step, 90, step)] + [
            (d, False) for d in range(-180, 180, step)
        ]:
            sweep = np.linspace(-180, 180, 721) if is_latitude else np.linspace(-90, 90, 721)
            line = (
                on_sphere(
                    np.column_stack([np.full(721, degrees), sweep])[:, :: 1 if is_latitude else -1]
                )
                @ self.axes.T
            )
            line[(line[:, 2] < 0) | (np.abs(line[:, :2]).max(axis=1) > self.radius)] = np.nan
            ax.plot(line[:, 0], line[:, 1], color="0.6", linewidth=0.4)
            if self.radius < 1 and np.isfinite(line).any():
                end = line[np.nanargmin(line[:, 0 if is_latitude else 1])]
                ax.annotate(
                    f"{degrees}°",
                    end[:2],
                    fontsize="x-small",
                    ha="right" if is_latitude else "center",
                    va="center" if is_latitude else "top",
                )
        if rug:
            ax.plot(
                *self.seen[self.seen[:, 2] > 0][:5000, :2].T,
                ".",
                color="0.1",
                markersize=1,
                alpha=0.5,
            )
        ax.add_patch(Circle((0, 0), 1, fill=False, linewidth=0.6))
        ax.set(xlim=(-self.radius, self.radius), ylim=(-self.radius, self.radius), aspect="equal")
        ax.set_axis_off()
        name_axes(ax, title=table.attrs["label"])
