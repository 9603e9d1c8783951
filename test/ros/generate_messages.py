"""Generates the message packages that have no wheel, into the environment that runs this."""

import importlib.util
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

PACKAGES = {
    "tf2_msgs": ("geometry_msgs", {"TFMessage": "geometry_msgs/TransformStamped[] transforms"}),
    "point_cloud_interfaces": (
        "sensor_msgs",
        {
            "CompressedPointCloud2": "std_msgs/Header header;uint32 height;uint32 width;"
            "sensor_msgs/PointField[] fields;bool is_bigendian;uint32 point_step;uint32 row_step;"
            "uint8[] compressed_data;bool is_dense;string format",
        },
    ),
    "livox_ros_driver2": (
        "std_msgs",
        {
            "CustomPoint": "uint32 offset_time;float32 x;float32 y;float32 z;"
            "uint8 reflectivity;uint8 tag;uint8 line",
            "CustomMsg": "std_msgs/Header header;uint64 timebase;uint32 point_num;uint8 lidar_id;"
            "uint8[3] rsvd;CustomPoint[] points",
        },
    ),
}
MANIFEST = """<package format="3">
  <name>{name}</name><version>0.0.0</version><description>For tests</description>
  <maintainer email="tests@example.org">tests</maintainer><license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""
PROJECT = """cmake_minimum_required(VERSION 3.20)
project({name})
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package({needs} REQUIRED)
rosidl_generate_interfaces({name} {files} DEPENDENCIES {needs} SKIP_GROUP_MEMBERSHIP_CHECK)
ament_package()
"""


def forget_the_wheel_builders_paths(prefix):
    for file in prefix.glob("share/*/cmake/export_*__rosidl_generator_pyExport.cmake"):
        file.write_text(re.sub(r'/opt/python/[^;"]*;?', "", file.read_text()))


def generate(name, needs, messages, prefix):
    environment = os.environ | {
        "PATH": f"{prefix / 'bin'}{os.pathsep}{os.environ['PATH']}",
        "AMENT_PREFIX_PATH": str(prefix),
    }
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder)
        (source / "msg").mkdir()
        for message, fields in messages.items():
            (source / "msg" / f"{message}.msg").write_text(fields.replace(";", "\n") + "\n")
        files = " ".join(f"msg/{message}.msg" for message in messages)
        (source / "package.xml").write_text(MANIFEST.format(name=name))
        (source / "CMakeLists.txt").write_text(PROJECT.format(name=name, needs=needs, files=files))
        options = [
            f"-DCMAKE_INSTALL_PREFIX={prefix}",
            f"-DCMAKE_PREFIX_PATH={prefix}",
            f"-DPython3_EXECUTABLE={sys.executable}",
            "-DBUILD_TESTING=OFF",
        ]
        for arguments in (["-B", "build", *options], ["--build", "build", "-j2", "-t", "install"]):
            done = subprocess.run(
                ["cmake", *arguments], cwd=source, env=environment, capture_output=True, text=True
            )
            if done.returncode:
                sys.exit(f"Generating {name} failed. Is g++ installed?\n{done.stdout}{done.stderr}")


if __name__ == "__main__":
    forget_the_wheel_builders_paths(Path(sys.prefix))
    for package, definition in PACKAGES.items():
        if importlib.util.find_spec(package) is None:
            generate(package, *definition, Path(sys.prefix))
