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
    """`network` chains the network's motions with no filter. `geometric` uses no network."""
    sensors: SensorList = ()
    """The sensors to use, such as `lidar,imu`. Empty: all that are present."""
    device: Literal["auto", "cpu", "cuda", "tensorrt"] = "auto"
    """Where the network runs. `auto` takes CUDA where it works and is faster than the CPU."""
    planar: bool = False
    """For a ground robot: the base stays level, at zero height."""
    level_odom: bool = False
    """With an IMU, keep the odom frame's z axis up. Else it is the base's at the first scan."""
    threads: int = Field(default=2, ge=1, le=256)
    """CPU threads for a step."""

    namespace: Annotated[str, AfterValidator(lambda name: name.strip("/"))] = ""
    """One robot of a fleet. It takes its own sections of a parameter file, and its own topics."""
    lidar_topic: Annotated[str, BeforeValidator(_comma_separated)] = ""
    """The PointCloud2 or LaserScan topic, or several as `a,b`. Empty: the only one."""
    imu_topic: str = ""
    """The IMU topic. Empty: the only one."""
    accel_topic: str = ""
    """The accelerations, where `imu_topic` holds only the gyro. Empty: found by its name."""
    image_topic: str = ""
    """The image topic. Empty: the only one."""
    camera_info_topic: str = ""
    """The camera's calibration. Empty: `camera_info` beside the image topic."""
    depth_topic: str = ""
    """Depth that is registered to the images, for a model that takes it. Empty: the only one."""
    wheel_topic: str = ""
    """The wheels' Odometry, or their twist. Empty: none."""
    base_frame: _Frame = ""
    """The frame whose pose is estimated. Empty: `base_link` if TF has it, else the LiDAR's."""
    lidar_pose: _Pose = ()
    """The LiDAR on the base: `x y z roll pitch yaw` (m, rad) or `x y z qx qy qz qw`. Empty: TF."""
    imu_pose: _Pose = ()
    """The IMU on the base, in the same form. Empty: TF."""
    camera_pose: _Pose = ()
    """The camera's optical frame on the base, in the same form. Empty: TF."""
    camera_height: float = Field(default=0.0, ge=0.0, le=100.0)
    """The camera's height above the ground (m), for a camera model's scale. 0: unknown."""

    point_unit: Literal["auto", "m", "cm", "mm"] = "auto"
    """The unit of the points' x, y and z."""
    join_partial_sweeps: bool = True
    """Join messages that each hold a part of a turn."""
    min_range: Annotated[float | Literal["auto"], WrapValidator(_checked_range)] = "auto"
    """Nearer points are dropped (m). `auto`: 0.5, and down to 0.1 where the space is narrow."""
    max_range: float = Field(default=150.0, gt=0.0, le=2000.0, validate_default=True)
    """Farther points are dropped (m)."""
    crop_box: _Box = ()
    """The robot's own body, whose points are dropped: `x y z` least, then greatest, on the base."""
    voxel_size: float = Field(default=0.0, ge=0.0, le=10.0)
    """The map's finest voxel (m), rounded to a power of two. 0: fitted to each scan."""
    point_times: Literal["auto", "field", "none"] = "auto"
    """`auto` takes the time field, else finds the sweep. `none` is for deskewed scans."""
    spin: Literal["auto", "clockwise", "counterclockwise"] = "auto"
    """How a LiDAR with no point times turns, seen from above. `auto`: found on the way."""
    spin_start: float = Field(default=3.1416, ge=-6.3, le=6.3)
    """The azimuth at which a sweep begins (rad), where `spin` is set."""
    stamp_position: Literal["auto", "start", "middle", "end"] = "auto"
    """Where the stamp lies in a sweep with no point times. `auto`: found with an IMU."""
    time_field: str = ""
    """The name of the points' time field. Empty: a known name."""
    time_unit: Literal["auto", "s", "ms", "us", "ns"] = "auto"
    """The unit of that field."""
    beam_elevation: float = Field(default=0.0, ge=-0.1, le=0.1)
    """An angle to add to every beam's elevation (rad)."""
    estimate_beam_elevation: bool = True
    """Estimate what is left of that error."""
    scan_columns: int = Field(default=0, ge=0, le=16)
    """Floats a point in `.bin` scans. 0: found from the data."""
    scan_rate: float = Field(default=10.0, gt=0.0, le=1000.0)
    """Scans a second, where a folder of scans has no stamps."""
    lidar_metadata: str = ""
    """For raw packets: an Ouster's JSON or a Velodyne's YAML file. Empty: found, or built in."""
    velodyne_model: str = ""
    """For raw packets: such as `VLP16` or `HDL64E_S3`. Empty: what the packets say."""
    acceleration_unit: Literal["auto", "m/s2", "g"] = "auto"
    """The accelerometer's unit."""
    gyro_unit: Literal["auto", "rad/s", "deg/s"] = "auto"
    """The gyro's unit."""
    imu_negated: Annotated[tuple[ImuChannel, ...], BeforeValidator(listed)] = ()
    """Readings with the wrong sign, of `ax,ay,az,wx,wy,wz`, or `none`. Empty: found on the way."""
    imu_time_offset: float = 0.0
    """Seconds to add to the IMU's stamps."""
    estimate_time_offset: bool = True
    """Estimate what is left of that offset, up to 0.1 s."""

    prior_map: str = ""
    """A PLY or PCD map in which to find the robot. It is only read. Empty: none."""
    initial_pose: _Place = ()
    """About where the base starts in that map: `x y yaw`, or as `lidar_pose`. Empty: anywhere."""
    grid_heights: _Band = (0.15, 1.5)
    """What lies between these heights above the ground (m) is occupied in a saved map's grid."""
    map_frame: _Frame = Field(default="map", min_length=1)
    """ROS: the frame of `prior_map`."""
    transform_tolerance: float = Field(default=1.0, ge=0.0, le=60.0)
    """ROS: TF from `map_frame` is dated this far ahead (s), as AMCL's is."""

    odom_frame: _Frame = Field(default="odom", min_length=1, validate_default=True)
    """ROS: the fixed frame of the output."""
    odom_topic: str = Field(default="odom", min_length=1)
    """ROS: the topic of the Odometry for each scan."""
    imu_rate_odom_topic: str = ""
    """ROS: a topic for Odometry at the IMU's rate. Empty: none."""
    imu_rate_tf: bool = False
    """ROS: publish TF at the IMU's rate too."""
    max_outage: float = Field(default=10.0, gt=0.0)
    """ROS: for how long (s) the IMU alone carries the pose, with no scans and no wheels."""
    publish_odom_tf: bool = True
    """ROS: publish TF from `odom_frame` to the base's tree. Turn it off when an EKF does."""
    invert_odom_tf: bool = False
    """ROS: make the base the parent in TF, for a base that already has one."""
    reliability: Literal["auto", "reliable", "best_effort"] = "auto"
    """ROS: the QoS of the inputs. `auto` matches each publisher."""
    max_latency: float = Field(default=0.25, gt=0.0)
    """ROS: a scan this old (s) is dropped if a newer one waits. None for so long is an outage."""
    lifecycle: bool = False
    """ROS: wait to be activated through the managed node `learned_odom`."""
    resume_folder: str = ""
    """ROS: where a node keeps what it goes on from after a crash. `respawn` gives it one."""
    map_file: str = Field(default="map.ply", min_length=1)
    """ROS: where the service `save_map` writes."""
    bag: str = ""
    """ROS: a recording to replay in place of live topics."""
    out: str = ""
    """ROS: a folder for the files that `run` writes. Empty: none, or `results/NAME` for a `bag`."""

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
