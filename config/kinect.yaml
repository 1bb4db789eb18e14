# camera:=kinect, for the kinect_ros2 driver. It publishes no tf: give the pose of its optical
# frame, kinect_depth, in your URDF or as `mount`.
/**/ndt_mapper:
  ros__parameters:
    input: depth
    min_range: 0.45
    max_range: 4.5
