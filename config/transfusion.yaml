# Every setting, at its default. Copy the file, and keep the lines that you change.
/**:
  ros__parameters:
    # The version of this file format.
    format_version: 1
    # `dvlo`, `eliot`, `selective`, `transfusion`, `vift`, an installed model or an ONNX file.
    model: "transfusion"
    # `network` chains the network's motions with no filter. `geometric` uses no network.
    mode: "fused"
    # The sensors to use, such as `lidar,imu`. Empty: all that are present.
    sensors: ""
    # Where the network runs. `auto` takes CUDA where it works and is faster than the CPU.
    device: "auto"
    # For a ground robot: the base stays level, at zero height.
    planar: false
    # With an IMU, keep the odom frame's z axis up. Else it is the base's at the first scan.
    level_odom: false
    # CPU threads for a step.
    threads: 2
    # One robot of a fleet. It takes its own sections of a parameter file, and its own topics.
    namespace: ""
    # The PointCloud2 or LaserScan topic, or several as `a,b`. Empty: the only one.
    lidar_topic: ""
    # The IMU topic. Empty: the only one.
    imu_topic: ""
    # The accelerations, where `imu_topic` holds only the gyro. Empty: found by its name.
    accel_topic: ""
    # The image topic. Empty: the only one.
    image_topic: ""
    # The camera's calibration. Empty: `camera_info` beside the image topic.
    camera_info_topic: ""
    # Depth that is registered to the images, for a model that takes it. Empty: the only one.
    depth_topic: ""
    # The wheels' Odometry, or their twist. Empty: none.
    wheel_topic: ""
    # The frame whose pose is estimated. Empty: `base_link` if TF has it, else the LiDAR's.
    base_frame: ""
    # The LiDAR on the base: `x y z roll pitch yaw` (m, rad) or `x y z qx qy qz qw`. Empty: TF.
    lidar_pose: ""
    # The IMU on the base, in the same form. Empty: TF.
    imu_pose: ""
    # The camera's optical frame on the base, in the same form. Empty: TF.
    camera_pose: ""
    # The camera's height above the ground (m), for a camera model's scale. 0: unknown.
    camera_height: 0.0
    # The unit of the points' x, y and z.
    point_unit: "auto"
    # Join messages that each hold a part of a turn.
    join_partial_sweeps: true
    # Nearer points are dropped (m). `auto`: 0.5, and down to 0.1 where the space is narrow.
    min_range: "auto"
    # Farther points are dropped (m).
    max_range: 150.0
    # The robot's own body, whose points are dropped: `x y z` least, then greatest, on the base.
    crop_box: ""
    # The map's finest voxel (m), rounded to a power of two. 0: fitted to each scan.
    voxel_size: 0.0
    # `auto` takes the time field, else finds the sweep. `none` is for deskewed scans.
    point_times: "auto"
    # How a LiDAR with no point times turns, seen from above. `auto`: found on the way.
    spin: "auto"
    # The azimuth at which a sweep begins (rad), where `spin` is set.
    spin_start: 3.1416
    # Where the stamp lies in a sweep with no point times. `auto`: found with an IMU.
    stamp_position: "auto"
    # The name of the points' time field. Empty: a known name.
    time_field: ""
    # The unit of that field.
    time_unit: "auto"
    # An angle to add to every beam's elevation (rad).
    beam_elevation: 0.0
    # Estimate what is left of that error.
    estimate_beam_elevation: true
    # Floats a point in `.bin` scans. 0: found from the data.
    scan_columns: 0
    # Scans a second, where a folder of scans has no stamps.
    scan_rate: 10.0
    # For raw packets: an Ouster's JSON or a Velodyne's YAML file. Empty: found, or built in.
    lidar_metadata: ""
    # For raw packets: such as `VLP16` or `HDL64E_S3`. Empty: what the packets say.
    velodyne_model: ""
    # The accelerometer's unit.
    acceleration_unit: "auto"
    # The gyro's unit.
    gyro_unit: "auto"
    # Readings with the wrong sign, of `ax,ay,az,wx,wy,wz`, or `none`. Empty: found on the way.
    imu_negated: ""
    # Seconds to add to the IMU's stamps.
    imu_time_offset: 0.0
    # Estimate what is left of that offset, up to 0.1 s.
    estimate_time_offset: true
    # A PLY or PCD map in which to find the robot. It is only read. Empty: none.
    prior_map: ""
    # About where the base starts in that map: `x y yaw`, or as `lidar_pose`. Empty: anywhere.
    initial_pose: ""
    # What lies between these heights above the ground (m) is occupied in a saved map's grid.
    grid_heights: [0.15, 1.5]
    # ROS: the frame of `prior_map`.
    map_frame: "map"
    # ROS: TF from `map_frame` is dated this far ahead (s), as AMCL's is.
    transform_tolerance: 1.0
    # ROS: the fixed frame of the output.
    odom_frame: "odom"
    # ROS: the topic of the Odometry for each scan.
    odom_topic: "odom"
    # ROS: a topic for Odometry at the IMU's rate. Empty: none.
    imu_rate_odom_topic: ""
    # ROS: publish TF at the IMU's rate too.
    imu_rate_tf: false
    # ROS: for how long (s) the IMU alone carries the pose, with no scans and no wheels.
    max_outage: 10.0
    # ROS: publish TF from `odom_frame` to the base's tree. Turn it off when an EKF does.
    publish_odom_tf: true
    # ROS: make the base the parent in TF, for a base that already has one.
    invert_odom_tf: false
    # ROS: the QoS of the inputs. `auto` matches each publisher.
    reliability: "auto"
    # ROS: a scan this old (s) is dropped if a newer one waits. None for so long is an outage.
    max_latency: 0.25
    # ROS: wait to be activated through the managed node `learned_odom`.
    lifecycle: false
    # ROS: where a node keeps what it goes on from after a crash. `respawn` gives it one.
    resume_folder: ""
    # ROS: where the service `save_map` writes.
    map_file: "map.ply"
    # ROS: a recording to replay in place of live topics.
    bag: ""
    # ROS: a folder for the files that `run` writes. Empty: none, or `results/NAME` for a `bag`.
    out: ""
