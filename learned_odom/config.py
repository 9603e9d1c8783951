"""The one home of every setting. YAML, `--set`, ROS parameters and the reference derive from it."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import yaml
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    WrapValidator,
    field_validator,
)

from learned_odom.parameter_files import own_values
from learned_odom.settings import (
    SensorList,
    Settings,
    build_settings,
    listed,
)

DEFAULT_MODEL = "transfusion"
# m: the least and the greatest that `min_range: auto` comes to.
AUTO_MIN_RANGES = (0.1, 0.5)
# Every ROS node has these, so a parameter file may too.
ROS_OWN_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


def _checked_pose(pose: tuple[float, ...]) -> tuple[float, ...]:
    if len(pose) not in (0, 6, 7):
        raise ValueError("give x y z roll pitch yaw, or x y z qx qy qz qw")
    if len(pose) == 7 and abs(math.hypot(*pose[3:]) - 1.0) > 0.02:
        raise ValueError("the quaternion qx qy qz qw must have length 1")
    if math.hypot(*pose[:3]) > 100.0:
        raise ValueError("the position must be in metres, and within 100 m of the base")
    return pose


def _checked_place(pose: tuple[float, ...]) -> tuple[float, ...]:
    if len(pose) not in (0, 3, 6, 7):
        raise ValueError("give x y yaw, x y z roll pitch yaw, or x y z qx qy qz qw")
    if len(pose) == 7:
        _checked_pose((0, 0, 0, *pose[3:]))
    return pose


def _checked_band(band: tuple[float, ...]) -> tuple[float, ...]:
    if len(band) != 2 or not 0 < band[0] < band[1]:
        raise ValueError("give the least height, which is above 0, and then the greatest")
    return band


def _checked_box(box: tuple[float, ...]) -> tuple[float, ...]:
    if box and (len(box) != 6 or any(box[i] >= box[i + 3] for i in range(3))):
        raise ValueError("give the least x y z, and then the greatest")
    return box


def _checked_range(value: Any, parse: Callable[[Any], Any]) -> Any:
    """One error, in place of one for each of the two types."""
    with suppress(ValidationError):
        if (parsed := parse(value)) == "auto" or parsed >= 0:
            return parsed
    raise ValueError("give auto, or metres that are not negative")


def _comma_separated(value: Any) -> Any:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else value


_Band = Annotated[tuple[float, ...], BeforeValidator(listed), AfterValidator(_checked_band)]
_Box = Annotated[tuple[float, ...], BeforeValidator(listed), AfterValidator(_checked_box)]
_Pose = Annotated[tuple[float, ...], BeforeValidator(listed), AfterValidator(_checked_pose)]
_Place = Annotated[tuple[float, ...], BeforeValidator(listed), AfterValidator(_checked_place)]
ImuChannel = Literal["ax", "ay", "az", "wx", "wy", "wz", "none"]
IMU_CHANNELS = get_args(ImuChannel)[:6]
_Frame = Annotated[str, AfterValidator(lambda name: name.lstrip("/"))]


class Config(Settings):
    """Every setting has a default that suits most robots."""

    format_version: Literal[1] = 1
    """The version of this file format."""
    model: str = DEFAULT_MODEL
    """`dvlo`, `eliot`, `selective`, `transfusion`, `vift`, an installed model or an ONNX file."""
    mode: Literal["fused", "network", "geometric"] = "fused"
    """`fused` uses the filter and the network. `geometric` has no network, `network` no filter."""
    sensors: SensorList = ()
    """The sensors to use, such as `lidar,imu`. If empty, all that are present are used."""
    device: Literal["auto", "cpu", "cuda", "tensorrt"] = "auto"
    """Where the network runs. `auto` uses CUDA if it works and is faster than the CPU."""
    planar: bool = False
    """For a ground robot: keep the base level and at zero height."""
    level_odom: bool = False
    """Align the odom frame's z axis with gravity, using the IMU, instead of with the first pose."""
    threads: int = Field(default=2, ge=1, le=256)
    """The number of CPU threads that a step uses."""

    namespace: Annotated[str, AfterValidator(lambda name: name.strip("/"))] = ""
    """One robot's namespace in a fleet. It selects the topics and a parameter file's sections."""
    lidar_topic: Annotated[str, BeforeValidator(_comma_separated)] = ""
    """The PointCloud2 or LaserScan topic, or several as `a,b`. If empty, the only one is used."""
    imu_topic: str = ""
    """The IMU topic. If empty, the only one is used."""
    accel_topic: str = ""
    """The accelerometer's topic, if `imu_topic` has only the gyro. If empty, it is detected."""
    image_topic: str = ""
    """The image topic. If empty, the only one is used."""
    camera_info_topic: str = ""
    """The CameraInfo topic. If empty, it is `camera_info` beside the image topic."""
    depth_topic: str = ""
    """The registered depth topic, for a model that takes depth. If empty, the only one is used."""
    wheel_topic: str = ""
    """The topic of the wheels' Odometry or twist. If empty, the wheels are not used."""
    base_frame: _Frame = ""
    """The frame to track. If empty, it is `base_link` if TF has that, or else the LiDAR's frame."""
    lidar_pose: _Pose = ()
    """Overrides the base-to-LiDAR TF: `x y z roll pitch yaw` (m, rad) or `x y z qx qy qz qw`."""
    imu_pose: _Pose = ()
    """Overrides the base-to-IMU TF, in the same form as `lidar_pose`."""
    camera_pose: _Pose = ()
    """Overrides the TF from the base to the camera's optical frame, in the form of `lidar_pose`."""
    camera_height: float = Field(default=0.0, ge=0.0, le=100.0)
    """The camera's height above ground (m), or 0 if unknown. It gives a camera model its scale."""

    point_unit: Literal["auto", "m", "cm", "mm"] = "auto"
    """The unit of the points' x, y and z."""
    join_partial_sweeps: bool = True
    """Join messages that each hold only a part of the LiDAR's sweep into whole scans."""
    min_range: Annotated[float | Literal["auto"], WrapValidator(_checked_range)] = "auto"
    """Points nearer than this (m) are dropped. `auto` is 0.5, or as low as 0.1 in narrow spaces."""
    max_range: float = Field(default=150.0, gt=0.0, le=2000.0, validate_default=True)
    """Points farther than this (m) are dropped."""
    crop_box: _Box = ()
    """Drops the robot's own points, in the base frame's box `xmin ymin zmin xmax ymax zmax` (m)."""
    voxel_size: float = Field(default=0.0, ge=0.0, le=10.0)
    """The map's finest voxel size (m), rounded to a power of two. 0 fits it to each scan."""
    point_times: Literal["auto", "field", "none"] = "auto"
    """`auto` uses the time field, or else estimates the sweep. Use `none` for deskewed scans."""
    spin: Literal["auto", "clockwise", "counterclockwise"] = "auto"
    """The spin direction, seen from above, of a LiDAR with no point times. `auto` estimates it."""
    spin_start: float = Field(default=3.1416, ge=-6.3, le=6.3)
    """The azimuth at which a sweep begins (rad). It is used only if `spin` is set."""
    stamp_position: Literal["auto", "start", "middle", "end"] = "auto"
    """Where the stamp lies in a sweep that has no point times. `auto` finds it from the IMU."""
    time_field: str = ""
    """The name of the points' time field. If empty, the usual names are tried."""
    time_unit: Literal["auto", "s", "ms", "us", "ns"] = "auto"
    """The unit of the points' time field."""
    beam_elevation: float = Field(default=0.0, ge=-0.1, le=0.1)
    """A correction that is added to every beam's elevation angle (rad)."""
    estimate_beam_elevation: bool = True
    """Estimate and correct any elevation error that remains after `beam_elevation`."""
    scan_columns: int = Field(default=0, ge=0, le=16)
    """The number of floats for each point in `.bin` scans. 0 detects it from the data."""
    scan_rate: float = Field(default=10.0, gt=0.0, le=1000.0)
    """The scan rate (Hz) to assume for a folder of scans that has no stamps."""
    lidar_metadata: str = ""
    """For raw packets: the Ouster JSON or Velodyne YAML file, if it is not found or built in."""
    velodyne_model: str = ""
    """For raw packets: a model such as `VLP16` or `HDL64E_S3`. If empty, the packets name it."""
    acceleration_unit: Literal["auto", "m/s2", "g"] = "auto"
    """The accelerometer's unit."""
    gyro_unit: Literal["auto", "rad/s", "deg/s"] = "auto"
    """The gyro's unit."""
    imu_negated: Annotated[tuple[ImuChannel, ...], BeforeValidator(listed)] = ()
    """The IMU channels to negate, from `ax,ay,az,wx,wy,wz`, or `none`. If empty, it is detected."""
    imu_time_offset: float = 0.0
    """An offset that is added to the IMU's stamps (s)."""
    estimate_time_offset: bool = True
    """Estimate and correct any offset that remains after `imu_time_offset`, up to 0.1 s."""

    prior_map: str = ""
    """A PLY or PCD map in which to localise the robot. The file is never changed."""
    initial_pose: _Place = ()
    """The rough start in `prior_map`, as `x y yaw` or like `lidar_pose`. Leave empty if unknown."""
    grid_heights: _Band = (0.15, 1.5)
    """A saved map's grid is occupied where points lie between these heights above ground (m)."""
    map_frame: _Frame = Field(default="map", min_length=1)
    """ROS: the name of the frame of `prior_map`."""
    transform_tolerance: float = Field(default=1.0, ge=0.0, le=60.0)
    """ROS: the transform from `map_frame` is stamped this far in the future (s), as in AMCL."""

    odom_frame: _Frame = Field(default="odom", min_length=1, validate_default=True)
    """ROS: the name of the fixed frame in which the odometry is published."""
    odom_topic: str = Field(default="odom", min_length=1)
    """ROS: the topic on which Odometry is published for each scan."""
    imu_rate_odom_topic: str = ""
    """ROS: if set, Odometry is also published on this topic at the IMU's rate."""
    imu_rate_tf: bool = False
    """ROS: publish TF at the IMU's rate too."""
    max_outage: float = Field(default=10.0, gt=0.0)
    """ROS: for how long (s) to keep publishing from the IMU alone, with no scans or wheels."""
    publish_odom_tf: bool = True
    """ROS: publish TF from `odom_frame` to the base's tree. Turn it off if an EKF publishes it."""
    invert_odom_tf: bool = False
    """ROS: publish the base as the parent of `odom_frame`, if the base already has a TF parent."""
    reliability: Literal["auto", "reliable", "best_effort"] = "auto"
    """ROS: the QoS reliability of the subscriptions. `auto` matches each publisher."""
    max_latency: float = Field(default=0.25, gt=0.0)
    """ROS: a scan this old (s) is dropped if a newer one waits. A gap this long is an outage."""
    lifecycle: bool = False
    """ROS: wait until the lifecycle node `learned_odom` is activated."""
    resume_folder: str = ""
    """ROS: where a node saves its state, to resume after a crash. `respawn` provides a default."""
    map_file: str = Field(default="map.ply", min_length=1)
    """ROS: the file that the service `save_map` writes."""
    bag: str = ""
    """ROS: a recording to replay instead of subscribing to live topics."""
    out: str = ""
    """ROS: if set, the result files are written here. A `bag` defaults to `results/NAME`."""

    @field_validator("max_range")
    @classmethod
    def _beyond_min_range(cls, value: float, info: ValidationInfo) -> float:
        nearest = info.data.get("min_range", 0.0)
        if value <= (AUTO_MIN_RANGES[1] if nearest == "auto" else nearest):
            raise ValueError("it must be above min_range")
        return value

    @field_validator("odom_frame")
    @classmethod
    def _apart_from_the_map(cls, value: str, info: ValidationInfo) -> str:
        if info.data.get("prior_map") and value == info.data.get("map_frame"):
            raise ValueError("with a prior_map it must differ from map_frame")
        return value

    @field_validator("sensors")
    @classmethod
    def _with_a_view(cls, value: tuple[str, ...]) -> tuple[str, ...]:
        if value and set(value) <= {"imu", "wheels"}:
            raise ValueError("every model needs `lidar` or `camera`")
        return value

    @property
    def lidar_topics(self) -> list[str]:
        names = (name.strip(" '\"") for name in self.lidar_topic.strip("[]").split(","))
        return list(dict.fromkeys(filter(None, names)))

    @property
    def extrapolates(self) -> bool:
        return bool(self.imu_rate_odom_topic or self.imu_rate_tf)

    def uses(self, sensor: str) -> bool:
        """Depth comes with the camera's images."""
        named = {*self.sensors, *["camera"] * ("depth" in self.sensors)}
        return not named or sensor in named

    def to_yaml(self) -> str:
        return yaml.safe_dump(self.model_dump(mode="json"), sort_keys=False, allow_unicode=True)


def read_config_values(path: Path, namespace: str = "") -> dict[str, Any]:
    """The values in a plain YAML file or in a ROS parameter file."""
    return settings_among(own_values(path, namespace))


def settings_among(values: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: value
        for key, value in values.items()
        if not key.startswith(ROS_OWN_PARAMETERS)
        and (value is not None or key not in Config.model_fields)
    }


def load_config(
    path: str | Path | None = None, overrides: Mapping[str, Any] | None = None
) -> Config:
    """The defaults, then a YAML or ROS parameter file, then `overrides`. Raises `ConfigError`."""
    given = dict(overrides or {})
    namespace = str(given.get("namespace", ""))
    values = read_config_values(Path(path).expanduser(), namespace) if path else {}
    return build_settings(Config, values | given)
