"""Nothing of the user's is lost or shifted, wherever the command runs and however it ends."""

import json
import os
import pty
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from learned_odom import Config
from learned_odom.geometry.se3 import inverse
from learned_odom.recordings.bags.writer import write_bag
from learned_odom.recordings.pose_files import NumberedPoses, read_poses
from learned_odom.results.result_folder import ResultFolder
from learned_odom.runs.running import run_recording
from learned_odom.support.errors import OutputError
from learned_odom.support.notes import Notes
from test.drives import ROOT, frozen, street

KERNEL = """
from learned_odom.arrays import kernel
print(kernel(lambda x: x + 1)(1))
"""
# It prints into a terminal that has gone, as a run does before it saves.
HANGUP = """
import os, signal, sys
from learned_odom.cli import main

def execute(arguments):
    try:
        print("ready", flush=True)
        sys.stdin.read()
    except KeyboardInterrupt:
        os.kill(os.getpid(), signal.SIGHUP)
        print("saving", file=sys.stderr, flush=True)
        return 130
    return 0

main.execute = execute
main.main()
"""


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    """Files stand where the folders would go, since permissions do not stop root."""
    (tmp_path / "program.py").write_text(KERNEL)
    (tmp_path / "__pycache__").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "__pycache__"))
    environment = os.environ | nowhere | {"NUMBA_CACHE_DIR": "", "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, tmp_path / "program.py"], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "2\n"
    assert "Set NUMBA_CACHE_DIR" in done.stderr


@pytest.mark.parametrize(("inherited", "code"), [(signal.SIG_DFL, 130), (signal.SIG_IGN, 0)])
def test_a_closed_terminal_is_ctrl_c_unless_under_nohup(inherited, code):
    terminal, its_end = pty.openpty()
    with subprocess.Popen(
        [sys.executable, "-c", HANGUP],
        cwd=ROOT,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=its_end,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, inherited),
    ) as process:
        process.stdout.readline()
        os.close(terminal)
        os.close(its_end)
        process.send_signal(signal.SIGHUP)
    assert process.returncode == code


@pytest.mark.parametrize("own", ["partial/config.yaml", "partial"])
def test_a_partial_result_goes_round_the_users_own_files(own, tmp_path):
    def commit(partial):
        return ResultFolder(tmp_path, Config()).commit({"scans_used": 2, "partial": partial}, None)

    commit(partial=False)
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("mine")
    assert commit(partial=True) == commit(partial=True) == tmp_path / "partial-2"
    assert (tmp_path / own).read_text() == "mine"


@pytest.mark.slow
def test_a_kitti_sequence_gets_a_row_for_each_scan(tmp_path):
    scans, notes = list(street(1.5).measurements(["lidar"])), Notes(None)
    stamps_ns = np.array([scan.stamp_ns for scan in scans])
    for number in (0, 6, 14):
        scans[number] = replace(scans[number], points=scans[number].points[:0], times=None)
    recording = replace(frozen(street(1.5), scans), kitti_stamps_ns=stamps_ns)
    poses = street(1.5).truth.at(stamps_ns)
    truth = NumberedPoses(np.arange(15), inverse(poses[0]) @ poses)
    run_recording(recording, Config(mode="geometric", sensors="lidar"), notes, tmp_path, truth)
    assert np.abs(read_poses(tmp_path / "trajectory.kitti").poses - truth.poses).max() < 0.15
    assert len(read_poses(tmp_path / "trajectory.tum")) == 12
    assert json.loads((tmp_path / "summary.json").read_text())["metrics"]["matched"] == 15
    assert "3 missing scans" in notes.warnings["kitti rows"]
    assert (tmp_path / "report.html").exists()


def test_a_second_run_at_once_is_refused_and_a_killed_one_hinders_none(tmp_path):
    script = (
        "import pathlib, sys; from learned_odom import Config\n"
        "from learned_odom.results.result_folder import ResultFolder\n"
        "held = ResultFolder(pathlib.Path(sys.argv[1]), Config()); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], cwd=ROOT, **pipes) as first:
        first.stdout.readline()
        with pytest.raises(OutputError, match="Another run is writing"):
            ResultFolder(tmp_path, Config())
        first.kill()
    (unfinished,) = tmp_path.iterdir()
    ResultFolder(tmp_path, Config()).commit({"scans_used": 2, "partial": False}, None)
    assert list(tmp_path.glob("unfinished-*")) == [unfinished]


@pytest.mark.parametrize(
    "during", ["runs.closing.read_poses", "results.result_folder.ResultFolder._write_report"]
)
def test_ctrl_c_while_saving_says_where_the_poses_are(
    during, command, no_report, tmp_path, monkeypatch
):
    write_bag(street(0.5), tmp_path / "bag")
    monkeypatch.setattr(f"learned_odom.{during}", lambda *_: signal.raise_signal(signal.SIGINT))
    code, _, messages = command("run", tmp_path / "bag", "--out", tmp_path, "--mode", "geometric")
    (poses,) = tmp_path.rglob("trajectory.tum")
    assert (code, len(read_poses(poses))) == (130, 5)
    assert f"The poses are in {poses.parent}." in messages
