# Every setting, at its default. Copy the file, and keep the lines that you change.
/**:
  ros__parameters:
    # The version of this file format.
    format_version: 1
    # `dvlo`, `eliot`, `selective`, `transfusion`, `vift`, an installed model or an ONNX file.
    model: "transfusion"
    # `fused` uses the filter and the network. `geometric` has no network, `network` no filter.
    mode: "fused"
    # The sensors to use, such as `lidar,imu`. If empty, all that are present are used.
    sensors: ""
    # Where the network runs. `auto` uses CUDA if it works and is faster than the CPU.
    device: "auto"
    # For a ground robot: keep the base level and at zero height.
    planar: false
    # Align the odom frame's z axis with gravity, using the IMU, instead of with the first pose.
    level_odom: false
    # The number of CPU threads that a step uses.
    threads: 2
    # One robot's namespace in a fleet. It selects the topics and a parameter file's sections.
    namespace: ""
    # The PointCloud2 or LaserScan topic, or several as `a,b`. If empty, the only one is used.
    lidar_topic: ""
    # The IMU topic. If empty, the only one is used.
    imu_topic: ""
    # The accelerometer's topic, if `imu_topic` has only the gyro. If empty, it is detected.
    accel_topic: ""
    # The image topic. If empty, the only one is used.
    image_topic: ""
    # The CameraInfo topic. If empty, it is `camera_info` beside the image topic.
    camera_info_topic: ""
    # The registered depth topic, for a model that takes depth. If empty, the only one is used.
    depth_topic: ""
    # The topic of the wheels' Odometry or twist. If empty, the wheels are not used.
    wheel_topic: ""
    # The frame to track. If empty, it is `base_link` if TF has that, or else the LiDAR's frame.
    base_frame: ""
    # Overrides the base-to-LiDAR TF: `x y z roll pitch yaw` (m, rad) or `x y z qx qy qz qw`.
    lidar_pose: ""
    # Overrides the base-to-IMU TF, in the same form as `lidar_pose`.
    imu_pose: ""
    # Overrides the TF from the base to the camera's optical frame, in the form of `lidar_pose`.
    camera_pose: ""
    # The camera's height above ground (m), or 0 if unknown. It gives a camera model its scale.
    camera_height: 0.0
    # The unit of the points' x, y and z.
    point_unit: "auto"
    # Join messages that each hold only a part of the LiDAR's sweep into whole scans.
    join_partial_sweeps: true
    # Points nearer than this (m) are dropped. `auto` is 0.5, or as low as 0.1 in narrow spaces.
    min_range: "auto"
    # Points farther than this (m) are dropped.
    max_range: 150.0
    # Drops the robot's own points, in the base frame's box `xmin ymin zmin xmax ymax zmax` (m).
    crop_box: ""
    # The map's finest voxel size (m), rounded to a power of two. 0 fits it to each scan.
    voxel_size: 0.0
    # `auto` uses the time field, or else estimates the sweep. Use `none` for deskewed scans.
    point_times: "auto"
    # The spin direction, seen from above, of a LiDAR with no point times. `auto` estimates it.
    spin: "auto"
    # The azimuth at which a sweep begins (rad). It is used only if `spin` is set.
    spin_start: 3.1416
    # Where the stamp lies in a sweep that has no point times. `auto` finds it from the IMU.
    stamp_position: "auto"
    # The name of the points' time field. If empty, the usual names are tried.
    time_field: ""
    # The unit of the points' time field.
    time_unit: "auto"
    # A correction that is added to every beam's elevation angle (rad).
    beam_elevation: 0.0
    # Estimate and correct any elevation error that remains after `beam_elevation`.
    estimate_beam_elevation: true
    # The number of floats for each point in `.bin` scans. 0 detects it from the data.
    scan_columns: 0
    # The scan rate (Hz) to assume for a folder of scans that has no stamps.
    scan_rate: 10.0
    # For raw packets: the Ouster JSON or Velodyne YAML file, if it is not found or built in.
    lidar_metadata: ""
    # For raw packets: a model such as `VLP16` or `HDL64E_S3`. If empty, the packets name it.
    velodyne_model: ""
    # The accelerometer's unit.
    acceleration_unit: "auto"
    # The gyro's unit.
    gyro_unit: "auto"
    # The IMU channels to negate, from `ax,ay,az,wx,wy,wz`, or `none`. If empty, it is detected.
    imu_negated: ""
    # An offset that is added to the IMU's stamps (s).
    imu_time_offset: 0.0
    # Estimate and correct any offset that remains after `imu_time_offset`, up to 0.1 s.
    estimate_time_offset: true
    # A PLY or PCD map in which to localise the robot. The file is never changed.
    prior_map: ""
    # The rough start in `prior_map`, as `x y yaw` or like `lidar_pose`. Leave empty if unknown.
    initial_pose: ""
    # A saved map's grid is occupied where points lie between these heights above ground (m).
    grid_heights: [0.15, 1.5]
    # ROS: the name of the frame of `prior_map`.
    map_frame: "map"
    # ROS: the transform from `map_frame` is stamped this far in the future (s), as in AMCL.
    transform_tolerance: 1.0
    # ROS: the name of the fixed frame in which the odometry is published.
    odom_frame: "odom"
    # ROS: the topic on which Odometry is published for each scan.
    odom_topic: "odom"
    # ROS: if set, Odometry is also published on this topic at the IMU's rate.
    imu_rate_odom_topic: ""
    # ROS: publish TF at the IMU's rate too.
    imu_rate_tf: false
    # ROS: for how long (s) to keep publishing from the IMU alone, with no scans or wheels.
    max_outage: 10.0
    # ROS: publish TF from `odom_frame` to the base's tree. Turn it off if an EKF publishes it.
    publish_odom_tf: true
    # ROS: publish the base as the parent of `odom_frame`, if the base already has a TF parent.
    invert_odom_tf: false
    # ROS: the QoS reliability of the subscriptions. `auto` matches each publisher.
    reliability: "auto"
    # ROS: a scan this old (s) is dropped if a newer one waits. A gap this long is an outage.
    max_latency: 0.25
    # ROS: wait until the lifecycle node `learned_odom` is activated.
    lifecycle: false
    # ROS: where a node saves its state, to resume after a crash. `respawn` provides a default.
    resume_folder: ""
    # ROS: the file that the service `save_map` writes.
    map_file: "map.ply"
    # ROS: a recording to replay instead of subscribing to live topics.
    bag: ""
    # ROS: if set, the result files are written here. A `bag` defaults to `results/NAME`.
    out: ""
