# Nav2 for a small round robot whose only sensor is a depth camera that looks ahead. It turns towards
# its path before it drives, and never reverses but to recover, since it sees nothing behind.
# Change robot_radius in both costmaps, the speeds, and max_obstacle_height to the robot's height.
ndt_mapper:
  ros__parameters:
    base_frame_id: base_link
    odom_frame_id: odom
    max_obstacle_height: 1.0

iron_mcl:
  ros__parameters:
    robot_model_type: differential

bt_navigator:
  ros__parameters:
    global_frame: map
    robot_base_frame: base_link
    odom_topic: odom
    default_server_timeout: 500
    wait_for_service_timeout: 5000

planner_server:
  ros__parameters:
    expected_planner_frequency: 1.0
    planner_plugins: [GridBased]
    GridBased:
      plugin: nav2_navfn_planner::NavfnPlanner
      tolerance: 0.1
      allow_unknown: true

controller_server:
  ros__parameters:
    controller_frequency: 15.0
    costmap_update_timeout: 1.0
    failure_tolerance: 1.0
    enable_stamped_cmd_vel: false
    progress_checker_plugins: [progress_checker]
    goal_checker_plugins: [goal_checker]
    controller_plugins: [FollowPath]
    progress_checker:
      plugin: nav2_controller::SimpleProgressChecker
      required_movement_radius: 0.3
      movement_time_allowance: 15.0
    goal_checker:
      plugin: nav2_controller::SimpleGoalChecker
      xy_goal_tolerance: 0.12
      yaw_goal_tolerance: 0.2
    FollowPath:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 0.45
      lookahead_dist: 0.45
      min_approach_linear_velocity: 0.1
      rotate_to_heading_min_angle: 0.5
      rotate_to_heading_angular_vel: 0.9
      max_allowed_time_to_collision_up_to_carrot: 0.7
      transform_tolerance: 0.5

behavior_server:
  ros__parameters:
    enable_stamped_cmd_vel: false
    robot_base_frame: base_link
    transform_tolerance: 0.5
    behavior_plugins: [spin, backup, wait]
    spin:
      plugin: nav2_behaviors::Spin
    backup:
      plugin: nav2_behaviors::BackUp
    wait:
      plugin: nav2_behaviors::Wait

velocity_smoother:
  ros__parameters:
    enable_stamped_cmd_vel: false
    max_velocity: [0.5, 0.0, 1.0]
    min_velocity: [-0.2, 0.0, -1.0]

collision_monitor:
  ros__parameters:
    enable_stamped_cmd_vel: false
    base_frame_id: base_link
    odom_frame_id: odom
    cmd_vel_in_topic: cmd_vel_smoothed
    cmd_vel_out_topic: cmd_vel
    transform_tolerance: 0.3
    source_timeout: 1.0  # a dead camera stops the robot
    polygons: [approach]
    approach:
      type: circle
      radius: 0.21
      action_type: approach
      time_before_collision: 1.0
      min_points: 4
    observation_sources: [scan]
    scan:
      type: scan
      topic: scan

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      robot_base_frame: base_link
      robot_radius: 0.22
      rolling_window: true
      width: 3
      height: 3
      resolution: 0.05
      update_frequency: 5.0
      plugins: [obstacles, inflation]
      obstacles:
        plugin: nav2_costmap_2d::ObstacleLayer
        observation_sources: scan
        scan:
          topic: /scan
          data_type: LaserScan
          max_obstacle_height: 2.0
          clearing: true
          inf_is_valid: true
      inflation:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 0.75
        cost_scaling_factor: 3.0

global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      robot_base_frame: base_link
      robot_radius: 0.25
      track_unknown_space: true
      resolution: 0.05
      update_frequency: 1.0
      plugins: [static, obstacles, inflation]
      static:
        plugin: nav2_costmap_2d::StaticLayer
      obstacles:
        plugin: nav2_costmap_2d::ObstacleLayer
        observation_sources: scan
        scan:
          topic: /scan
          data_type: LaserScan
          max_obstacle_height: 2.0
          clearing: true
          inf_is_valid: true
      inflation:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 0.75
        cost_scaling_factor: 3.0
