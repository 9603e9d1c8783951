"""`simulate`, `convert` and `play`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from learned_odom.cli import options
from learned_odom.cli.terminal import progress, say
from learned_odom.support.errors import ConfigError, LearnedOdomError

if TYPE_CHECKING:
    from learned_odom.recordings.recording import Recording

_Bag = Annotated[Path, Option(metavar="DIR", help="The folder of the new ROS 2 bag.")]
_Storage = Annotated[
    Literal["mcap", "sqlite3"], Option(help="ROS 2 Humble plays only sqlite3 as installed.")
]
_World = Literal[
    "street", "motorway", "woodland", "field", "room", "corridor", "tunnel",
    "orchard", "maize", "forest",
]  # fmt: skip
_Lidar = Literal[
    "spinning1", "spinning2", "spinning4", "spinning8", "spinning16", "spinning32", "spinning64",
    "spinning128", "rosette", "dome",
]  # fmt: skip
_ROBOT_WORLDS = ("room", "corridor", "orchard", "maize", "forest")


def simulate(
    out: _Bag,
    world: Annotated[_World, Option(help="The kind of world.")] = "street",
    platform: Annotated[
        Literal["car", "robot", "handheld", "drone", "legged"] | None,
        Option(help="How the sensors move. Default: a robot indoors or off road, else a car."),
    ] = None,
    lidar: Annotated[_Lidar, Option(help="The scan pattern.")] = "spinning32",
    camera: Annotated[
        Literal["none", "rgb", "rgbd"], Option(help="A camera that looks ahead.")
    ] = "none",
    duration: Annotated[float, Option(min=0.5, max=3600, help="Seconds.")] = 20.0,
    speed: Annotated[
        float | None, Option(min=0, max=60, help="In m/s. Default: the platform's usual.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same bag.")] = 0,
    storage: _Storage = "mcap",
    indoor: Annotated[
        bool,
        Option(
            "--indoor",
            help="A preset: a robot with a VLP-16, an RGB-D camera and an IMU.",
        ),
    ] = False,
    effects: Annotated[
        bool,
        Option("--effects", help="Add mixed returns, grazing noise, dropouts and angle errors."),
    ] = False,
    thinned: Annotated[
        bool,
        Option("--thinned", help="Keyframes 0.5 m apart, in 0.4 m voxels, with no point times."),
    ] = False,
) -> None:
    """Write a simulated recording, with its truth, as a ROS 2 bag."""
    from learned_odom.simulation import drive
    from learned_odom.simulation.camera import CameraModel
    from learned_odom.simulation.scenario import plain_scenario
    from learned_odom.simulation.thinning import Thinning
    from learned_odom.simulation.variety import indoor_scenario

    platform = platform or ("robot" if world in _ROBOT_WORLDS else "car")
    if (world, platform) == ("room", "car"):
        raise ConfigError("A car does not fit in a room. Choose another --platform.")
    if not duration + (speed or 0.0) > 0:
        raise ConfigError("--duration and --speed must be numbers.")
    scenario = plain_scenario(world, platform, lidar, duration, seed, speed)
    if camera != "none":
        scenario = scenario.with_camera(CameraModel(depth_range=10.0 * (camera == "rgbd")))
    if indoor:
        scenario = indoor_scenario(seed, duration)
    if effects:
        scenario = replace(scenario, lidar=scenario.lidar.with_effects())
    if thinned:
        scenario = replace(scenario, thinning=Thinning(voxel=0.4, keyframe_m=0.5))
    _write(drive.simulate(scenario), out, storage)


def convert(
    recording: options.RecordingPath,
    out: _Bag,
    storage: _Storage = "mcap",
    config: options.ConfigFile = None,
    assignments: options.Assignments = None,
) -> None:
    """Write any recording as a ROS 2 bag."""
    from learned_odom.recordings.opening import open_recording

    _write(open_recording(recording, options.resolve_config(config, assignments)), out, storage)


def _write(recording: "Recording", out: Path, storage: str) -> None:
    from learned_odom.recordings.bags.writer import write_bag

    with progress("Writing", recording.scan_count) as advance:
        write_bag(recording, out, storage == "sqlite3", advance)
    say(f"The bag is in {out}")
    if "camera" in recording.sensors and (height := recording.rig.camera_height):
        say(f"A bag holds no camera height. For vift and selective, set camera_height={height:.3g}")


def play(
    recording: options.RecordingPath,
    rate: Annotated[float, Option(min=0.01, help="The pace, as a multiple of real time.")] = 1.0,
    loop: Annotated[bool, Option("--loop", help="Start again at the end.")] = False,
    clock: Annotated[bool, Option("--clock", help="Publish /clock, for use_sim_time.")] = False,
    wait: Annotated[
        float, Option(min=0, help="Seconds to wait for a subscriber to the scans.")
    ] = 10.0,
    config: options.ConfigFile = None,
    assignments: options.Assignments = None,
) -> None:
    """Publish any recording on ROS 2 topics, at its own pace."""
    from learned_odom.recordings.opening import open_recording

    try:
        from learned_odom.ros import player
    except ImportError as error:
        raise LearnedOdomError(
            f"`play` needs ROS 2, and {error.name} is missing. Source your ROS 2 setup.bash first."
        ) from error
    opened = open_recording(recording, options.resolve_config(config, assignments))
    with progress("Playing", None if loop else opened.scan_count) as advance:
        player.play(opened, rate, loop, clock, wait, advance)
