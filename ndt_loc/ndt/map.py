"""The NDT map."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.blocks import Blocks
from ndt_loc.geometry.camera import Camera
from ndt_loc.geometry.eigen import unpack_symmetric
from ndt_loc.geometry.points import checked_points, valid_points
from ndt_loc.geometry.transforms import checked_pose
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.cells import (
    CELL_SIZE_RANGE,
    CellGrid,
    Cells,
    cells_of_points,
    concatenate,
    merge_cells,
)
from ndt_loc.ndt.free_space import FreeSpace
from ndt_loc.ndt.map_file import MapContents, decode_contents, encode_contents, read_contents
from ndt_loc.ndt.surfaces import Surfaces, Target, surfaces_of, target_of
from ndt_loc.ndt.survey import Survey
from ndt_loc.ndt.thinned import filled
from ndt_loc.ndt.visibility import Visibility
from ndt_loc.storage.atomic import write_atomically

_BATCH = 1 << 15  # points: their checked copy stays in the cache, however large the cloud


class NdtMap:
    """Surfaces as one normal distribution per occupied voxel. A map never changes once made.

    Make one with `from_points`, `from_depth` or `load`; the constructor is internal.
    """

    def __init__(
        self,
        cells: Cells,
        cell_size: float,
        viewpoint: Array | None = None,
        free_space: FreeSpace | None = None,
        survey: Survey | None = None,
    ) -> None:
        self.cells = cells
        self.cell_size = cell_size
        self.viewpoint = viewpoint  # the sensor's position, if this is a single view
        self.free_space = free_space  # what a mapper saw to be empty
        self.survey = survey or Survey()
        self._coarser: dict[float, NdtMap] = {}

    @classmethod
    def from_points(
        cls,
        points: Array,
        cell_size: float = 0.1,
        *,
        viewpoint: Sequence[float] | Array | None = None,
    ) -> "NdtMap":
        """From an (N, 3) array. NaN, Inf and (0, 0, 0), a sensor's "no return", are dropped.

        If all points were seen from one `viewpoint`, give it: free space can then be checked.
        """
        position = None if viewpoint is None else _checked_position(viewpoint, "viewpoint")
        array, grid = checked_points(points), CellGrid(_checked_cell_size(cell_size))
        for first in range(0, len(array), _BATCH):
            grid.add_points(valid_points(array[first : first + _BATCH]))
        return _map_of_cells(grid.cells(), grid.voxels.voxel_size, position)

    @classmethod
    def from_depth(
        cls,
        depth: Array,
        camera: Camera,
        cell_size: float = 0.1,
        *,
        depth_unit: float | None = None,
        stride: int = 2,
        max_range: float = 100.0,
    ) -> "NdtMap":
        """From every `stride`-th row and column of a depth image, in the camera's optical frame.

        `depth_unit` is metres per value: by default 1 for floats and 0.001 for integers.
        """
        points = camera.back_project(depth, depth_unit, stride, max_range=max_range)
        return build_map(points, _checked_cell_size(cell_size), np.zeros(3))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "NdtMap":
        return cls(*read_contents(path))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write atomically: after any failure the previous file is intact."""
        write_atomically(path, encode_map(self))

    def __len__(self) -> int:
        return len(self.cells.counts)

    def __repr__(self) -> str:
        return f"NdtMap({len(self)} cells of {self.cell_size:g} m)"

    @property
    def counts(self) -> Array:
        """(N,) points in each cell."""
        return self.cells.counts.copy()

    @property
    def means(self) -> Array:
        """(N, 3)."""
        return self.cells.means.copy()

    @property
    def covariances(self) -> Array:
        """(N, 3, 3), regularized by (cell_size / 100)² on the diagonal, so always invertible."""
        return unpack_symmetric(self.cells.scatters) + (0.01 * self.cell_size) ** 2 * np.eye(3)

    def merge(self, other: "NdtMap") -> "NdtMap":
        """The map of both maps' points."""
        if not math.isclose(other.cell_size, self.cell_size):
            raise InputError(f"cannot merge cells of {self.cell_size} m and {other.cell_size} m")
        cells = merge_cells(concatenate([self.cells, other.cells]), self.cell_size)
        spaces = [part.free_space for part in (self, other) if part.free_space]
        survey = self.survey.joined(other.survey)
        return NdtMap(cells, self.cell_size, None, FreeSpace.union(spaces), survey)

    def coarsen(self, cell_size: float) -> "NdtMap":
        """The map with larger cells: exact for a whole multiple of the present size."""
        cell_size = _checked_cell_size(cell_size)
        if math.isclose(cell_size, self.cell_size):
            return self
        if cell_size < self.cell_size:
            raise InputError(f"cannot split cells of {self.cell_size} m into {cell_size} m")
        if cell_size not in self._coarser:
            cells = merge_cells(self.cells, cell_size)
            self._coarser[cell_size] = NdtMap(
                cells, cell_size, self.viewpoint, self.free_space, self.survey.of_cells(None)
            )
        return self._coarser[cell_size]

    def crop(self, centre: Sequence[float] | Array, radius: float) -> "NdtMap":
        """The cells whose means lie within a ball."""
        radius = _checked_number(radius, "radius")
        offsets = self.cells.means - _checked_position(centre, "centre")
        inside = np.flatnonzero(np.einsum("ij,ij->i", offsets, offsets) <= radius * radius)
        near = np.linalg.norm(self.survey.route - centre, axis=1) <= radius
        survey = self.survey.of_cells(inside)._replace(route=self.survey.route[near])
        cells = self.cells.take(inside)
        return NdtMap(cells, self.cell_size, self.viewpoint, self.free_space, survey)

    def transform(self, T: Array) -> "NdtMap":
        """The same distributions in another frame. They are not sorted into its grid."""
        T = checked_pose(T, "T")
        viewpoint = None if self.viewpoint is None else T[:3, :3] @ self.viewpoint + T[:3, 3]
        free_space = self.free_space and self.free_space.transformed(T)
        survey = self.survey.transformed(T)
        return NdtMap(self.cells.transformed(T), self.cell_size, viewpoint, free_space, survey)

    @cached_property
    def shaped_cells(self) -> Cells:
        """The cells; in the map of a thinned cloud, with shapes taken from their neighbours."""
        return filled(self.cells, self.cell_size) if self.viewpoint is None else self.cells

    @cached_property
    def surfaces(self) -> Surfaces:
        return surfaces_of(self.shaped_cells, self.cell_size)

    @cached_property
    def measured_surfaces(self) -> Surfaces:
        """With each cell's own covariance, as in the papers."""
        return surfaces_of(self.shaped_cells, self.cell_size, slide=0.0)

    @cached_property
    def target(self) -> Target:
        return target_of(self.surfaces)

    def surfaces_near(self, centre: Array, radius: float) -> Array:
        """Rows of `surfaces` that include all within a ball, at a cost set by the ball's size."""
        return self._blocks.near(centre, radius)

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks(self.surfaces.means, 10 * self.cell_size)

    @cached_property
    def visibility(self) -> Visibility:
        assert self.viewpoint is not None
        return Visibility(self.cells.means, self.viewpoint, self.cell_size)

    @property
    def emptiness(self) -> Visibility | FreeSpace | None:
        """What is known about where there is no surface."""
        return self.free_space if self.viewpoint is None else self.visibility


