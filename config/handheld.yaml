# For a camera that moves freely, as in most TUM recordings.
/**/iron_mcl:
  ros__parameters:
    robot_model_type: 6dof
