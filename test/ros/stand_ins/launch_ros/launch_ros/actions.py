import tempfile
from pathlib import Path

import yaml
from ament_index_python.packages import get_package_prefix
from launch.actions import Shutdown


class Node:
    def __init__(
        self, *, package, executable, parameters=(), arguments=(), output="log", on_exit=None
    ):
        assert output in ("log", "screen", "both")
        assert on_exit is None or isinstance(on_exit, Shutdown)
        assert all(isinstance(argument, str) for argument in arguments)
        for values in parameters:
            assert all(isinstance(value, str | bool | int | float) for value in values.values())
        self.node_package, self.node_executable, self.on_exit = package, executable, on_exit
        self._parameters, self._arguments = parameters, arguments

    def command(self, folder):
        program = Path(
            get_package_prefix(self.node_package), "lib", self.node_package, self.node_executable
        )
        command = [program, *self._arguments, "--ros-args"]
        for values in self._parameters:
            with tempfile.NamedTemporaryFile("w", dir=folder, delete=False) as file:
                yaml.safe_dump({"/**": {"ros__parameters": values}}, file)
            command += ["--params-file", file.name]
        return command
