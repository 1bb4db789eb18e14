import numpy as np
import pytest
from helpers import is_near, simulated_view

from ndt_loc import NdtMap
from ndt_loc.geometry.transforms import inverse, moved

pytestmark = pytest.mark.live
SUCCEEDED, CANCELED, ABORTED = 4, 5, 6


class Client:
    def __init__(self, ros):
        from rclpy.action import ActionClient
        from std_msgs.msg import Header

        from ndt_loc.nodes.common import conversions
        from ndt_loc_interfaces.action import Register

        (source, T_source), (target, T_target) = (
            simulated_view(2.3, 2.6, 0.6),
            simulated_view(2.5, 2.3, 0.8),
        )
        self.truth, self.ros, self.kind = inverse(T_target) @ T_source, ros, Register
        self.target_map = conversions.map_message(
            NdtMap.from_points(target, viewpoint=(0, 0, 0)), Header()
        )
        self.matrix_of, self.feedback = conversions.matrix_of, []
        self.usual = {
            "source_cloud": conversions.cloud_message(source, Header()),
            "target_cloud": conversions.cloud_message(target, Header()),
            "guess": conversions.transform_message(moved(self.truth, np.full(6, 0.04))),
        }
        self.action = ActionClient(ros.node, Register, "register")
        ros.until(lambda: self.action.server_is_ready())

    def send(self, without="", **fields):
        usual = {name: value for name, value in self.usual.items() if name != without}
        sent = self.action.send_goal_async(
            self.kind.Goal(**usual | fields), lambda m: self.feedback.append(m.feedback)
        )
        self.ros.until(lambda: sent.done())
        return sent.result()

    def outcome(self, handle):
        answer = handle.get_result_async()
        self.ros.until(lambda: answer.done())
        return answer.result().status, answer.result().result


def test_every_method_and_bad_goals(ros):
    from geometry_msgs.msg import Quaternion, Transform

    ros.host("registration_server")
    client = Client(ros)
    for goal, cause in [
        ({"method": "icp"}, "unknown method"),
        ({"without": "source_cloud"}, "source_cloud or source_map"),
        ({"guess": Transform(rotation=Quaternion(w=0.0))}, "quaternion"),
        (
            {"without": "target_cloud", "target_map": type(client.target_map)(data=b"junk")},
            "not an ndt_loc map",
        ),
    ]:
        status, result = client.outcome(client.send(**goal))
        assert status == ABORTED and not result.success and cause in result.reason

    goals = [{"method": method} for method in ("iron", "d2d", "p2d", "I-NDT", "oriented")]
    for goal in [*goals, {"without": "target_cloud", "target_map": client.target_map}]:
        client.feedback.clear()
        status, result = client.outcome(client.send(**goal))
        assert status == SUCCEEDED and result.success, goal
        assert is_near(client.matrix_of(result.transform), client.truth)
        assert len(client.feedback) > 1 and client.feedback[-1].iteration > 0


def test_cancelling_and_a_full_queue(ros):
    ros.start("registration_server", max_queued_goals=2, paper_scale=0.45)
    client = Client(ros)
    handles = [client.send(method="oriented") for _ in range(8)]
    for handle in reversed(handles):
        handle.cancel_goal_async()
    outcomes = [client.outcome(handle) for handle in handles]
    assert any(status == ABORTED and "busy" in result.reason for status, result in outcomes)
    assert sum(status == CANCELED for status, _ in outcomes) >= 2
    assert client.outcome(client.send(method="d2d"))[1].success


@pytest.mark.parametrize("by_signal", [False, True])
def test_open_goals_are_answered_when_the_server_stops(ros, by_signal):
    server = (ros.start if by_signal else ros.host)("registration_server", paper_scale=0.45)
    client = Client(ros)
    handles = [client.send(method="oriented") for _ in range(6)]
    if by_signal:
        answers = [handle.get_result_async() for handle in handles]
        server.terminate()
        ros.until(lambda: all(answer.done() for answer in answers))
        outcomes = [(answer.result().status, answer.result().result) for answer in answers]
        assert server.wait(60) == 0
    else:
        assert ros.change("registration_server", "DEACTIVATE", "CLEANUP")
        outcomes = [client.outcome(handle) for handle in [*handles, client.send()]]
        assert ros.change("registration_server", "CONFIGURE", "ACTIVATE")
        assert client.outcome(client.send(method="d2d"))[1].success
    assert outcomes[-1][0] == ABORTED
    assert all(status == SUCCEEDED or "deactivated" in result.reason for status, result in outcomes)
