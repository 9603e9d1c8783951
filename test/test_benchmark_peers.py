"""The cache of the benchmark's peers, with stand-ins for the peers."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import peer_cache
from benchmarks.peers import Peer
from benchmarks.tape import taped
from learned_odom import ImuSample, Rig, Scan
from learned_odom.bench.jobs import Failure

SCANS = [Scan(k, np.full((4, 3), k, np.float32), np.zeros(4, np.float32)) for k in range(3)]
SAMPLE = ImuSample(1, np.ones(3), np.zeros(3))


def stands_still(recorded):
    return [(scan.stamp_ns, np.eye(4), 7.0) for scan in recorded.scans()]


def diverges(recorded):
    return [(scan.stamp_ns, np.full((4, 4), np.nan), 7.0) for scan in recorded.scans()]


def times_out(recorded):
    return Failure.TIMED_OUT


def crashes(recorded):
    return Failure.CRASHED


def stalls(recorded):
    return Failure.STALLED


@pytest.fixture
def run(tmp_path, monkeypatch):
    """All stand-ins share a name, so one's result shows whether another's was cached."""

    def run(steps, limit_s=5.0, scans=SCANS, rig=None, needs_imu=False):
        recording = SimpleNamespace(rig=rig or Rig(), truth=(), measurements=lambda _: scans)
        with taped(recording) as tape:
            # A process for each call would make these tests slow.
            monkeypatch.setattr(peer_cache, "run_apart", lambda *_: steps(tape))
            return peer_cache.peer_run(Peer("Stand-in", "numpy", steps, needs_imu), tape, limit_s)

    monkeypatch.setattr(peer_cache, "CACHE", tmp_path / "cache")
    return run


def test_a_second_run_gets_the_cached_poses(run):
    first, second = run(stands_still), run(crashes)
    assert second.stamps_ns.tolist() == [0, 1, 2]
    np.testing.assert_array_equal(second.poses, first.poses)


@pytest.mark.parametrize(
    "change",
    [
        {"scans": [*SCANS[:2], replace(SCANS[2], stamp_ns=3)]},
        {"scans": [*SCANS[:2], replace(SCANS[2], points=SCANS[2].points + 0.001)]},
        {"scans": [*SCANS[:2], replace(SCANS[2], times=None)]},
        {"rig": Rig(np.diag([-1.0, -1.0, 1.0, 1.0]))},
    ],
    ids=["stamp", "points", "times", "extrinsics"],
)
def test_another_input_is_run_afresh(run, change):
    run(stands_still)
    assert run(crashes, **change) is Failure.CRASHED


def test_what_a_peer_does_not_get_leaves_its_run_cached(run):
    run(stands_still)
    scans = [replace(s, points=np.asfortranarray(s.points), intensities=np.ones(4)) for s in SCANS]
    assert len(run(crashes, scans=[*scans, SAMPLE], rig=Rig(T_base_imu=np.eye(4)))) == 3


@pytest.mark.parametrize(
    "change",
    [
        {"scans": [*SCANS, replace(SAMPLE, stamp_ns=2)]},
        {"scans": [*SCANS, replace(SAMPLE, angular_velocity=np.full(3, 0.001))]},
        {"rig": Rig(T_base_imu=np.diag([-1.0, -1.0, 1.0, 1.0]))},
    ],
    ids=["stamp", "readings", "extrinsics"],
)
def test_a_peer_that_reads_the_imu_is_run_afresh_on_another(run, change):
    given = {"scans": [*SCANS, SAMPLE], "rig": Rig(T_base_imu=np.eye(4)), "needs_imu": True}
    run(stands_still, **given)
    assert len(run(crashes, **given)) == 3
    assert run(crashes, **given | change) is Failure.CRASHED


def test_another_version_is_run_afresh(run, monkeypatch):
    run(stands_still)
    monkeypatch.setattr(peer_cache, "version", lambda _: "0.0.1")
    assert run(crashes) is Failure.CRASHED


def test_a_timeout_is_cached_until_the_limit_is_raised(run):
    assert run(times_out, 0.05) is Failure.TIMED_OUT
    assert run(stands_still, 0.05) is Failure.TIMED_OUT
    assert len(run(stands_still)) == 3


@pytest.mark.parametrize("steps", [crashes, stalls])
def test_a_crash_or_a_stall_is_tried_again(run, steps):
    assert run(steps) is steps(None)
    assert len(run(stands_still)) == 3


def test_poses_that_are_not_finite_count_as_diverged_also_from_the_cache(run):
    assert run(diverges) is Failure.DIVERGED
    assert run(stands_still) is Failure.DIVERGED
