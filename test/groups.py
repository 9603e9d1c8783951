"""What the estimator would be given. Two inputs with the same groups have the same trajectory."""

import numpy as np

from learned_odom import Config, Recording, open_recording
from learned_odom.support.notes import Notes
from learned_odom.sync.synchroniser import Synchroniser


def groups_of(source, **settings):
    """The groups of a recording or a path, and the notes."""
    config, notes = Config(**settings), Notes(None)
    recording = source if isinstance(source, Recording) else open_recording(source, config, notes)
    synchroniser = Synchroniser(config, recording.rig, notes, live=False)
    return list(synchroniser.groups(recording.measurements())), notes


def assert_same_groups(groups, recording, seconds=2e-6, imu_within=1e-6, shift_ns=0):
    clean, _ = groups_of(recording)
    assert len(groups) == len(clean)
    for ours, theirs in zip(groups, clean, strict=True):
        assert np.allclose(ours.scan.points, theirs.scan.points, atol=1e-4)
        apart = (ours.stamp_ns - shift_ns - theirs.stamp_ns) / 1e9
        assert np.abs(apart + ours.scan.times - theirs.scan.times).max() < seconds
        assert (ours.imu is None) == (theirs.imu is None)
        if theirs.imu is not None:
            times = np.linspace(-0.04, 0.04, 9)
            readings = ours.imu.resampled(theirs.stamp_ns + shift_ns, times)
            assert (
                np.abs(readings - theirs.imu.resampled(theirs.stamp_ns, times)).max() < imu_within
            )
