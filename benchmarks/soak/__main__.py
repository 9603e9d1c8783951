"""Drives a simulated robot past the live nodes, with seeded faults, and checks what it is told.

It needs rclpy, and uses the stand-ins of test/ros for the ROS packages that are missing.
"""

import argparse
import gc
import importlib.util
import os
import sys
import tempfile
from pathlib import Path

from benchmarks.soak.faults import schedule
from benchmarks.soak.figures import report
from benchmarks.soak.processes import Processes

_STAND_INS = Path(__file__).resolve().parents[2] / "test" / "ros" / "stand_ins"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--minutes", type=float, default=60.0, help="of the robot's time")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--calm", type=float, default=70.0, help="seconds between two faults")
    parser.add_argument("--pace", type=float, default=4.0, help="the fastest, between the faults")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--log", type=Path, help="a file to add the node's log to")
    arguments = parser.parse_args()
    if not (faults := schedule(arguments.seed, 60 * arguments.minutes, arguments.calm)):
        parser.error("No fault fits into that time. Raise --minutes, or lower --calm.")
    if not all("=" in each for each in arguments.set) or arguments.pace < 1:
        parser.error("--set takes KEY=VALUE, and --pace at least 1.")
    os.environ |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": "38"}
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    import rclpy

    for package in ("tf2_ros", "message_filters", "sensor_msgs_py"):
        if importlib.util.find_spec(package) is None:
            print(f"Using a stand-in for {package}.")
            sys.path.append(str(_STAND_INS / package))
    from benchmarks.soak.robot import Robot

    rclpy.init(args=[])
    robot = Robot(arguments.seed)
    gc.freeze()
    with tempfile.TemporaryDirectory() as folder:
        settings = {"wheel_topic": "wheels", "imu_rate_tf": "true", "resume_folder": folder}
        settings |= dict(each.split("=", 1) for each in arguments.set)
        processes = Processes(settings, arguments.log or Path(folder) / "log")
        try:
            robot.drive(processes, faults, 60 * arguments.minutes, arguments.pace)
        finally:
            processes.close()
            robot.close()
            rclpy.try_shutdown()
    sys.exit(0 if report(robot.record, faults) else 1)


if __name__ == "__main__":
    main()
