"""Poses in a table: TUM's and KITTI's rows, or whatever a header names."""

import numpy as np

from ndt_loc.errors import InputError
from ndt_loc.geometry.points import MAX_COORDINATE
from ndt_loc.geometry.transforms import checked_pose, pose_from_row
from ndt_loc.geometry.types import Array
from ndt_loc.io.clouds.point_table import positions_in
from ndt_loc.io.tables.columns import METRES, names_a_rotation, position_columns, quaternion_columns
from ndt_loc.io.tables.stamps import named_stamps, seconds_of
from ndt_loc.io.tables.table import Table

TUM_COLUMNS = "timestamp tx ty tz qx qy qz qw"
_TUM_WIDTH, _KITTI_WIDTH = 8, 12
_EUROC = "EuRoC's rows, with nanoseconds and qw first, need their header"
_LEAST_NANOSECONDS = 1e17  # since 1970


def holds_poses(table: Table) -> bool:
    if table.columns:
        return names_a_rotation(table.columns) or _holds_matrices(table)
    return table.width - table.first_value in (_TUM_WIDTH, _KITTI_WIDTH)


def timed_poses(table: Table) -> tuple[Array, list[Array]]:
    if not table.width:
        raise InputError(f"it holds no poses; each line should be {TUM_COLUMNS}")
    if _holds_matrices(table):
        return _matrix_poses(table)
    stamps, rows = _named_rows(table) if table.columns else _tum_rows(table)
    poses = []
    for number, row in enumerate(rows):
        try:
            if (np.abs(row[:3]) > MAX_COORDINATE).any():
                raise InputError(f"{row[:3].tolist()} is no position in metres")
            poses.append(pose_from_row(row))
        except InputError as error:
            raise table.body.rows()[number].error(str(error)) from error
    return stamps, poses


def _named_rows(table: Table) -> tuple[Array, Array]:
    rotation = quaternion_columns(table.columns)
    rows = np.hstack([positions_in(table, ()), table.body.numbers(rotation)])
    return named_stamps(table, {*rotation, *position_columns(table.columns)}, rows), rows


def _tum_rows(table: Table) -> tuple[Array, Array]:
    first = table.first_value
    top = table.body.rows(0, 1)[0]
    if table.width - first != _TUM_WIDTH:
        hint = _EUROC if table.width == 17 else "Other columns need a header that names them"
        raise top.error(f"{table.width} values, where a pose has 8: {TUM_COLUMNS}. {hint}")
    values = table.body.numbers([first, *range(first + 4, first + 8)])
    if table.body.separator == "," and values[0, 0] > _LEAST_NANOSECONDS:
        raise top.error(f"qw could be first or last. {_EUROC}; for TUM's add {TUM_COLUMNS}")
    rows = np.hstack([positions_in(table, range(first + 1, first + 4)), values[:, 1:]])
    return seconds_of(values[:, 0], None, table, rows), rows


def _holds_matrices(table: Table) -> bool:
    """KITTI's format: the top three rows of the matrix, and no stamp."""
    axes = [i for i, column in enumerate(table.columns) if column.is_known]
    return table.width - table.first_value == _KITTI_WIDTH and axes in ([], [3, 7, 11])


def _matrix_poses(table: Table) -> tuple[Array, list[Array]]:
    values = table.body.numbers(range(table.first_value, table.width))
    units = [column.unit for column in table.columns[3::4]] or [""]
    values[:, 3::4] *= [METRES.get(unit or table.stated_unit, 1.0) for unit in units]
    poses = [
        checked_pose(np.reshape([*top, 0, 0, 0, 1], (4, 4)), f"line {row.line}: the matrix")
        for top, row in zip(values, table.body.rows(), strict=True)
    ]
    return np.arange(len(poses), dtype=np.float64), poses
