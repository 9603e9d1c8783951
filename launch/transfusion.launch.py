"""TransFusionOdom or another `model`, on live topics or on a recording with `bag:=PATH`."""

from pathlib import Path

from launch import LaunchContext, LaunchDescription  # type: ignore[attr-defined]
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

CONFIGS = Path(__file__).absolute().parent.parent / "config"
# Each of these is a parameter of the same name. Left empty, it comes from the config.
SETTINGS = {
    "lidar_topic": "The PointCloud2 topic. Empty: the only one.",
    "imu_topic": "The Imu topic. Empty: the only one.",
    "image_topic": "The Image topic. Empty: the only one.",
    "camera_info_topic": "Its CameraInfo topic.",
    "odom_topic": "The Odometry topic.",
    "imu_rate_odom_topic": "A topic for Odometry at the IMU's rate.",
    "base_frame": "The frame whose pose is estimated.",
    "odom_frame": "The fixed frame.",
    "lidar_pose": "'x y z roll pitch yaw' of the LiDAR on the base, in place of TF.",
    "imu_pose": "The same for the IMU.",
    "camera_pose": "The same for the camera's optical frame.",
    "camera_height": "The camera's height above the ground (m), for vift and selective.",
    "sensors": "The sensors to use, such as lidar,imu. Empty: all that are present.",
    "publish_odom_tf": "true or false. Turn it off when an EKF publishes that transform.",
    "invert_odom_tf": "true makes the base the parent in TF.",
    "model": "transfusion, dvlo, eliot, selective, vift, or an ONNX file.",
    "mode": "fused, network or geometric.",
    "device": "auto, cpu, cuda or tensorrt.",
    "bag": "A recording to replay, in one process. The launch ends when it does.",
    "out": "A folder for the result files.",
}
SWITCHES = {
    "composed": ("true", "Run the three nodes in one process."),
    "rviz": ("false", "Start RViz."),
    "use_sim_time": ("false", "Follow /clock."),
}


def nodes(context: LaunchContext) -> list[Node]:
    given = {name: LaunchConfiguration(name).perform(context) for name in ("config", *SETTINGS)}
    on = {name: LaunchConfiguration(name).perform(context).lower() == "true" for name in SWITCHES}
    clock = {"use_sim_time": on["use_sim_time"]}
    parameters = [{name: value for name, value in given.items() if value} | clock]
    executables = ["sync_node", "preprocess_node", "inference_node"]
    if on["composed"] or given["bag"]:
        executables = ["composed_nodes"]
    actions = [
        Node(
            package="learned_odom",
            executable=name,
            parameters=parameters,
            output="screen",
            on_exit=Shutdown(),
        )
        for name in executables
    ]
    if on["rviz"]:
        view = ["-d", str(CONFIGS / "learned_odom.rviz"), "-f", given["odom_frame"] or "odom"]
        actions.append(
            Node(package="rviz2", executable="rviz2", arguments=view, parameters=[clock])
        )
    return actions


def generate_launch_description() -> LaunchDescription:
    choices, config = ["true", "false", "True", "False"], str(CONFIGS / "transfusion.yaml")
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "config", default_value=config, description="A YAML file of settings."
            ),
            *(
                DeclareLaunchArgument(name, default_value="", description=text)
                for name, text in SETTINGS.items()
            ),
            *(
                DeclareLaunchArgument(
                    name, default_value=default, description=text, choices=choices
                )
                for name, (default, text) in SWITCHES.items()
            ),
            OpaqueFunction(function=nodes),
        ]
    )
