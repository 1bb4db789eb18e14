"""Folders in the layout of the TUM RGB-D benchmark."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from ndt_loc.errors import InputError
from ndt_loc.geometry.camera import Camera
from ndt_loc.geometry.types import Array
from ndt_loc.io.recordings.recording import Recording
from ndt_loc.io.tables.text import read_table, read_yaml
from ndt_loc.io.trajectory import Trajectory, read_trajectory
from ndt_loc.ndt.frame import DepthImage, Frame
from ndt_loc.storage.files import about

log = logging.getLogger(__name__)

TUM_DEPTH_UNIT = 1 / 5000
# The benchmark's calibrations of the colour cameras, to which its depth images are registered.
_FREIBURG = {
    "freiburg1": Camera(517.3, 516.5, 318.6, 255.3),
    "freiburg2": Camera(520.9, 521.0, 325.1, 249.7),
    "freiburg3": Camera(535.4, 539.2, 320.1, 247.6),
}


class TumFolder(Recording):
    """Intrinsics come from `camera_info.yaml`, else from the folder's name, else from `camera`."""

    def __init__(
        self, folder: Path, camera: Camera | None = None, depth_unit: float | None = None
    ) -> None:
        self._folder, self._unit = folder, depth_unit or TUM_DEPTH_UNIT
        self._images = _read_depth_list(folder / "depth.txt")
        own, self._shape = _own_camera(folder)
        if own and camera and own != camera:
            log.warning("%s has its own intrinsics, so the given ones are not used", folder)
        if not (chosen := own or camera):
            raise InputError(
                f"{folder}: the camera is unknown. Add a camera_info.yaml, "
                'or pass --intrinsics "fx fy cx cy"'
            )
        self._camera = chosen

    def __len__(self) -> int:
        return len(self._images)

    def frames(self) -> Iterator[Frame]:
        for stamp, name in self._images:
            try:
                pixels = read_depth_image(self._folder / name)
            except InputError as error:
                log.warning("skipped a frame: %s", error)
                continue
            if self._shape and pixels.shape != self._shape:
                raise InputError(
                    f"{self._folder / name} is {pixels.shape[1]}x{pixels.shape[0]}, but the "
                    f"calibration is for {self._shape[1]}x{self._shape[0]}: correct or add "
                    "camera_info.yaml"
                )
            yield Frame(stamp, DepthImage(pixels, self._unit, self._camera))

    def groundtruth(self) -> Trajectory | None:
        path = self._folder / "groundtruth.txt"
        return read_trajectory(path) if path.exists() else None


def read_depth_image(path: Path) -> Array:
    try:
        with Image.open(path) as image:
            if not image.mode.startswith("I"):
                raise InputError(f"{path} is not a 16-bit depth image: its mode is {image.mode}")
            return np.asarray(image).astype(np.uint16, copy=False)
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from error


def _read_depth_list(path: Path) -> list[tuple[float, str]]:
    images: dict[float, str] = {}
    with about(path):
        for row in read_table(path)[1]:
            stamp = row.numbers(slice(1))[0]
            if len(row.fields) < 2 or not math.isfinite(stamp):
                raise row.error("expected a timestamp and a file name")
            name = " ".join(row.fields[1:]).replace("\\", "/")
            if images.setdefault(stamp, name) != name:
                log.warning("%s: line %d repeats a timestamp, and is skipped", path, row.line)
        if not images:
            raise InputError("it lists no images; each line should be: timestamp filename")
    return sorted(images.items())


def _own_camera(folder: Path) -> tuple[Camera | None, tuple[int, int] | None]:
    """The camera, and the (height, width) that it was calibrated for."""
    path = folder / "camera_info.yaml"
    if not path.exists():
        names = f"{folder.absolute().name} {folder.resolve().name}"
        camera = next((camera for name, camera in _FREIBURG.items() if name in names), None)
        return camera, (480, 640) if camera else None
    with about(path):
        info = read_yaml(path)
        try:
            fx, _, cx, _, fy, cy, _, _, _ = map(float, info["camera_matrix"]["data"])
            shape = int(info.get("image_height", 0)), int(info.get("image_width", 0))
            lens = tuple(map(float, info.get("distortion_coefficients", {}).get("data", ())))
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                "expected camera_matrix with data of 9 numbers, as ROS writes"
            ) from error
        model = str(info.get("distortion_model", "plumb_bob"))
        return Camera(fx, fy, cx, cy, lens, model), shape if all(shape) else None
