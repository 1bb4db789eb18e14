"""Reading ROS messages, made by rclpy or by rosbags. Pixel and point bytes are not copied."""

import io
import math
import struct
from typing import Any

import numpy as np
from PIL import Image

from ndt_loc.errors import InputError
from ndt_loc.geometry.camera import Camera
from ndt_loc.geometry.types import Array
from ndt_loc.io.ros_data.rvl import decode_rvl
from ndt_loc.io.ros_data.transform_tree import Row
from ndt_loc.limits import MAX_REQUEST_POINTS, check_size
from ndt_loc.ndt.frame import DepthImage

Message = Any
_FIELD_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}
DEPTH_ENCODINGS = {"32FC1": "f4", "64FC1": "f8", "16UC1": "u2", "mono16": "u2"}
_COMPRESSED_HEADER = struct.Struct("<iff")  # format, and the two constants of inverse depth


def seconds(stamp: Message) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


def pose_row(pose: Message) -> Row:
    """Of a Pose or a Transform."""
    p, q = (
        (pose.position, pose.orientation)
        if hasattr(pose, "position")
        else (pose.translation, pose.rotation)
    )
    return p.x, p.y, p.z, q.x, q.y, q.z, q.w


def is_valid_row(row: Row) -> bool:
    return all(map(math.isfinite, row)) and 0.5 < math.hypot(*row[3:]) < 2.0


def _row_step(stated: int, width_bytes: int, height: int, size: int, what: str) -> int:
    """Filters leave a zero or stale step behind, so the size of the data has the last word."""
    if size == width_bytes * height:
        return width_bytes
    if stated >= width_bytes and stated * (height - 1) + width_bytes <= size <= stated * height:
        return stated
    if size > width_bytes * height and size % height == 0:
        return size // height
    raise InputError(
        f"the {what} has {size} bytes, which do not make {height} rows of {width_bytes}"
    )


def cloud_points(cloud: Message) -> Array:
    """The x, y and z of a PointCloud2 as (N, 3), invalid points included."""
    height, width, step = cloud.height, cloud.width, cloud.point_step
    check_size(height * width, MAX_REQUEST_POINTS, "points")
    if height * width == 0:
        return np.empty((0, 3), np.float32)
    fields = {field.name: field for field in cloud.fields}
    if missing := [name for name in "xyz" if name not in fields]:
        raise InputError(
            f"the cloud has no field {missing[0]}; it has {', '.join(fields) or 'none'}"
        )
    data = np.frombuffer(cloud.data, np.uint8)
    strides = _row_step(cloud.row_step, width * step, height, len(data), "cloud"), step
    columns = []
    for field in (fields[name] for name in "xyz"):
        if field.datatype not in _FIELD_TYPES:
            raise InputError(f"the cloud's field {field.name} has unknown type {field.datatype}")
        dtype = np.dtype((">" if cloud.is_bigendian else "<") + _FIELD_TYPES[field.datatype])
        if field.offset + dtype.itemsize > step:
            raise InputError(f"the cloud's field {field.name} ends beyond its point_step of {step}")
        columns.append(np.ndarray((height, width), dtype, data, field.offset, strides))
    first = fields["x"].offset
    packed = [fields[name].offset - first for name in "xyz"] == [0, 4, 8]
    if packed and all(column.dtype == np.float32 for column in columns):
        return np.ndarray((height, width, 3), np.float32, data, first, (*strides, 4)).reshape(-1, 3)
    return np.stack(columns, axis=-1).reshape(-1, 3).astype(np.float64, copy=False)


def camera_of(info: Message, shape: tuple[int, ...], rectified: bool) -> Camera:
    """For an image of this shape, which may be binned or scaled against the calibration. A raw
    image has K and the lens, and a rectified one P."""
    if isinstance(info, Camera):
        return info
    k, p, d = (list(getattr(info, name, getattr(info, name.upper(), []))) for name in "kpd")
    by_p = p[0] if rectified else not k[0]
    fx, fy, cx, cy = (p[0], p[5], p[2], p[6]) if by_p else (k[0], k[4], k[2], k[5])
    width, height = (
        info.roi.width or info.width or shape[1],
        info.roi.height or info.height or shape[0],
    )
    across, down = shape[1] / width, shape[0] / height
    cx, cy = cx - info.roi.x_offset, cy - info.roi.y_offset
    pinhole = fx * across, fy * down, (cx + 0.5) * across - 0.5, (cy + 0.5) * down - 0.5
    if rectified or by_p or len(d) == 0:
        return Camera(*pinhole)
    return Camera(*pinhole, tuple(d), info.distortion_model or "plumb_bob")


def depth_image(
    image: Message, info: Message, integer_unit: float = 0.001, rectified: bool = False
) -> DepthImage:
    """Of an Image or a compressedDepth image. Floats are metres, integers millimetres (REP 118)."""
    pixels = _decompress(image) if hasattr(image, "format") else _pixels(image)
    unit = 1.0 if pixels.dtype.kind == "f" else integer_unit
    return DepthImage(
        pixels,
        unit,
        camera_of(info, pixels.shape, rectified) if pixels.size else Camera(1, 1, 0, 0),
    )


def _pixels(image: Message) -> Array:
    if image.encoding not in DEPTH_ENCODINGS:
        raise InputError(f"the image is {image.encoding!r}, and a depth image is 16UC1 or 32FC1")
    dtype = np.dtype((">" if image.is_bigendian else "<") + DEPTH_ENCODINGS[image.encoding])
    if image.height * image.width == 0:
        return np.empty((0, 0), np.float32)
    data = np.frombuffer(image.data, np.uint8)
    step = _row_step(image.step, image.width * dtype.itemsize, image.height, len(data), "image")
    return np.ndarray((image.height, image.width), dtype, data, 0, (step, dtype.itemsize))


def _decompress(image: Message) -> Array:
    data = bytes(image.data)
    header_size = 0 if data.startswith(b"\x89PNG") else _COMPRESSED_HEADER.size
    payload = data[header_size:]
    values = decode_rvl(payload) if "rvl" in image.format else _decode_png(payload, image.format)
    if not (header_size and image.format.startswith("32FC1")):
        return values
    _, numerator, offset = _COMPRESSED_HEADER.unpack_from(data)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values > 0, numerator / (values - np.float32(offset)), np.nan).astype(
            np.float32
        )


def _decode_png(data: bytes, stated: str) -> Array:
    try:
        with Image.open(io.BytesIO(data), formats=["PNG"]) as png:
            if not png.mode.startswith("I"):
                raise InputError(f"the compressed image ({stated}) is not 16-bit depth")
            return np.asarray(png).astype(np.uint16, copy=False)
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"the compressed image ({stated}) holds no readable PNG") from error
