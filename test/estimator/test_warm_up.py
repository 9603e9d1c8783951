import subprocess
import sys

import pytest

from test.drives import ROOT

SCRIPT = """
import sys
from dataclasses import replace
from numba.core.dispatcher import Dispatcher
from learned_odom import Config, Odometry
from learned_odom.simulation.mishaps import without_scans
from test.drives import filmed_street, street, tunnel_drive

def compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("learned_odom")]
    kernels = {k for module in modules for k in vars(module).values() if isinstance(k, Dispatcher)}
    return {(k.__name__, str(signature)) for k in kernels for signature in k.signatures}

drive = list(street(1.5).measurements())
scans = list(street().measurements(["lidar"]))
tunnel = list(tunnel_drive(0, 8.0, duration=0.4).measurements(["lidar"]))
for mode in ("network", "fused"):
    odometry = Odometry(Config(mode=mode), street().rig)
    warm = compiled()
    untimed = [replace(scan, times=None) for scan in scans[:4]]
    for measurements in (drive, scans[::5], untimed, tunnel):
        list(odometry.run(measurements))
        odometry.reset()
    assert not compiled() - warm, compiled() - warm
filmed = without_scans(filmed_street(), 1.0, 3.0)
for model in ("transfusion", "vift"):
    odometry = Odometry(Config(model=model), filmed.rig)
    outage = list(filmed.measurements())
    warm = compiled()
    list(odometry.run(outage))
    assert not compiled() - warm, compiled() - warm
"""


@pytest.mark.slow
def test_no_kernel_is_left_to_compile_when_the_first_scan_comes():
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
