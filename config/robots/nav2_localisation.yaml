# A ground robot under Nav2, in a map that it saved before. This takes the place of AMCL:
#   ros2 launch learned_odom transfusion.launch.py config:=nav2_localisation.yaml prior_map:=map.ply
#   ros2 run nav2_map_server map_server --ros-args -p yaml_filename:=map.yaml
#   ros2 run nav2_lifecycle_manager lifecycle_manager --ros-args \
#     --params-file nav2_localisation.yaml -r __node:=lifecycle_manager_map
#   ros2 launch nav2_bringup navigation_launch.py
# To make the map, run the first with no prior_map, drive about, and call learned_odom/save_map.
# Turn the base's own TF off (`enable_odom_tf: false` for diff_drive_controller).
/**/inference_node:
  ros__parameters:
    # The frame that lies on the floor, which on some robots is base_link. With `planar` the floor
    # stays at zero in both `odom` and `map`, as the costmaps need.
    base_frame: base_footprint
    planar: true
    wheel_topic: diff_drive_controller/odom
    imu_rate_tf: true
    crop_box: [-0.35, -0.3, 0.0, 0.35, 0.3, 0.7]
    # For `save_map`: from what the robot cannot drive over, to what it can pass under.
    grid_heights: [0.1, 0.8]
    # Where the place repeats, give x y yaw of the dock here, or use RViz's "2D Pose Estimate".
    # initial_pose: [0.0, 0.0, 0.0]

lifecycle_manager_map:
  ros__parameters:
    autostart: true
    node_names: [map_server]