def build_map(points: Array, cell_size: float, viewpoint: Array | None = None) -> NdtMap:
    """The map of points that are already valid."""
    return _map_of_cells(cells_of_points(points, cell_size), cell_size, viewpoint)


def _map_of_cells(cells: Cells, cell_size: float, viewpoint: Array | None) -> NdtMap:
    return NdtMap(cells if viewpoint is None else cells.seen_from(viewpoint), cell_size, viewpoint)


def _checked_number(value: float, name: str) -> float:
    with suppress(ValueError):
        if (array := np.asarray(value)).ndim == 0 and array.dtype.kind in "fiu":
            return float(array)
    raise InputError(f"{name} must be a number, not {value!r}")


def _checked_cell_size(cell_size: float) -> float:
    low, high = CELL_SIZE_RANGE
    if not low <= _checked_number(cell_size, "cell_size") <= high:
        raise InputError(f"cell_size must be from {low:g} to {high:g} m, not {cell_size}")
    return float(cell_size)


def _checked_position(position: Sequence[float] | Array, name: str) -> Array:
    with suppress(TypeError, ValueError):
        array = np.array(position, dtype=np.float64)
        if array.shape == (3,) and np.isfinite(array).all():
            return array
    raise InputError(f"{name} must be three finite numbers, not {position}")


def rounded(ndt: NdtMap) -> NdtMap:
    """To more digits than any sensor earns, but few enough that a file holds them in 32 bits."""

    def single(array: Array) -> Array:
        return array.astype(np.float32).astype(np.float64)

    step, (counts, means, scatters, facing) = 2.0 ** round(math.log2(ndt.cell_size) - 11), ndt.cells
    cells = Cells(counts, np.rint(means / step) * step, single(scatters), single(facing))
    noise = None if ndt.survey.noise is None else single(ndt.survey.noise)
    survey = ndt.survey._replace(noise=noise)
    return NdtMap(cells, ndt.cell_size, ndt.viewpoint, ndt.free_space, survey)


def with_survey(ndt: NdtMap, survey: Survey) -> NdtMap:
    return NdtMap(ndt.cells, ndt.cell_size, ndt.viewpoint, ndt.free_space, survey)


def for_localizers(ndt: NdtMap, name: str = "") -> NdtMap:
    """They need no graph, and their status names the map."""
    return with_survey(ndt, ndt.survey._replace(graph=None, name=name))


def encode_map(ndt: NdtMap) -> bytes:
    """The bytes of its file, which messages carry too."""
    parts = ndt.cells, ndt.cell_size, ndt.viewpoint, ndt.free_space, ndt.survey
    return encode_contents(MapContents(*parts))


def decode_map(data: bytes) -> NdtMap:
    return NdtMap(*decode_contents(data))
