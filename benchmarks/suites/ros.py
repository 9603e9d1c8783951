"""The composed nodes' lost scans, latency and start-up time, over Fast DDS on this machine."""

import importlib.util
import os
import sys
from functools import partial
from tempfile import NamedTemporaryFile

from benchmarks.experiments import Experiment, Row, case_rows
from benchmarks.manual import ROOT


def _row() -> Row:
    for package in ("tf2_ros", "message_filters", "sensor_msgs_py"):
        if importlib.util.find_spec(package) is None:
            sys.path.append(str(ROOT / "test" / "ros" / "stand_ins" / package))
    # Only this suite needs ROS.
    from benchmarks.ros_latency import measure

    # The shipped profile, less its UDP on every interface.
    shipped = (ROOT / "config" / "fastdds_large_clouds.xml").read_text()
    before, after = shipped.split("<transport_id>udp</transport_id>\n      </userTransports>")
    with NamedTemporaryFile("w", suffix=".xml") as profile:
        print(before, "</userTransports>", after, file=profile, flush=True)
        os.environ["FASTRTPS_DEFAULT_PROFILES_FILE"] = profile.name
        os.environ |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": "37"}
        return measure()


SUITE = [Experiment({"composed": partial(_row)}, {"ros": case_rows("Nodes")}, is_timed=True)]
