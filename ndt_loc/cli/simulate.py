"""ndt-loc simulate."""

from argparse import Namespace

from ndt_loc.errors import InputError
from ndt_loc.io.clouds.formats import read_mesh
from ndt_loc.ros_setup.interfaces import require_ros
from ndt_loc.simulation import scenes
from ndt_loc.simulation.driven_robot import DrivenRobot
from ndt_loc.simulation.mesh_world import MeshWorld, mesh_of_solids
from ndt_loc.storage.files import about


def run(arguments: Namespace) -> int:
    mesh = read_mesh(arguments.world) if arguments.world else mesh_of_solids(scenes.flat())
    with about(arguments.world or "the simulated flat"):
        robot = DrivenRobot(MeshWorld(*mesh), arguments.seed)
    with about("--start"):
        robot.carry_to(*_planar_pose(arguments.start))
    robot.look(robot.pose)  # its kernels are loaded before the clock runs
    require_ros()
    from ndt_loc.nodes.host import spin_until_stopped
    from ndt_loc.ros_tools.player import ros_node
    from ndt_loc.ros_tools.simulator_node import Simulator

    with ros_node("simulated_robot", arguments.ros_args or []) as node:
        simulator = Simulator(node, robot, arguments.stamped)
        node.get_logger().info("the simulated robot obeys cmd_vel")
        spin_until_stopped(node)
        simulator.camera.stop()
    return 0


def _planar_pose(text: str) -> tuple[float, float, float]:
    try:
        x, y, yaw = map(float, text.replace(",", " ").split())
    except ValueError as error:
        raise InputError(f'it takes three numbers, "x y yaw", not {text!r}') from error
    return x, y, yaw
