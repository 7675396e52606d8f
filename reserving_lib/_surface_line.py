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
        by_time = np.unique(times, return_index=True)[1]
        by_rate = np.unique(rates, return_index=True)[1]
        self._surface = scipy.interpolate.RegularGridInterpolator(
            (times[by_time], rates[by_rate]), values[np.ix_(by_time, by_rate)], bounds_error=False
        )
        along = np.full(len(times), rate)
        super().__init__(times, along, self._surface((times, along)))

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
        return (clearance > grazing).any(axis=0) & (clearance < -grazing).any(axis=0)

    def draw(self, renderer: RendererBase) -> None:
        times, rates, heights = self.get_data_3d()
        self.set_data_3d(times, rates, np.where(self.is_hidden(), np.nan, heights))
        super().draw(renderer)
        self.set_data_3d(times, rates, heights)
