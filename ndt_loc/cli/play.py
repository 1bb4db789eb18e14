"""ndt-loc play."""

import itertools
import sys
import threading
from argparse import Namespace

from ndt_loc.cli.inputs import frames_of, open_recording
from ndt_loc.ndt.frame import DepthImage
from ndt_loc.ros_setup.interfaces import require_ros

_PATIENCE = 600.0  # seconds; a node's first start includes compiling


def run(arguments: Namespace) -> int:
    recording = open_recording(arguments)
    require_ros()
    from ndt_loc.ros_tools.player import Player, ros_node

    with ros_node("ndt_loc_player", arguments.ros_args or []) as node:
        frames = iter(frames_of(recording, arguments, "playing"))
        first = next(frames)
        clouds = arguments.clouds or not isinstance(first.data, DepthImage)
        player = Player(node, clouds, arguments.best_effort)
        # Finding a bag's motion capture takes a pass over all of it, so it is done on the side.
        threading.Thread(
            target=lambda: player.offer_groundtruth(recording.groundtruth()), daemon=True
        ).start()
        if not arguments.no_wait:
            print("waiting for a subscriber (--no-wait skips this)", file=sys.stderr)
            player.wait_for_listeners(first, arguments.wait_for, _PATIENCE)
        player.play(itertools.chain([first], frames), arguments.rate)
        while arguments.loop:
            player.play(frames_of(recording, arguments, "playing"), arguments.rate)
    return 0
