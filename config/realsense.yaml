# camera:=realsense, for the realsense2_camera driver with a D400. Stereo depth is noisier far off.
/**/ndt_mapper:
  ros__parameters:
    input: depth
    min_range: 0.3
    max_range: 4.0
    range_noise: 0.004
/**/iron_mcl:
  ros__parameters:
    range_noise: 0.004
/**/one_shot_localizer:
  ros__parameters:
    range_noise: 0.004
