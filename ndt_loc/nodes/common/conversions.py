"""Between our objects and ROS messages."""

import array
from typing import Any, NamedTuple

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Pose, PoseWithCovarianceStamped, Transform, TransformStamped
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from ndt_loc.errors import InputError
from ndt_loc.geometry.eigen import unpack_symmetric
from ndt_loc.geometry.transforms import pose_from_row, pose_to_row, translation
from ndt_loc.geometry.types import Array
from ndt_loc.io.ros_data.messages import pose_row, seconds
from ndt_loc.mapping.assembly.floor_plan import FloorPlan
from ndt_loc.ndt.cells import CELL_SIZE_RANGE, Cells
from ndt_loc.ndt.frame import Observation
from ndt_loc.ndt.map import NdtMap, decode_map, encode_map, for_localizers
from ndt_loc_interfaces import msg

_FACTOR_STEPS = 250  # no standard deviation exceeds half a cell, so a factor fits in a byte
_LOWER, _UPPER = np.tril_indices(3), np.triu_indices(3)


class FrameNames(NamedTuple):
    odom: str
    base: str


def time_message(stamp: float) -> Time:
    whole = int(stamp)
    return Time(sec=whole, nanosec=min(round((stamp - whole) * 1e9), 999_999_999))


def header(stamp: Time, frame_id: str) -> Header:
    return Header(stamp=stamp, frame_id=frame_id)


def _fill(position: Any, orientation: Any, T: Array) -> None:
    row = pose_to_row(np.ascontiguousarray(T))
    position.x, position.y, position.z = row[:3]
    orientation.x, orientation.y, orientation.z, orientation.w = row[3:]


def pose_message(T: Array) -> Pose:
    pose = Pose()
    _fill(pose.position, pose.orientation, T)
    return pose


def transform_message(T: Array) -> Transform:
    transform = Transform()
    _fill(transform.translation, transform.rotation, T)
    return transform


def stamped_transform(T: Array, stamp: Time, parent: str, child: str) -> TransformStamped:
    return TransformStamped(
        header=header(stamp, parent), child_frame_id=child, transform=transform_message(T)
    )


def pose_with_covariance(T: Array, covariance: Array, head: Header) -> PoseWithCovarianceStamped:
    message = PoseWithCovarianceStamped(header=head)
    message.pose.pose, message.pose.covariance = pose_message(T), covariance.ravel()
    return message


def matrix_of(pose: Pose | Transform) -> Array:
    return pose_from_row(pose_row(pose))


def byte_array(data: bytes) -> "array.array[int]":
    """rclpy takes an array.array whole, and anything else element by element."""
    return array.array("B", data)


def cloud_message(points: Array, head: Header) -> PointCloud2:
    fields = [
        PointField(name=name, offset=4 * i, datatype=PointField.FLOAT32, count=1)
        for i, name in enumerate("xyz")
    ]
    return PointCloud2(
        header=head,
        height=1,
        width=len(points),
        fields=fields,
        point_step=12,
        row_step=12 * len(points),
        data=byte_array(points.astype("<f4").tobytes()),
    )


def map_message(ndt: NdtMap, head: Header, name: str = "") -> msg.NdtMap:
    return msg.NdtMap(header=head, data=byte_array(encode_map(for_localizers(ndt, name))))


def grid_message(plan: FloorPlan, head: Header) -> OccupancyGrid:
    grid = OccupancyGrid(header=head, data=array.array("b", plan.pixels.tobytes()))
    grid.info.map_load_time, grid.info.resolution = head.stamp, plan.resolution
    grid.info.height, grid.info.width = plan.pixels.shape
    grid.info.origin = pose_message(translation(plan.origin))
    return grid


def map_of(message: msg.NdtMap) -> NdtMap:
    return decode_map(bytes(message.data))


def local_map_message(observation: Observation, head: Header, names: FrameNames) -> msg.LocalMap:
    cells, size = observation.view.cells, observation.view.cell_size
    in_steps = unpack_symmetric(cells.scatters) * (_FACTOR_STEPS / size) ** 2 + 0.01 * np.eye(3)
    factors = np.rint(np.linalg.cholesky(in_steps)[:, _LOWER[0], _LOWER[1]]).clip(-127, 127)
    unit = float(np.abs(cells.means).max(initial=size)) / 32767
    return msg.LocalMap(
        header=head,
        odom_frame_id=names.odom,
        base_frame_id=names.base,
        base_pose=pose_message(observation.T_odom_base),
        sensor_pose=pose_message(observation.T_base_sensor),
        cell_size=size,
        mean_unit=unit,
        means=array.array("h", np.rint(cells.means / unit).astype(np.int16).tobytes()),
        factors=array.array("b", factors.astype(np.int8).tobytes()),
        counts=array.array("H", np.minimum(cells.counts, 65535).astype(np.uint16).tobytes()),
    )


def observation_of(message: msg.LocalMap) -> Observation:
    counts, means, steps = (
        np.array(column, np.float64) for column in (message.counts, message.means, message.factors)
    )
    size, (smallest, largest) = message.cell_size, CELL_SIZE_RANGE
    sized = len(means) == 3 * len(counts) and len(steps) == 6 * len(counts)
    if not (sized and counts.all() and 0 < message.mean_unit < 100 and smallest <= size <= largest):
        raise InputError("a local_map has arrays that do not match, or impossible values")
    means, origin = means.reshape(-1, 3) * message.mean_unit, np.zeros(3)
    factors = np.zeros((len(counts), 3, 3))
    factors[:, _LOWER[0], _LOWER[1]] = steps.reshape(-1, 6) * (size / _FACTOR_STEPS)
    scatters = np.ascontiguousarray((factors @ factors.transpose(0, 2, 1))[:, _UPPER[0], _UPPER[1]])
    view = NdtMap(Cells(counts, means, scatters, means).seen_from(origin), size, origin)
    poses = matrix_of(message.base_pose), matrix_of(message.sensor_pose)
    return Observation(seconds(message.header.stamp), view, *poses, message.header.frame_id)
