"""Telling a user whether a map is good, and what the drive found out about the robot."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from ndt_loc.errors import InputError, one_line
from ndt_loc.geometry.transforms import inverse
from ndt_loc.geometry.types import Array
from ndt_loc.mapping.assembly.floor_plan import FREE, floor_plan
from ndt_loc.mapping.atlas import Atlas
from ndt_loc.mapping.frames.floor import LOOKING_AHEAD, MOST_HEIGHT_ERROR
from ndt_loc.mapping.graph.breaks import long_breaks
from ndt_loc.mapping.graph.edges import Kind
from ndt_loc.mapping.graph.keyframe_graph import KeyframeGraph
from ndt_loc.mapping.parameters import FloorPlanParameters
from ndt_loc.motion import unknowns
from ndt_loc.ndt.calibration import Calibration
from ndt_loc.ndt.map import NdtMap

_LEAST_RUN = 3  # keyframes in a row, for a lack of matches to be worth a word
_MOST_LISTED = 8  # suspect stretches that are printed
_KNOWN = 0.35  # of an ordinary robot's error, to which a figure must be known to be given
_UNMATCHED = "no view could be matched, so odometry alone placed it"
_UNPLACED = "it never joined the rest, so it is kept in the file but not drawn"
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
    joins: list[str]  # how the drive and the saved map came together, in words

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
        yield from self.joins
        if self.height_range is not None:
            yield f"flatness: the height of the base varies by {100 * self.height_range:.1f} cm"
        yield from self.robot
        yield f"stretches in doubt: {len(self.suspect_stretches) or 'none'}"
        for (start, end), (x, y, _), reason in self.suspect_stretches[:_MOST_LISTED]:
            yield f"  {start:.0f} to {end:.0f} s, near x = {x:.1f}, y = {y:.1f}: {reason}"


def summarize(atlas: Atlas) -> Summary:
    drive, views = atlas.drive, atlas.views
    calibrations, placed = drive.calibrations(), views.placed()
    robot = drive.robot()
    heights = [
        (atlas.graph.poses[node] @ inverse(robot.mount(atlas.keyframes[node])))[2, 3]
        for node in drive.nodes()
        if atlas.keyframes[node].wheeled and placed[node]
    ]
    words = list[str]()
    for camera, calibration in calibrations.items():
        estimate, floor = atlas.graph.estimate.of_camera(camera), drive.floors[camera]
        *lines, wheels = _in_words(calibration, estimate, floor.excess_height)
        if len(robot.cameras) > 1:
            lines = [
                f"camera {one_line(robot.cameras[camera].name)}",
                *(f"  {line}" for line in lines),
            ]
        words[-1:] = *lines, wheels
    height_range = float(np.ptp(heights)) if calibrations and heights else None
    stretches, joins = list(_suspect_stretches(atlas)), list(_joins(atlas))
    return Summary(drive.distance, atlas.loops, height_range, words, stretches, joins)


def _joins(atlas: Atlas) -> Iterator[str]:
    views, loops = atlas.views, atlas.mender.loops
    for count, join in enumerate(loops.closed[:_MOST_LISTED]):
        x, y, _ = atlas.graph.poses[join.node, :3, 3]
        what = "joined the saved map" if views.saved and not count else "place recognized"
        seconds = join.stamp - atlas.drive.first_stamp
        yield f"{what}: at {seconds:.0f} s, near x = {x:.1f}, y = {y:.1f}"
    if loops.taken_back:
        yield f"look-alikes given up: {loops.taken_back}"
    pieces, placed = views.pieces(), views.placed()
    for run in long_breaks(views):
        before, after = run[0][0], run[-1][1]
        if after >= atlas.graph.first_own and placed[after] and pieces[before] != pieces[after]:
            seconds = atlas.keyframes[after].stamp - atlas.drive.first_stamp
            yield f"from {seconds:.0f} s on, only odometry across a break places the drive"
    yield from _earlier_drives(views)


def _earlier_drives(views: KeyframeGraph) -> Iterator[str]:
    """What has become of a saved map's keyframes."""
    if views.saved is None:
        return
    if len(nodes := views.saved.nodes):
        before, now = views.saved.poses[nodes, :3, 3], views.graph.poses[nodes, :3, 3]
        shifts = np.linalg.norm(now - before, axis=1)
        (x, y, _), usual, most = before[shifts.argmax()], np.median(shifts), shifts.max()
        yield (
            f"the saved map has moved: by {100 * usual:.1f} cm at the median, and by "
            f"{100 * most:.1f} cm at most, near x = {x:.1f}, y = {y:.1f}"
        )
    old = np.array([node for node in views.keyframes if node < views.graph.first_own], np.int64)
    if count := np.count_nonzero(views.neighbours.have_surfaces(old) & ~views.placed()[old]):
        yield f"keyframes of earlier drives that still have no place, and are not drawn: {count}"


def _suspect_stretches(atlas: Atlas) -> Iterator[SuspectStretch]:
    nodes, placed = atlas.drive.nodes(), atlas.views.placed()
    has_surfaces = atlas.views.neighbours.have_surfaces(np.array(nodes, np.int64))
    unplaced = {
        node for node, seen in zip(nodes, has_surfaces, strict=True) if seen and not placed[node]
    }

    def reason(node: int) -> str:
        if node in unplaced:
            return _UNPLACED
        if mishap := atlas.drive.mishaps.get(node):
            return mishap.fault or mishap.remark
        if node in atlas.matcher.clashing:
            return _CLASHING
        return "" if any(key[2] is Kind.VIEW for key in atlas.graph.touching[node]) else _UNMATCHED

    for why, group in itertools.groupby(nodes, reason):
        run = list(group)
        if why and (len(run) >= _LEAST_RUN or why not in (_UNMATCHED, _CLASHING)):
            start, end = (
                atlas.keyframes[n].stamp - atlas.drive.first_stamp for n in (run[0], run[-1])
            )
            yield SuspectStretch(
                (start, end), atlas.graph.poses[run[len(run) // 2], :3, 3].copy(), why
            )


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
