# For a wheeled robot. docs/parameters.md lists every parameter; these are the usual ones to change.
/**/ndt_mapper:
  ros__parameters:
    base_frame_id: base_link
    odom_frame_id: odom
    cell_size: 0.1

/**/iron_mcl:
  ros__parameters:
    robot_model_type: differential
    alpha1: 0.2
    alpha2: 0.2
    alpha3: 0.2
    alpha4: 0.2
    update_min_d: 0.02
    update_min_a: 0.02
    transform_tolerance: 1.0

/**/one_shot_localizer:
  ros__parameters:
    level_base: true
