"""Noticing the set-up mistakes that give valid-looking but senseless frames."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.transforms import inverse
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.frames.floor import LOOKING_AHEAD, MOST_HEIGHT_ERROR, floor_in
from ndt_loc.ndt.distortion import NO_DISTORTION
from ndt_loc.ndt.frame import DepthImage, Frame
from ndt_loc.ndt.patches import patches_of
from ndt_loc.ndt.sensor import SensorModel
from ndt_loc.ndt.views import ViewParameters, sampled_points

_SAMPLES, _LEAST_SAMPLES = 12_000, 100  # points of a frame
_EAGER_FRAMES, _CHECK_EVERY, _ENOUGH = 5, 25, 20  # at first each frame, then a few, until enough
_CAMERA_CONE = 0.45  # cosine of the widest angle from its axis that a depth camera sees
_LEVEL = 0.95  # cosine of the tilt of a base that stands on the floor
_STEEPEST = 0.99  # sine of the pitch of a camera that is taken to be in another frame
_MOST_TILT = math.radians(25)  # by which a stated mount can be off, and the floor still be found
_TOLERATED_TILT = math.radians(2.0)  # sway and a camera's distortion explain this much
_USUAL_RANGE = 0.45  # of max_range: the median of a view
_UNIT_SENSOR = SensorModel(0.004, 0.002, 3.0)  # for a view scaled to a median range of 1
_SWAY = math.radians(3)  # of a base, from frame to frame
_BASE_HEIGHT = 0.35  # m above the floor, that a base's frame may be
_UNITS = {
    1.0: "metres",
    0.01: "centimetres",
    0.001: "millimetres",
    0.00025: "4000 per metre, as an L515 gives",
    0.0002: "5000 per metre, as TUM's PNGs are",
    0.0001: "tenths of a millimetre, as a D405 gives",
}


class Finding(NamedTuple):
    subject: str
    text: str
    is_problem: bool = False


class _Floor(NamedTuple):
    height: float  # of the camera above it
    roll: float  # of the camera, beyond what its mount says
    pitch: float


class CameraCheck:
    """Of one camera, from its first frames."""

    def __init__(self, parameters: ViewParameters) -> None:
        self._parameters, self._count = parameters, 0
        self._ranges: list[Array] = []  # near, median and far
        self._floors: tuple[list[_Floor], list[_Floor]] = [], []  # as stated, and with `_turn`
        self._turn: Array | None = None  # between an optical frame and a body frame
        self._frame: Frame | None = None

    def add(self, frame: Frame) -> bool:
        """Returns whether it looked at the frame."""
        self._count += 1
        eager = len(self._ranges) < _EAGER_FRAMES
        if len(self._ranges) >= _ENOUGH or not (eager or self._count % _CHECK_EVERY == 0):
            return False
        points = sampled_points(frame.data, _SAMPLES)
        if len(points) < _LEAST_SAMPLES:
            return False
        ranges, self._frame = np.linalg.norm(points, axis=1), frame
        self._ranges.append(np.percentile(ranges, [2, 50, 98]))
        if is_on_a_robot(frame):
            along_x, _, along_z = (points > _CAMERA_CONE * ranges[:, None]).all(axis=0)
            self._turn = LOOKING_AHEAD if along_z else inverse(LOOKING_AHEAD) if along_x else None
            if self._turn is not None:  # turned to look straight down, any wall would be a floor
                axis = (frame.T_base_sensor @ self._turn)[:3, 2 if along_z else 0]
                self._turn = None if abs(axis[2]) > _STEEPEST else self._turn
            self._look_for_floors(points, frame.T_base_sensor, float(self._ranges[-1][1]))
        return True

    def corrected(self, frame: Frame) -> Frame:
        """With the mount of the frame that its points are really in."""
        if self._turn is None or not self._is_in_another_frame:
            return frame
        return replace(frame, T_base_sensor=frame.T_base_sensor @ self._turn)

    def findings(self) -> Iterator[Finding]:
        if self._frame is None:
            return
        yield (unit := self._unit(self._frame))
        if is_on_a_robot(self._frame):
            yield from self._axes(self._frame)
            if not unit.is_problem:
                yield self._mount(self._frame.T_base_sensor[2, 3])

    def _look_for_floors(self, points: Array, stated: Array, scale: float) -> None:
        """At any scale, since the unit may be wrong."""
        patches = patches_of(points / scale, _UNIT_SENSOR)
        for floors, turn in zip(self._floors, (np.eye(4), self._turn), strict=True):
            if turn is None:
                continue
            axes = (stated @ turn)[:3, :3]
            if (floor := floor_in(patches, NO_DISTORTION, axes[2], _MOST_TILT)) is not None:
                x, y, z = axes @ floor[:3]
                floors.append(_Floor(scale * float(floor[3]), math.atan2(y, z), math.atan2(-x, z)))

    def _as_high_as_stated(self, floors: list[_Floor]) -> int:
        """Turned a quarter, a wall passes for a floor. But it is seldom at the floor's distance,
        and its tilt changes as the robot turns. So this counts those that share one tilt."""
        stated = float(self._frame.T_base_sensor[2, 3]) if self._frame else 0.0
        tilts = [own[1:] for own in floors if -0.2 * stated < own.height - stated < _BASE_HEIGHT]
        return max((sum(math.dist(a, b) < _SWAY for b in tilts) for a in tilts), default=0)

    @property
    def _is_in_another_frame(self) -> bool:
        return self._as_high_as_stated(self._floors[1]) > self._as_high_as_stated(self._floors[0])

    @property
    def _floor(self) -> _Floor | None:
        floors = self._floors[self._is_in_another_frame]
        return _Floor(*np.median(floors, axis=0).tolist()) if floors else None

    def _unit(self, frame: Frame) -> Finding:
        p, floor, stated = self._parameters, self._floor, frame.T_base_sensor[2, 3]
        near, median, far = np.median(self._ranges, axis=0)
        seen = f"ranges run from {near:.3g} to {far:.3g} m"
        # A camera is never far below its stated height, nor further above it than a base is high.
        by_floor = (
            floor and stated > 0.1 and not 0.4 * stated < floor.height < 2.5 * stated + _BASE_HEIGHT
        )
        too_near = far < 0.25 * p.max_range and near < 1.25 * p.min_range
        too_far = near > p.max_range or (median > 1.3 * p.max_range and far > 2.5 * p.max_range)
        if self._as_high_as_stated(self._floors[self._is_in_another_frame]) or not (
            by_floor or too_near or too_far
        ):
            return Finding("unit", seen)
        factor = _USUAL_RANGE * p.max_range / median
        if floor and by_floor:
            factor = stated / floor.height
            seen += (
                f", and the floor is {floor.height:.3g} m below a camera mounted at {stated:.3g} m"
            )
        return Finding("unit", f"{seen}: {_unit_advice(frame, factor)}", True)

    def _axes(self, frame: Frame) -> Iterator[Finding]:
        optical = self._turn is LOOKING_AHEAD
        axis, kind, other = ("z", "optical", "body") if optical else ("x", "body", "optical")
        cure = f"stamp them with the camera's {kind} frame, not its {other} frame"
        if self._is_in_another_frame:
            text = f"the points lie along {axis}, and show the floor only if they are turned"
            yield Finding("frame", f"{text}. That is corrected here, but {cure}", True)
        elif (
            optical
            and frame.T_base_sensor[2, 2] > 0.7
            and not self._as_high_as_stated(self._floors[0])
        ):
            text = "the points lie along z, as in an optical frame, but their frame's z axis is up"
            yield Finding("frame", f"{text}. Unless the camera looks at the ceiling, {cure}", True)

    def _mount(self, stated_height: float) -> Finding:
        if (floor := self._floor) is None:
            return Finding("mount", "not checked, as no frame shows the floor")
        pitch, roll = (round(math.degrees(angle), 1) + 0.0 for angle in (floor.pitch, floor.roll))
        text = (
            f"the camera is {floor.height:.2f} m above the floor (stated: {stated_height:.2f}), "
            f"and is pitched by {pitch}° and rolled by {roll}° against its stated mount"
        )
        tilted = math.hypot(floor.roll, floor.pitch) > _TOLERATED_TILT
        sure = len(self._floors[self._is_in_another_frame]) >= _EAGER_FRAMES
        if sure and (tilted or floor.height < stated_height - MOST_HEIGHT_ERROR):
            cure = "Mapping corrects that, and prints the origin for the URDF"
            return Finding("mount", f"{text}. {cure}", True)
        return Finding("mount", text)


def is_on_a_robot(frame: Frame) -> bool:
    level = frame.T_odom_base is None or frame.T_odom_base[2, 2] > _LEVEL
    return bool(level and np.abs(frame.T_base_sensor - np.eye(4)).max() > 1e-6)


def _unit_advice(frame: Frame, factor: float) -> str:
    """`factor` is about what the ranges should be multiplied by."""
    data = frame.data
    in_steps = isinstance(data, DepthImage) and data.pixels.dtype.kind != "f"
    used = data.unit if isinstance(data, DepthImage) else 1.0
    others = [unit for unit in _UNITS if unit != used and (unit < used) == (factor < 1)]
    if not others:
        return "check the depth unit, min_range and max_range"
    # The two common units of 16-bit depth go before the rare ones beside them.
    likely = min(
        others,
        key=lambda unit: abs(math.log(unit / used / factor)) - 0.4 * (unit in (0.001, 0.0002)),
    )
    if in_steps:
        return f"the depth unit looks like {_UNITS[likely]}. If so, set depth_unit to {likely:g}"
    return (
        f"the depth unit looks like {_UNITS[likely]}, but floats must be metres. If it is a laser, "
        "use the preset lidar"
    )
