"""What the mapper shows of its drive: its state, its pose, its path and the loops it has closed."""

from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from ndt_loc.geometry.types import Array
from ndt_loc.mapping.mapper import ADRIFT, Mapper
from ndt_loc.motion.repeats import FROZEN
from ndt_loc.nodes.common.conversions import pose_message
from ndt_loc.nodes.common.managed import ManagedNode
from ndt_loc.nodes.common.markers import point_list
from ndt_loc.nodes.common.status_topic import MAPPING, StatusTopic

SEARCHING = "looking for the robot in the saved map, before adding to it"
_MOST_POSES = 2000
_LOOP_COLOUR = 0.85, 0.1, 0.85


class MappingDisplay:
    def __init__(self, node: ManagedNode, map_name: Callable[[], str]) -> None:
        self._status = StatusTopic(node, map_name)
        self._pose = node.advertise(PoseStamped, "mapping_pose", 1)
        self._path = node.advertise(Path, "path", 1)
        self._loops = node.advertise(MarkerArray, "loop_markers", 1)
        self._header: Header | None = None

    def show_frame(
        self, mapper: Mapper, T_map_base: Array | None, header: Header, wheeled: bool
    ) -> None:
        self._header, self._wheeled = header, wheeled
        if T_map_base is None:
            self._status.say("initializing", SEARCHING)
        else:
            self._status.say(
                "degraded" if mapper.trouble in (FROZEN, ADRIFT) else MAPPING, mapper.trouble
            )
        loops = mapper.atlas.loops
        self._status.draw(T_map_base, header, f"({loops} loops)" if loops else "", wheeled)
        if T_map_base is not None and self._pose.get_subscription_count():
            self._pose.publish(PoseStamped(header=header, pose=pose_message(T_map_base)))

    def show_silence(self) -> None:
        if self._status.state == MAPPING:
            self._status.say("degraded", "no frames are used, so odometry alone carries the pose")

    def show_drive(self, mapper: Mapper) -> None:
        """It may have to wait for the graph, so keep it off the frames' thread."""
        header, self._header = self._header, None
        if header and (self._path.get_subscription_count() or self._loops.get_subscription_count()):
            poses, loops = mapper.overview()
            shown = poses[:: len(poses) // _MOST_POSES + 1]
            self._path.publish(
                Path(
                    header=header,
                    poses=[PoseStamped(header=header, pose=pose_message(T)) for T in shown],
                )
            )
            ends: Array = np.array(loops).reshape(-1, 3)
            size = 0.02 if self._wheeled else 0.005
            lines = point_list(Marker.LINE_LIST, "loops", ends, header, size, _LOOP_COLOUR)
            dots = point_list(Marker.SPHERE_LIST, "ends", ends, header, 7 * size, _LOOP_COLOUR)
            self._loops.publish(MarkerArray(markers=[lines, dots]))
