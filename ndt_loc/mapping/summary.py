"""Telling a user whether a map is good, and what the drive found out about the robot."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from ndt_loc.errors import InputError
from ndt_loc.geometry.transforms import inverse
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.assembly.floor_plan import FREE, floor_plan
from ndt_loc.mapping.frames.floor import LOOKING_AHEAD, MOST_HEIGHT_ERROR
from ndt_loc.mapping.graph.atlas import Atlas
from ndt_loc.mapping.graph.edges import Kind
from ndt_loc.mapping.parameters import FloorPlanParameters
from ndt_loc.motion import unknowns
from ndt_loc.ndt.calibration import Calibration
from ndt_loc.ndt.map import NdtMap

_LEAST_RUN = 3  # keyframes in a row, for a lack of matches to be worth a word
_MOST_LISTED = 8  # suspect stretches that are printed
_KNOWN = 0.35  # of an ordinary robot's error, to which a figure must be known to be given
_UNMATCHED = "no view could be matched, so odometry alone placed it"
_CLASHING = "it clashes with earlier views: something has moved, or the map is bent"


class SuspectStretch(NamedTuple):
    seconds: tuple[float, float]  # since the first keyframe
    place: Array
    reason: str


class Summary(NamedTuple):
    distance: float
    loops: int
    height_range: float | None  # of a wheeled base
    robot: list[str]  # the calibration in words
    suspect_stretches: list[SuspectStretch]

    def lines(self, ndt: NdtMap) -> Iterator[str]:
        try:
            plan = floor_plan(ndt, FloorPlanParameters())
            free = np.count_nonzero(plan.pixels == FREE) * plan.resolution**2
            area = f"{free:.0f} m² of free floor"
        except InputError:
            area = "no floor plan can be drawn"
        yield f"area: {area}, from {self.distance:.1f} m of travel"
        advice = "" if self.loops else " (a long drive should come back to places that it has seen)"
        yield f"loops closed: {self.loops}{advice}"
        if self.height_range is not None:
            yield f"flatness: the height of the base varies by {100 * self.height_range:.1f} cm"
        yield from self.robot
        yield f"stretches in doubt: {len(self.suspect_stretches) or 'none'}"
        for (start, end), (x, y, _), reason in self.suspect_stretches[:_MOST_LISTED]:
            yield f"  {start:.0f} to {end:.0f} s, near x = {x:.1f}, y = {y:.1f}: {reason}"


def summarize(atlas: Atlas) -> Summary:
    estimate, calibrations = atlas.graph.estimate, atlas.calibrations()
    heights = [
        (atlas.pose_of(node) @ inverse(estimate.of_camera(own.camera).mount(own.mount)))[2, 3]
        for node, own in atlas.keyframes.items()
        if own.wheeled
    ]
    names, robot = {own.camera: own.sensor for own in atlas.keyframes.values()}, list[str]()
    for camera, calibration in calibrations.items():
        excess_height = atlas.floors[camera].excess_height
        *lines, wheels = _in_words(calibration, estimate.of_camera(camera), excess_height)
        if len(names) > 1:
            lines = [f"camera {names[camera]}", *(f"  {line}" for line in lines)]
        robot[-1:] = *lines, wheels
    height_range = float(np.ptp(heights)) if calibrations else None
    return Summary(
        atlas.distance, atlas.closer.closed, height_range, robot, list(_suspect_stretches(atlas))
    )


def _suspect_stretches(atlas: Atlas) -> Iterator[SuspectStretch]:
    def reason(node: int) -> str:
        matched = any(key[2] is Kind.VIEW for key in atlas.graph.touching[node])
        own = atlas.keyframes[node]
        return (
            own.fault
            or own.remark
            or (_CLASHING if node in atlas.clashing else "" if matched else _UNMATCHED)
        )

    for why, group in itertools.groupby(atlas.keyframes, reason):
        nodes = list(group)
        if why and (len(nodes) >= _LEAST_RUN or why not in (_UNMATCHED, _CLASHING)):
            start, end = (
                atlas.keyframes[node].stamp - atlas.first_stamp for node in (nodes[0], nodes[-1])
            )
            yield SuspectStretch((start, end), atlas.pose_of(nodes[len(nodes) // 2])[:3, 3], why)


def _in_words(
    calibration: Calibration, estimate: unknowns.Estimate, excess_height: float | None
) -> Iterator[str]:
    known = estimate.sigmas < _KNOWN * unknowns.prior_sigmas(1.0)

    def say(k: int, scale: float, amount: str, positive: str, negative: str) -> str | None:
        value = scale * estimate.values[k]
        return (
            f"{amount.format(abs(value))} {positive if value >= 0 else negative}"
            if known[k]
            else None
        )

    def sentence(topic: str, opening: str, parts: list[str | None], remedy: str) -> str:
        told = [part for part in parts if part]
        rest = "" if len(told) == len(parts) else f"; the rest is not measured yet ({remedy})"
        return (
            f"{topic}: {opening} {', '.join(told)}{rest}"
            if told
            else f"{topic}: not measured yet ({remedy})"
        )

    cm, degrees = (100, "{:.1f} cm"), (math.degrees(1), "{:.2f}°")
    mount = [
        say(0, *cm, "further forward", "further back"),
        say(1, *cm, "further left", "further right"),
        say(2, *cm, "higher", "lower"),
        say(3, *degrees, "rolled right", "rolled left"),
        say(4, *degrees, "tilted down", "tilted up"),
        say(5, *degrees, "turned left", "turned right"),
    ]
    yield sentence(
        "mount",
        "against its stated pose, the sensor is",
        mount,
        "drive and turn with the floor in view",
    )
    if excess_height is not None and abs(excess_height) >= MOST_HEIGHT_ERROR:
        height = calibration.stated_mount[2, 3] + excess_height
        yield f"  it is {height:.3f} m above the floor: make that its z if the base is at zero"
    if known[unknowns.MOUNT].any():
        yield f"  URDF, from the base to the sensor's frame: {_origin(calibration.mount)}"
        if abs(calibration.mount[2, 2]) < 0.9:  # an optical frame
            body = calibration.mount @ inverse(LOOKING_AHEAD)
            yield f"  or to a camera link with x forward, at the same spot: {_origin(body)}"
    delay = [say(unknowns.DELAY, 1000, "{:.0f} ms", "behind the camera", "ahead of the camera")]
    yield sentence("delay", "odometry is", delay, "start and stop turning")
    first = unknowns.WHEELS.start
    wheels = [
        say(first, 100, "{:.1f} %", "too little travel", "too much travel"),
        say(first + 1, 100, "{:.1f} %", "too little turning", "too much turning"),
        say(
            first + 2,
            math.degrees(1),
            "{:.2f}° a metre",
            "of veer to the right",
            "of veer to the left",
        ),
    ]
    yield sentence("wheels", "they report", wheels, "drive and turn further")


def _origin(T: Array) -> str:
    yaw, pitch, roll = scipy.spatial.transform.Rotation.from_matrix(T[:3, :3]).as_euler("ZYX")
    return '<origin xyz="{:.4f} {:.4f} {:.4f}" rpy="{:.4f} {:.4f} {:.4f}"/>'.format(
        *T[:3, 3], roll, pitch, yaw
    )
