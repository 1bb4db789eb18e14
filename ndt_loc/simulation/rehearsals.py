"""Each task of a node, run once on simulated frames so that it calls every one of its kernels."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from ndt_loc.evaluation.offline import localize, map_at_poses, map_by_itself
from ndt_loc.geometry.nearest import nearest_index, nearest_to_each
from ndt_loc.geometry.transforms import (
    checked_pose,
    interpolate,
    move_each,
    planar_pose,
    pose_from_row,
    pose_to_row,
    translation,
)
from ndt_loc.geometry.voxels import VoxelTable
from ndt_loc.io.ros_data.rvl import decode_rvl
from ndt_loc.localization.one_shot import OneShotLocalizer
from ndt_loc.localization.parameters import TrackerParameters
from ndt_loc.localization.places.database import PlaceDatabase
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.tracker import Tracker
from ndt_loc.localization.tracking.weights import keypoint_weights
from ndt_loc.mapping.assembly.floor_plan import floor_plan
from ndt_loc.mapping.frames.floor import FloorMount
from ndt_loc.mapping.frames.front_end import FrontEnd
from ndt_loc.mapping.frames.obstacle_scan import ObstacleScan
from ndt_loc.mapping.graph.matcher import Matcher
from ndt_loc.mapping.loops.conflicts import Conflicts
from ndt_loc.mapping.loops.fragments import Appearance, Fragments, Stretch
from ndt_loc.mapping.loops.recognition import Candidate, Query, recognize
from ndt_loc.mapping.mapper import Mapper
from ndt_loc.mapping.parameters import FloorPlanParameters, MapperParameters
from ndt_loc.ndt.calibration import Calibration
from ndt_loc.ndt.frame import DepthImage, Frame
from ndt_loc.ndt.map import decode_map, encode_map
from ndt_loc.ndt.views import ViewParameters, points_of
from ndt_loc.registration.register import METHODS, register
from ndt_loc.simulation import scenes
from ndt_loc.simulation.faults import Fault
from ndt_loc.simulation.simulator import MOUNT, Drive

_POSES = [(2.0 + 0.05 * i, 2.0, 0.6 + 0.1 * i) for i in range(3)]


@cache
def _drive() -> Drive:
    return Drive(scenes.building([[1]]), [planar_pose(*pose) for pose in _POSES], width=200)


@cache
def _frames() -> list[Frame]:
    return list(_drive().frames())


def _process_frames() -> None:
    frame = _frames()[0]
    assert isinstance(depth := frame.data, DepthImage)
    points = depth.camera.back_project(depth.pixels, depth.unit)
    padded = np.zeros((len(points), 4), np.float32)
    metres = depth._replace(pixels=depth.pixels.astype(np.float32))
    for data in (depth, metres, points, points.astype(np.float32), padded[:, :3]):
        _ = FrontEnd(warn=lambda _: None).process(replace(frame, data=data)).observation
    front_end = FrontEnd()
    for frame in (*_frames(), _elsewhere()):  # the last makes odometry try every way to match
        front_end.process(replace(frame, T_odom_base=None))
    calibrated = FrontEnd(calibration=Calibration(MOUNT, MOUNT))
    for frame in _frames():
        view = calibrated.process(frame)
        ObstacleScan().ranges(view, FloorPlanParameters())
        FloorMount().add(view.patches, view.observation.T_base_sensor)
    floor_plan(_prepared_map().ndt, FloorPlanParameters())
    decode_rvl(bytes(8))
    _handle_messages()
    VoxelTable(1.0).around()


def _map() -> None:
    mapper = Mapper(ViewParameters(), MapperParameters(), _prepared_map().ndt)
    for frame in _frames():
        mapper.add(FrontEnd().process(frame))
    mapper.finish()
    mapper.snapshot()()
    for drive in _mishaps():
        map_by_itself(drive.frames(), {})
    _mend()
    _process_frames()


def _mend() -> None:
    """Continue a map by its graph, and recognize its fragments: level ones, and any."""
    saved = map_by_itself(_frames(), {}).ndt
    views = Mapper(ViewParameters(), MapperParameters(), saved).atlas.views
    fragments, nodes = Fragments(views, 0.2), list(views.keyframes)
    ndt = fragments.map(Stretch(nodes))
    around = fragments.joint_map([Stretch(nodes)], np.eye(4))
    for is_level in (True, False):
        appearance = Appearance(ndt, is_level)
        own = Candidate(
            np.eye(4), partial(Appearance, ndt, is_level), lambda: around, lambda _: 0.0
        )
        recognize(Query(ndt, appearance), [own], [(0, fragments.frame(Stretch(nodes)))])
    Conflicts(views, Matcher(views), 0.0).add(nodes[0], nodes[:1])
    views.keep_frame()
    for drive in _mishaps():  # the tracker follows a pose that the map has not taken yet
        localize(drive.frames(), saved, {"robot_model_type": "omnidirectional"}, MOUNT)
    _find_movers()


def _mishaps() -> list[Drive]:
    poses = [planar_pose(2.0 + 0.05 * i, 2.0, 0.6 + 0.06 * i) for i in range(8)]
    faults = Fault("push", 0.5), Fault("knock", 0.5, size=0.3), Fault("blindness", 0.5, 0.4)
    return [replace(_drive(), poses=poses, fault=fault) for fault in faults]


def _elsewhere() -> Frame:
    return Drive(_drive().scene, [planar_pose(3.0, 3.0, 3.0)], width=200).frame(0)


@cache
def _prepared_map() -> PreparedMap:
    ndt = map_at_poses(_frames(), _drive().groundtruth(), {})[0]
    return PreparedMap(decode_map(encode_map(ndt)))


def _track() -> None:
    tracker, front_end = Tracker(_prepared_map().prepare(searchable=True)), FrontEnd()
    keypoint_weights(np.eye(4)[None], np.zeros((1, 3)), np.zeros((1, 3)), 1.0)
    tracker.observe(front_end.process(_frames()[0]).observation)  # with no pose, it searches
    for settings in ({"robot_model_type": "differential"}, {"refine": False}):
        tracker = Tracker(_prepared_map(), TrackerParameters.create(**settings))
        tracker.observe(front_end.process(_frames()[0]).observation)
        for offset in (0.0, 20.0):  # with keypoints in sight, and without
            tracker.set_pose(translation([offset, 0, 0]) @ _drive().poses[0])
            for frame in (*_frames()[:2], _elsewhere()):
                tracker.observe(front_end.process(frame).observation)
    for drive in _mishaps():
        wheeled = {"robot_model_type": "differential"}
        localize(drive.frames(), _prepared_map().ndt, wheeled, drive.poses[0] @ MOUNT)
    _find_movers()
    _handle_messages()
    move_each(np.eye(4)[None].copy(), np.arange(1), np.zeros((1, 6)))


def _handle_messages() -> None:
    """What the nodes do with poses, and with a map that is larger than the simulated one."""
    checked_pose(np.eye(4), "a pose")
    table = VoxelTable(1.0)
    for count in (10, 10_000):
        table.insert(np.arange(3.0 * count).reshape(-1, 3))
    interpolate(pose_from_row(pose_to_row(np.eye(4))), np.eye(4), 0.5)


def _find_movers() -> None:
    nearest_to_each(nearest_index(np.zeros((1, 3)), 1.0), np.zeros((1, 3)))


def _search() -> None:
    localizer, views = (
        OneShotLocalizer(_prepared_map().ndt),
        [FrontEnd().view(f).fine for f in _frames()],
    )
    localizer.localize(points_of(_frames()[0].data, ViewParameters()).astype(np.float32))
    poses = [pose @ MOUNT for pose in _drive().poses]
    localizer.localize_turn(views, poses, T_base_sensor=MOUNT, base_height=0.0)
    _find_movers()
    _handle_messages()
    places = PlaceDatabase()
    places.add(views[0])
    places.query(views[-1])


def _register() -> None:
    source, target = (points_of(frame.data, ViewParameters()) for frame in _frames()[:2])
    for method in METHODS:
        register(source, target, method)
        register(source.astype(np.float32), target, method, paper=True, sign_rule="mean")
    register(source + 5.0, target[: len(target) // 3])  # needs every pass, and has no viewpoint
    _handle_messages()


REHEARSALS = {
    "frames": _process_frames,
    "mapping": _map,
    "tracking": _track,
    "search": _search,
    "registration": _register,
}
