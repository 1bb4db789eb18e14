# camera:=xtion, for the openni2_camera driver.
/**/ndt_mapper:
  ros__parameters:
    input: depth
    min_range: 0.4
    max_range: 4.5
