"""Running every kernel once on simulated frames, so that none compiles on the first live one."""

from dataclasses import replace
from functools import cache

import numpy as np

from ndt_loc.evaluation import scenes
from ndt_loc.evaluation.simulator import MOUNT, Drive
from ndt_loc.geometry.transforms import planar_pose, translation
from ndt_loc.io.map_file import decode_map, encode_map
from ndt_loc.localization.one_shot import OneShotLocalizer
from ndt_loc.localization.prepared_map import PreparedMap
from ndt_loc.localization.tracker import Tracker
from ndt_loc.mapping.builder import MapBuilder
from ndt_loc.mapping.front_end import FrontEnd
from ndt_loc.ndt.frame import DepthImage, Frame
from ndt_loc.ndt.views import ViewParameters, points_of
from ndt_loc.registration.methods import METHODS, register

_POSES = [(2.0 + 0.05 * i, 2.0, 0.6 + 0.1 * i) for i in range(3)]


@cache
def _drive() -> Drive:
    return Drive(scenes.building([[1]]), [planar_pose(*pose) for pose in _POSES], width=200)


@cache
def _frames() -> list[Frame]:
    return list(_drive().frames())


@cache
def warm_up_mapping(mapping: bool = True) -> None:
    frame = _frames()[0]
    assert isinstance(depth := frame.data, DepthImage)
    points = depth.camera.back_project(depth.pixels, depth.unit)
    padded = np.zeros((len(points), 4), np.float32)
    metres = depth._replace(pixels=depth.pixels.astype(np.float32))
    for data in (depth, metres, points, points.astype(np.float32), padded[:, :3]):
        FrontEnd(warn=lambda _: None).process(replace(frame, data=data))
    if mapping:
        _prepared_map()


@cache
def _prepared_map() -> PreparedMap:
    builder = MapBuilder(0.1)
    for frame, pose in zip(_frames(), _drive().poses, strict=True):
        builder.add_view(FrontEnd().view(frame), pose @ MOUNT)
    return PreparedMap(decode_map(encode_map(builder.map())))


@cache
def warm_up_tracking() -> None:
    tracker, front_end = Tracker(_prepared_map().prepare(searchable=True)), FrontEnd()
    for offset in (0.0, 20.0):  # with keypoints in sight, and without
        tracker.set_pose(translation([offset, 0, 0]) @ _drive().poses[0])
        for frame in _frames()[:2]:
            tracker.observe(front_end.process(frame)[1])
    view = front_end.view(_frames()[0])
    OneShotLocalizer(_prepared_map().ndt).localize(view, T_base_sensor=MOUNT, base_height=0.0)


@cache
def warm_up_registration() -> None:
    source, target = (points_of(frame.data, ViewParameters()) for frame in _frames()[:2])
    for method in METHODS:
        register(source, target, method)
    register(source.astype(np.float32), target, paper=True)
    register(source + 5.0, target[: len(target) // 3])  # needs every pass, and has no viewpoint


def warm_up() -> None:
    warm_up_registration()
    warm_up_mapping()
    warm_up_tracking()


if __name__ == "__main__":
    warm_up()
