"""The nodes' process, started again when it dies as the launch file would, and a busy core."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

_RESPAWN_DELAY_S = 1.0


class Processes:
    def __init__(self, settings: dict[str, str], log: Path) -> None:
        script = "from learned_odom.ros.main import composed_nodes; composed_nodes()"
        self._command = [sys.executable, "-c", script, "--ros-args"]
        self._command += [part for pair in settings.items() for part in ("-p", ":=".join(pair))]
        self._log, self._killed_s = log, 0.0
        self._hog: subprocess.Popen[bytes] | None = None
        self._start()

    def _start(self) -> None:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        with self._log.open("a") as log:
            self._node = subprocess.Popen(self._command, env=environment, stdout=log, stderr=log)
        self._killed_s = 0.0

    def supervise(self) -> None:
        if not self._killed_s and self._node.poll() is not None:
            sys.exit(f"The node ended by itself:\n{self._log.read_text()[-2000:]}")
        if self._killed_s and time.monotonic() > self._killed_s + _RESPAWN_DELAY_S:
            self._start()

    def kill_node(self) -> None:
        self._node.kill()
        self._node.wait()
        self._killed_s = time.monotonic()

    def occupy_core(self, is_busy: bool) -> None:
        if is_busy and self._hog is None:
            self._hog = subprocess.Popen([sys.executable, "-c", "while True: pass"])
        elif self._hog and not is_busy:
            self._hog.kill()
            self._hog.wait()
            self._hog = None

    def resident_mb(self) -> float:
        status = Path(f"/proc/{self._node.pid}/status").read_text()
        return int(re.findall(r"VmRSS:\s+(\d+)", status)[0]) / 1024

    def close(self) -> None:
        self.occupy_core(False)
        self._node.send_signal(signal.SIGINT)
        self._node.wait()
