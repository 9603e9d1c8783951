# An EKF that fuses this odometry with the wheels, and owns the TF from `odom`:
#   ros2 launch learned_odom transfusion.launch.py config:=robot_localization.yaml
#   ros2 run robot_localization ekf_node --ros-args --params-file robot_localization.yaml
# Turn the base's own TF off (`enable_odom_tf: false` for diff_drive_controller).
/**/inference_node:
  ros__parameters:
    # The same frame as the EKF's base_link_frame.
    base_frame: base_footprint
    publish_odom_tf: false
    level_odom: true

ekf_filter_node:
  ros__parameters:
    frequency: 50.0
    # Under Nav2, set this and our `planar`, so that the floor stays at zero for the costmaps.
    two_d_mode: false
    publish_tf: true
    odom_frame: odom
    # The EKF becomes this frame's parent, so it must be the root of the robot's own tree. With no
    # base_footprint above it, that is base_link.
    base_link_frame: base_footprint
    world_frame: odom
    # A pose is stamped mid-sweep, so it arrives after newer data of other sensors.
    smooth_lagged_data: true
    history_length: 1.0

    # The twist is fused, since the covariance of the position and the heading grows without bound.
    # Roll and pitch are held by gravity. All this already holds the IMU's information, so do not
    # fuse the same IMU again.
    odom0: odom
    odom0_config: [false, false, false,
                   true, true, false,
                   true, true, true,
                   true, true, true,
                   false, false, false]
    odom0_queue_size: 10

    # With no input, the EKF holds its last velocity for ever. The wheels stop it when the robot
    # stops, so they go here, and not into our `wheel_topic`. Give all six a variance in the driver
    # (`twist_covariance_diagonal`), since the EKF takes a zero for certainty.
    odom1: diff_drive_controller/odom
    odom1_config: [false, false, false,
                   false, false, false,
                   true, true, true,
                   true, true, true,
                   false, false, false]
    odom1_queue_size: 10
