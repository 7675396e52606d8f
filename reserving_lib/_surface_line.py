"""A line on a 3-D surface. Matplotlib would draw it wholly in front, or wholly behind."""

import numpy as np
import scipy
from matplotlib.backend_bases import RendererBase
from mpl_toolkits.mplot3d.art3d import Line3D
from mpl_toolkits.mplot3d.proj3d import inv_transform, proj_transform

from ._types import Array


class LineAtOneRate(Line3D):
    """It follows `values`, by (time, rate), at `rate`, and is left out where they hide it."""

    def __init__(self, times: Array, rates: Array, values: Array, rate: float) -> None:
        rising_times, rows = np.unique(times, return_index=True)
        rising_rates, columns = np.unique(rates, return_index=True)
        by_rising_rate = values[:, columns]
        self._surface = scipy.interpolate.RegularGridInterpolator(
            (rising_times, rising_rates), by_rising_rate[rows], bounds_error=False
        )
        # Each row gives its own height, since a time may come twice where the values jump.
        heights = [np.interp(rate, rising_rates, row) for row in by_rising_rate]
        super().__init__(np.asarray(times), np.full(len(times), rate), np.array(heights))

    def is_hidden(self) -> Array:
        """For each point, whether the ray from it to the eye passes through the surface."""
        projection = self.axes.get_proj()
        across, up, depth = proj_transform(*self.get_data_3d(), projection)
        corners = np.meshgrid(self.axes.get_xlim(), self.axes.get_ylim(), self.axes.get_zlim())
        _, _, depths_of_corners = proj_transform(*map(np.ravel, corners), projection)

        depths = np.linspace(depth, depths_of_corners.min(), 100)  # (place on the ray, point)
        on_screen = map(np.ravel, np.broadcast_arrays(across, up, depths))
        t, r, height = inv_transform(*on_screen, np.linalg.inv(projection))
        clearance = np.reshape(height - self._surface((t, r)), depths.shape)  # NaN past the edge.
        grazing = 0.002 * np.ptp(self.axes.get_zlim())
        passes_above = np.any(clearance > grazing, axis=0)
        passes_below = np.any(clearance < -grazing, axis=0)
        return passes_above & passes_below

    def draw(self, renderer: RendererBase) -> None:
        times, rates, heights = self.get_data_3d()
        self.set_data_3d(times, rates, np.where(self.is_hidden(), np.nan, heights))
        super().draw(renderer)
        self.set_data_3d(times, rates, heights)
