"""`python -m launch PACKAGE FILE NAME:=VALUE...`, as `ros2 launch` would run it."""

import runpy
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchContext
from launch.actions import DeclareLaunchArgument

signal.signal(signal.SIGINT, signal.default_int_handler)
package, file, *assignments = sys.argv[1:]
path = Path(get_package_share_directory(package)) / "launch" / file
description = runpy.run_path(str(path))["generate_launch_description"]()
context = LaunchContext()
context.launch_configurations.update(assignment.split(":=", 1) for assignment in assignments)
declared = {e.name for e in description.entities if isinstance(e, DeclareLaunchArgument)}
assert context.launch_configurations.keys() <= declared
nodes = [node for entity in description.entities for node in entity.execute(context) or []]
with tempfile.TemporaryDirectory() as folder:
    running = {subprocess.Popen(node.command(folder)): node for node in nodes}
    with suppress(KeyboardInterrupt):
        while not any(p.poll() is not None and node.on_exit for p, node in running.items()):
            time.sleep(0.02)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for process in running:
        process.send_signal(signal.SIGINT)
    for process in running:
        code = process.wait()
        print(f"process has died, exit code {code}" if code else "process has finished cleanly")
