"""Bags made from frames, in the ways that recorders make them."""

from contextlib import contextmanager

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ndt_loc.geometry.transforms import inverse, pose_to_row, translation
from ndt_loc.simulation.simulator import MOUNT

TF1, TF2 = "tf/msg/tfMessage", "tf2_msgs/msg/TFMessage"


class BagWriter:
    def __init__(self, writer, ros1):
        self.writer, self.ros1, self.connections = writer, ros1, {}
        self.store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
        if ros1:
            self.store.register(
                get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF1)
            )

    def make(self, kind, *values, **fields):
        return self.store.types[kind.replace("/", "/msg/")](*values, **fields)

    def write(self, topic, stamp, message):
        kind = message.__msgtype__
        if topic not in self.connections:
            self.connections[topic] = self.writer.add_connection(topic, kind, typestore=self.store)
        serialize = self.store.serialize_ros1 if self.ros1 else self.store.serialize_cdr
        self.writer.write(self.connections[topic], round(stamp * 1e9), serialize(message, kind))

    def header(self, stamp, frame):
        time = self.make("builtin_interfaces/Time", int(stamp), round(stamp % 1 * 1e9))
        return self.make("std_msgs/Header", *[0] * self.ros1, time, frame)

    def parts(self, T, position):
        row = pose_to_row(np.array(T))
        return self.make(position, *row[:3]), self.make("geometry_msgs/Quaternion", *row[3:])

    def tf(self, stamp, links, topic="/tf"):
        transforms = [
            self.make(
                "geometry_msgs/TransformStamped",
                self.header(stamp, parent),
                child,
                self.make("geometry_msgs/Transform", *self.parts(T, "geometry_msgs/Vector3")),
            )
            for parent, child, T in links
        ]
        self.write(topic, stamp, self.store.types[TF1 if self.ros1 else TF2](transforms))

    def odometry(self, topic, stamp, parent, child, T):
        pose = self.make("geometry_msgs/Pose", *self.parts(T, "geometry_msgs/Point"))
        zero = self.make("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
        twist = self.make("geometry_msgs/Twist", zero, zero)
        pose = self.make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
        twist = self.make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36))
        self.write(
            topic,
            stamp,
            self.make("nav_msgs/Odometry", self.header(stamp, parent), child, pose, twist),
        )

    def depth(self, folder, frame, frame_id):
        pixels, unit, c = frame.data
        metres = np.where(pixels > 0, pixels * unit, np.nan).astype("<f4")
        head, (height, width) = self.header(frame.stamp, frame_id), pixels.shape
        k = np.array([c.fx, 0, c.cx, 0, c.fy, c.cy, 0, 0, 1.0])
        roi = self.make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        matrices = np.zeros(5), k, np.eye(3).ravel(), np.zeros(12)
        info = self.make(
            "sensor_msgs/CameraInfo", head, height, width, "plumb_bob", *matrices, 0, 0, roi
        )
        image = self.make(
            "sensor_msgs/Image",
            head,
            height,
            width,
            "32FC1",
            0,
            4 * width,
            metres.view("u1").ravel(),
        )
        self.write(f"{folder}/camera_info", frame.stamp, info)
        self.write(f"{folder}/image", frame.stamp, image)

    def cloud(self, topic, frame, frame_id):
        points = frame.data.camera.back_project(frame.data.pixels, frame.data.unit, 3).astype("<f4")
        fields = [
            self.make("sensor_msgs/PointField", name, 4 * i, 7, 1) for i, name in enumerate("xyz")
        ]
        layout = (
            1,
            len(points),
            fields,
            False,
            12,
            12 * len(points),
            points.view("u1").ravel(),
            True,
        )
        self.write(
            topic,
            frame.stamp,
            self.make("sensor_msgs/PointCloud2", self.header(frame.stamp, frame_id), *layout),
        )


@contextmanager
def writing(path, kind):
    """`kind` is ros1, bz2, lz4, sqlite3 or mcap."""
    ros1 = kind not in ("sqlite3", "mcap")
    if ros1:
        writer = rosbag1.Writer(path)
        if kind != "ros1":
            writer.set_compression(writer.CompressionFormat[kind.upper()])
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[kind.upper()])
    with writer:
        yield BagWriter(writer, ros1)


def write_pioneer_bag(path, frames, captured, kind="ros1"):
    """As TUM's: leading slashes, the old tf type, no /tf_static, and two parents for the camera."""
    T_base_laser, T_kinect_camera = translation([0.1, 0, 0.2]), translation([0.01, 0.02, 0.03])
    T_camera_optical = translation([0, -0.045, 0]) @ MOUNT
    with writing(path, kind) as bag:
        for frame in frames:
            mount = MOUNT if np.allclose(frame.T_base_sensor, np.eye(4)) else frame.T_base_sensor
            T_odom_base = frame.T_odom_base @ frame.T_base_sensor @ inverse(mount)
            links = [
                ("/odom", "/base_link", T_odom_base),
                ("/base_link", "/laser", T_base_laser),
                (
                    "/laser",
                    "/openni_camera",
                    inverse(T_base_laser) @ mount @ inverse(T_camera_optical),
                ),
                ("/openni_camera", "/openni_rgb_frame", translation([0, -0.045, 0])),
                ("/openni_rgb_frame", "/openni_rgb_optical_frame", MOUNT),
                ("/kinect", "/openni_camera", T_kinect_camera),
            ]
            if (T := captured.at(frame.stamp)) is not None:
                links.append(("/world", "/kinect", T @ inverse(T_kinect_camera @ T_camera_optical)))
            bag.tf(frame.stamp, links)
            bag.odometry("/pose", frame.stamp, "/odom", "/base_link", T_odom_base)
            bag.depth("/camera/depth", frame, "/openni_rgb_optical_frame")
    return path


def write_cloud_bag(path, frames, kind="mcap", topics=("/points",)):
    """Odometry is on its topic only."""
    with writing(path, kind) as bag:
        bag.tf(frames[0].stamp, [("base_link", "optical", frames[0].T_base_sensor)], "/tf_static")
        for frame in frames:
            bag.odometry("/odom", frame.stamp, "odom", "base_link", frame.T_odom_base)
            for topic in topics:
                bag.cloud(topic, frame, "optical")
    return path
