"""Metadata stays here because colcon reads it from this call."""

import re
from glob import glob
from pathlib import Path

from setuptools import find_packages, setup

NAME = "learned_odom"
SHARE = f"share/{NAME}"
X86 = 'platform_machine == "x86_64" or platform_machine == "AMD64"'
GPU_WHEEL = f'({X86}) and sys_platform != "darwin"'
NO_GPU_WHEEL = (
    '(platform_machine != "x86_64" and platform_machine != "AMD64") or sys_platform == "darwin"'
)
# A Jetson has NVIDIA's own build, whose files the CPU one would overwrite.
NO_JETSON = '"tegra" not in platform_release'
NODES = ("sync_node", "preprocess_node", "inference_node", "composed_nodes")
VERSION = re.findall(
    r"<version>(.+)</version>", (Path(__file__).parent / "package.xml").read_text()
)[0]

setup(
    name=NAME,
    version=VERSION,
    description="Real-time learned LiDAR, IMU and camera odometry for ROS 2",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed"]},
    zip_safe=False,
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (SHARE, ["package.xml", "resource/command_path.dsv"]),
        (f"{SHARE}/launch", glob("launch/*.launch.py")),
        (f"{SHARE}/config", glob("config/*.*")),
        (f"{SHARE}/config/robots", glob("config/robots/*.*")),
        (f"{SHARE}/config/train", glob("config/train/*.yaml")),
        (f"{SHARE}/config/ablate", glob("config/ablate/*.yaml")),
        (f"{SHARE}/models", glob("models/*.*")),
    ],
    install_requires=[
        f"embreex>=2.17; {X86}",
        "filelock>=3.12",
        "ftfy>=6.1",
        "lz4>=4",
        "matplotlib>=3.7",
        "mcap>=1.2",
        "numba>=0.60",
        "numpy>=1.26",
        f"onnxruntime-gpu>=1.21; {GPU_WHEEL}",
        f"onnxruntime>=1.21; ({NO_GPU_WHEEL}) and {NO_JETSON}",
        "opencv-python-headless>=4.8",
        "pillow>=10",
        "pydantic>=2.7",
        "pymap3d>=3",
        "pypcd4>=1.5.1",
        "python-neo-lzf>=0.3",
        "pyyaml>=5.4",
        "rich>=13",
        "rosbags>=0.11",
        "scipy>=1.11",
        "threadpoolctl>=3.1",
        "typer>=0.19",
        "zstandard>=0.22",
    ],
    extras_require={
        # 1.26 is the last for CUDA 12, which runs on far more drivers and cards than 13.
        "gpu": [f"onnxruntime-gpu[cuda,cudnn]>=1.21,<1.27; {GPU_WHEEL}"],
        "gpu-cuda13": [f"onnxruntime-gpu[cuda,cudnn]>=1.27; {GPU_WHEEL}"],
        "train": [
            "lightning>=2.6",
            "onnx>=1.17",
            "onnxscript>=0.5",
            "roma>=1.5",
            "safetensors>=0.4",
            "tensorboard",
            "torch>=2.9",
        ],
        # ouster-sdk cannot be listed, since it pins an old rosbags. It needs more-itertools.
        "formats": ["dpkt>=1.9.8", "laspy[lazrs]>=2.5", "more-itertools", "velodyne-decoder>=3.1"],
        "imagenet": ["huggingface-hub>=0.25"],
        "evalio": ['evalio>=0.6.1,<0.7; python_version >= "3.11"'],
        "view": ["rerun-sdk>=0.47"],
        "benchmark": ["kiss-icp==1.3.0", "rko-lio==0.4.0"],
    },
    entry_points={
        "console_scripts": [
            f"learned-odom = {NAME}.cli.main:main",
            *(f"{node} = {NAME}.ros.main:{node}" for node in NODES),
        ]
    },
)
