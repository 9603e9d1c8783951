"""evalio's own runner, on a data set class over a simulated drive."""

import json
import sys
from enum import auto
from pathlib import Path

import numpy as np
import pytest

from learned_odom import InputError, open_recording
from learned_odom.geometry.se3 import inverse
from learned_odom.training.recipe import Recipe
from learned_odom.training.store import missing_bytes
from test.drives import street

evalio = pytest.importorskip("evalio", reason="evalio needs Python 3.11")
types, datasets = evalio.types, evalio.datasets
SECONDS = 0.8


def se3(pose):
    return types.SE3.from_mat(np.asfortranarray(pose))


def cloud_of(scan):
    """As evalio has them: stamped at the start, and with the rays that gave no return."""
    start = float(scan.times.min())
    rows = zip(scan.points.tolist(), (scan.times - start).tolist(), strict=True)
    points = [types.Point(x=x, y=y, z=z, t=types.Duration.from_sec(t)) for (x, y, z), t in rows]
    stamp = types.Stamp.from_nsec(scan.stamp_ns + round(1e9 * start))
    return types.LidarMeasurement(stamp, [*points, types.Point()])


class Simulated(datasets.Dataset):
    street = auto()
    absent = auto()
    broken = auto()

    def data_iter(self):
        drive = street(SECONDS)
        samples = (
            types.ImuMeasurement(
                types.Stamp.from_nsec(m.stamp_ns), m.angular_velocity, m.acceleration
            )
            for m in drive.measurements(["imu"])
        )
        clouds = map(
            cloud_of if self is not Simulated.broken else int, drive.measurements(["lidar"])
        )
        return datasets.RawDataIter(clouds, samples, drive.scan_count)

    def ground_truth_raw(self):
        truth = street(SECONDS).truth
        stamps = [types.Stamp.from_nsec(stamp) for stamp in truth.stamps_ns.tolist()]
        return types.Trajectory(stamps=stamps, poses=[se3(pose) for pose in truth.poses])

    def imu_T_gt(self):
        return se3(inverse(street(SECONDS).rig.T_base_imu))

    def imu_T_lidar(self):
        return self.imu_T_gt() * se3(street(SECONDS).rig.T_base_lidar)

    def imu_params(self):
        return types.ImuParams.up()

    def lidar_params(self):
        return types.LidarParams(num_rows=16, num_columns=600, min_range=0.5, max_range=100.0)

    def files(self):
        return ["absent.bag" if self is Simulated.absent else Path(__file__)]


@pytest.fixture(autouse=True)
def registered(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    datasets.register_dataset(Simulated)
    datasets.set_data_dir(tmp_path)


@pytest.mark.slow
def test_evalios_runner_gets_the_imus_poses_at_the_scans_stamps(monkeypatch):
    # evalio 0.6.1 cannot start beside the Rerun of our `view` extra, and goes well without one.
    monkeypatch.setitem(sys.modules, "rerun", None)
    # This is what EVALIO_CUSTOM does, as evalio is imported.
    assert evalio.pipelines.register_pipeline(module="learned_odom.evalio_pipeline") == 1
    from evalio.cli import app

    line = "run -d simulated/street -p learned_odom -o out"
    app(line.split(), standalone_mode=False)
    found = types.Trajectory.from_file(Path("out/simulated/street/learned_odom.csv"))
    assert found.metadata.status == types.ExperimentStatus.Complete
    stamps_ns, drive = np.array([stamp.to_nsec() for stamp in found.stamps]), street(SECONDS)
    assert stamps_ns.tolist() == [c.stamp.to_nsec() for c in Simulated.street.lidar()][:-1]
    # The first pose has no twist yet.
    poses = np.array([pose.to_mat() for pose in found.poses[1:]])
    truth = drive.truth.at(stamps_ns[1:]) @ drive.rig.T_base_imu
    assert np.abs(inverse(poses[0]) @ poses - inverse(truth[0]) @ truth).max() < 0.03


def test_the_pipeline_takes_settings_as_parameters_and_hands_back_the_rest():
    from learned_odom.evalio_pipeline import LearnedOdom

    pipeline, changes = LearnedOdom(), {"mode": "geometric", "sensors": "lidar"}
    assert evalio.pipelines.validate_params(LearnedOdom, changes) is None
    assert pipeline.set_params(LearnedOdom.default_params() | changes | {"x": 1}) == {"x": 1}
    pipeline.initialize()
    for cloud in map(Simulated.street.get_one_lidar, range(3)):
        pipeline.add_lidar(cloud)
    # With no IMU to wait for, each scan has its pose at once.
    assert len(pipeline.saved_estimates()) == 3
    assert len(pipeline.map()["point"]) > 100


@pytest.mark.usefixtures("no_report")
def test_a_sequence_is_a_recording_with_truth(command, tmp_path):
    name = "evalio:simulated/street"
    assert command("run", name, "--out", "out")[0] == 0
    summary = json.loads(Path("out/summary.json").read_text())
    assert (summary["scans_used"], summary["points_dropped"], summary["warnings"]) == (8, 0, [])
    assert summary["metrics"]["ate_m"] < 0.02 and summary["metrics"]["rpe_m"] < 0.02
    assert json.loads(command("eval", "out", name, "--json")[1])["matched"] == 8
    data = {"worlds": 0, "validation_worlds": 0, "recordings": [name], "folder": "elsewhere"}
    assert missing_bytes(tmp_path, Recipe(data=data)) > 10**6


@pytest.mark.parametrize(
    ("sequence", "cause"),
    [("stret", "mean 'simulated/street'"), ("absent", "evalio dl"), ("broken", "cannot read")],
)
def test_a_sequence_that_cannot_be_read_says_why(sequence, cause):
    with pytest.raises(InputError, match=cause):
        next(open_recording(f"evalio:simulated/{sequence}").measurements())


def test_heliprs_gyro_is_not_its_magnetometer():
    sequence = datasets.HeLiPR.kaist_05
    (sequence.folder / "Ouster").mkdir(parents=True)
    rows = (f"{17 * 10**17 + k * 10**7},0,0,0,1,7,7,7,0.1,0.2,0.3,1,2,9,5,5,5\n" for k in range(3))
    (sequence.folder / "xsens_imu.csv").write_text("".join(rows))
    (sequence.folder / "Ouster_gt.txt").write_text(f"{17 * 10**17} 0 0 0 0 0 0 1\n")
    sample = next(open_recording("evalio:helipr/kaist_05").measurements(["imu"]))
    assert [*sample.acceleration, *sample.angular_velocity] == [1, 2, 9, 0.1, 0.2, 0.3]
