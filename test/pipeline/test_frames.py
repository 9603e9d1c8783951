"""Where the odom frame lies: level or not, at a given pose, and after a driver's restart."""

from dataclasses import replace

import numpy as np
import pytest

from learned_odom import InputError, Odometry
from learned_odom.geometry.se3 import inverse
from learned_odom.simulation.drive import EPOCH_NS
from learned_odom.simulation.scenario import extrinsics
from test.drives import clean_trajectory, frozen, street, track, trajectory_of


def tilted(recording, T_new_old):
    rig = recording.rig
    rig = replace(
        rig, T_base_lidar=T_new_old @ rig.T_base_lidar, T_base_imu=T_new_old @ rig.T_base_imu
    )
    truth = replace(recording.truth, poses=recording.truth.poses @ inverse(T_new_old))
    return replace(recording, rig=rig, truth=truth)


@pytest.mark.parametrize("angles", [(20, -15, 40), (180, 0, 0)])
def test_a_level_odom_has_the_true_tilt_and_height_within_its_covariance(angles):
    recording = tilted(street(8.0), extrinsics((0, 0, 0), angles))
    estimates = track(recording, level_odom=True)[0]
    found = trajectory_of(estimates)
    truth = recording.truth.at(found.stamps_ns)
    tilts = np.linalg.norm(found.poses[:, 2, :3] - truth[:, 2, :3], axis=1)
    sigmas = np.array([np.sqrt(e.pose_covariance[3:5, 3:5].trace()) for e in estimates])
    assert np.allclose(found.poses[0, :3, 3], 0) and abs(found.poses[0, 1, 0]) < 1e-9
    assert tilts[10:].max() < 0.02
    assert np.all(tilts < 3 * sigmas)
    assert found.poses[-1, 2, 3] == pytest.approx(truth[-1, 2, 3] - truth[0, 2, 3], abs=0.8)
    steps = [np.linalg.norm(np.diff(p[:, :3, 3], axis=0), axis=1) for p in (found.poses, truth)]
    assert np.allclose(*steps, atol=0.02)


def test_with_no_imu_odom_is_not_levelled_and_the_notes_say_so():
    estimates, notes = track(street(1.0), level_odom=True, sensors="lidar")
    assert np.allclose(estimates[0].pose, np.eye(4))
    assert "not level" in notes.warnings["level"]


def test_a_run_can_start_at_a_given_pose():
    pose, odometry = extrinsics((5, -3, 1), (0, 0, 120)), Odometry(rig=street().rig)
    odometry.reset(pose)
    found = trajectory_of(list(odometry.run(street().measurements())))
    assert np.allclose(found.poses, pose @ clean_trajectory().poses, atol=0.03)
    with pytest.raises(InputError, match="4x4"):
        odometry.reset([1, 2, 3])


@pytest.mark.parametrize("mode", ["fused", "network"])
@pytest.mark.parametrize("new_epoch_ns", [10**9, EPOCH_NS - 2 * 10**9, EPOCH_NS + 10**15])
def test_a_driver_that_restarts_its_clock_does_not_send_the_pose_to_the_origin(new_epoch_ns, mode):
    def restarted(measurement):
        is_after = measurement.stamp_ns > EPOCH_NS + 2.5e9
        return replace(
            measurement,
            stamp_ns=measurement.stamp_ns + is_after * (new_epoch_ns - EPOCH_NS - 2 * 10**9),
        )

    kept = [m for m in street().measurements() if not 2e9 < m.stamp_ns - EPOCH_NS <= 2.5e9]
    estimates, notes = track(frozen(street(), map(restarted, kept)), mode=mode)
    error = estimates[-1].pose[:3, 3] - clean_trajectory().poses[-1, :3, 3]
    assert "loop" not in notes.warnings
    if mode == "fused":
        assert np.linalg.norm(error) < 0.1
    else:
        # With no map the way in between is lost, and it says so.
        assert [e.status for e in estimates].count("starting") == 2
        assert np.linalg.norm(error) < min(6.0, np.sqrt(estimates[-1].pose_covariance[0, 0]))


def test_a_loop_that_was_joined_late_resets_once_its_scans_repeat():
    whole = list(street().measurements())
    estimates, notes = track(frozen(street(), whole[len(whole) // 4 :] + whole))
    first = [e for e in estimates if e.stamp_ns == estimates[0].stamp_ns]
    assert len(first) == 2 and np.allclose(first[1].pose, np.eye(4))
    assert "looped bag" in notes.warnings["loop"]
