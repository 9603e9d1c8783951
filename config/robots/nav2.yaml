# A wheeled robot under Nav2. This odometry owns `odom` and its TF, and the wheels feed it:
#   ros2 launch learned_odom transfusion.launch.py config:=nav2.yaml respawn:=true
#   ros2 run nav2_lifecycle_manager lifecycle_manager --ros-args --params-file nav2.yaml \
#     -r __node:=lifecycle_manager_odometry
# Turn the base's own TF off (`enable_odom_tf: false` for diff_drive_controller).
/**/inference_node:
  ros__parameters:
    # The costmaps keep the points between two heights in `odom`, so the floor must stay at zero
    # there. Name the frame that lies on the floor, which on some robots is base_link.
    base_frame: base_footprint
    planar: true
    wheel_topic: diff_drive_controller/odom
    # The controller then sees a pose that is milliseconds old, and not a scan's age.
    imu_rate_tf: true
    crop_box: [-0.35, -0.3, 0.0, 0.35, 0.3, 0.7]
    lifecycle: true

# A manager of its own: when one of a manager's servers dies, it cleans up all the others, and that
# would put the robot back at the origin.
lifecycle_manager_odometry:
  ros__parameters:
    autostart: true
    node_names: [learned_odom]
    # The node has no bond. After a respawn it returns to its last state by itself.
    bond_timeout: 0.0
