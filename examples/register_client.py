"""Register two cloud files through the action: python register_client.py SOURCE TARGET

Start the server first: ros2 launch ndt_loc registration.launch.py
"""

import sys

import rclpy
from rclpy.action import ActionClient
from sensor_msgs.msg import PointCloud2, PointField

import ndt_loc
from ndt_loc_interfaces.action import Register


def read(path: str) -> PointCloud2:
    points = ndt_loc.read_cloud(path).astype("<f4")
    cloud = PointCloud2(height=1, width=len(points), point_step=12, row_step=points.nbytes)
    for i, name in enumerate("xyz"):
        cloud.fields.append(
            PointField(name=name, offset=4 * i, datatype=PointField.FLOAT32, count=1)
        )
    cloud.data.frombytes(points.tobytes())
    return cloud


rclpy.init()
node = rclpy.create_node("register_client")
client = ActionClient(node, Register, "register")
client.wait_for_server()

accepted = client.send_goal_async(
    Register.Goal(source_cloud=read(sys.argv[1]), target_cloud=read(sys.argv[2]))
)
rclpy.spin_until_future_complete(node, accepted)
answer = accepted.result().get_result_async()
rclpy.spin_until_future_complete(node, answer)

result = answer.result().result
print(result.transform if result.success else f"failed: {result.reason}")
