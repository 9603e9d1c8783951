import json
from dataclasses import replace

import numpy as np
import pytest

from learned_odom import Config, Estimate, ImuSample, Scan
from learned_odom.geometry.se3 import transform
from learned_odom.geometry.so3 import from_roll_pitch_yaw
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.pipeline.observation import Observation
from learned_odom.recordings.pose_files import NumberedPoses, kitti_line, tum_line
from learned_odom.reports.pages import error_plots
from learned_odom.reports.pages.timeline_plots import spans_of
from learned_odom.results.metrics import aligned_match, evaluate
from learned_odom.results.result_folder import ResultFolder
from learned_odom.results.tables import leading_drift, metric_rows
from learned_odom.results.verdict import judge
from learned_odom.runs.closing import close_run
from learned_odom.runs.running import run_recording
from learned_odom.support.notes import Notes
from test import forms
from test.drives import frozen, street

MARKUP = "<img src=x onerror=alert(1)><b>$x^$ & 雪"
SECTIONS = [
    "The path from above",
    "Height and speed",
    "Drift by length and by speed",
    "The error within its 3-sigma band",
    "Health and sensor gaps",
    "Step times",
]
NOTHING = Observation(None, False)
STEP_NS = 100_000_000


def straight(count, speed=10.0):
    positions = np.outer(np.arange(count) * speed / 10, [1, 0, 0])
    return Trajectory(
        np.arange(count) * STEP_NS, transform(np.eye(3)[None].repeat(count, 0), positions)
    )


def estimate_at(stamp_ns, pose, sigma=0.1, status="ok"):
    return Estimate(int(stamp_ns), pose, np.zeros(6), np.eye(6) * sigma**2, np.eye(6), status, 9.0)


def closed(out, steps, truth=None, T_base_kitti=None):
    results = ResultFolder(out, Config(), T_base_kitti)
    for step in steps:
        results.add(*step)
    return close_run(results, "drive", Config(), "none", Notes(None), truth).summary


def axes_with(figures, text):
    return next(
        axes
        for figure in figures
        for axes in figure.axes
        if text in (axes.get_title("left"), axes.get_xlabel(), axes.get_ylabel())
    )


def test_the_report_opens_offline_and_keeps_names_as_text(command, visit, figures, tmp_path):
    topic = "/<marquee>points"
    entries = [(topic, *e[1:]) if e[0] == "/points" else e for e in forms.messages()]
    bag = forms.bare_mcap(tmp_path / MARKUP, entries)
    truth = tmp_path / "truth.tum"
    truth.write_text("".join(map(tum_line, street().truth.stamps_ns, street().truth.poses)))
    code, output, _ = command("run", bag, "--out", tmp_path / "out", "--truth", truth)
    assert (code, output.split()[:3]) == (0, ["Verdict", "Tracked", "well."])
    page = visit(tmp_path / "out" / "report.html")
    assert MARKUP in page.title()
    assert MARKUP in page.inner_text("h1")
    assert "Tracked well" in page.inner_text("h1 + section")
    assert page.locator("h2").all_inner_texts()[:6] == SECTIONS
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    listed = page.locator("li").all_inner_texts()
    assert listed == summary["warnings"] + summary["guesses"]
    assert any(topic in text for text in listed)
    assert len(axes_with(figures, "x (m)").images) == 1


@pytest.mark.slow
def test_gaps_of_each_sensor_show_when_they_happened(figures, tmp_path):
    start = street().truth.stamps_ns[0]
    holes = {Scan: (1.0, 1.5), ImuSample: (2.5, 3.2)}
    kept = [
        m
        for m in street().measurements()
        if not holes[type(m)][0] < (m.stamp_ns - start) / 1e9 < holes[type(m)][1]
    ]
    run_recording(frozen(street(), kept), Config(), Notes(None), tmp_path)
    axes = next(a for f in figures for a in f.axes if len(a.collections) > 5)
    lanes = {
        label.get_text().split(" (")[0]: [p.get_extents().intervalx for p in lane.get_paths()]
        for label, lane in zip(axes.get_yticklabels(), axes.collections, strict=True)
    }
    assert np.allclose(lanes["Gap in the scans"], [holes[Scan]], atol=0.25)
    assert np.allclose(lanes["No IMU"], [holes[ImuSample]], atol=0.25)
    assert lanes["Lost"] == []


@pytest.mark.parametrize("numbered", [False, True])
def test_a_known_error_is_drawn_on_its_axis(figures, tmp_path, numbered):
    """It slips left by 1 % of the way, and states 0.1 m. KITTI's truth is in a camera's frame."""
    truth = straight(400)
    poses = truth.poses.copy()
    poses[:, 1, 3] = 0.01 * poses[:, 0, 3] + 1e-6 * (poses[:, 0, 3] > 0)
    camera = transform(np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]]), np.array([0.3, 0, 0.1]))
    in_camera = NumberedPoses(np.arange(400), np.linalg.inv(camera) @ truth.poses @ camera)
    steps = [(estimate_at(*each), NOTHING) for each in zip(truth.stamps_ns, poses, strict=True)]
    closed(tmp_path, steps, in_camera if numbered else truth, camera)
    assert axes_with(figures, "y: 8 % inside").lines[0].get_ydata()[-1] == pytest.approx(3.99)
    assert axes_with(figures, "x: 100 % inside") and axes_with(figures, "z: 100 % inside")
    lengths, drifts = axes_with(figures, "Translation error (%)").lines[0].get_data()
    assert lengths.tolist() == [100, 200, 300]
    assert drifts == pytest.approx([1, 1, 1], abs=0.011)
    speeds = axes_with(figures, "Mean speed over the stretch (m/s)").lines[0].get_xdata()
    assert speeds == pytest.approx(10, abs=0.11)


def test_an_hour_of_driving_stays_under_five_megabytes(visit, tmp_path):
    rng, count = np.random.default_rng(0), 36_000
    yaws = np.cumsum(rng.normal(0, 0.03, count))
    way = np.cumsum(np.column_stack([np.cos(yaws), np.sin(yaws), 0 * yaws]), axis=0)
    poses = transform(from_roll_pitch_yaw(np.outer(yaws, [0, 0, 1])), way)
    statuses = rng.choice(["ok", "lost", "degenerate:x"], count)

    def steps():
        for n, pose in enumerate(poses):
            noisy = transform(pose[:3, :3], pose[:3, 3] + rng.normal(0, 0.2, 3))
            points = pose[:3, 3] + rng.normal(0, [60, 60, 3], (60, 3))
            seen = Observation(np.array([0, 0, 9.8]), n % 7 > 0, points, np.ones(60), 0.3, True)
            estimate = estimate_at(n * STEP_NS, noisy, rng.random(), statuses[n])
            yield replace(estimate, step_ms=rng.gamma(2, 20), twist=rng.random(6)), seen

    closed(tmp_path, steps(), Trajectory(np.arange(count) * STEP_NS, poses))
    assert (tmp_path / "report.html").stat().st_size < 5e6
    assert "Tracking failed" in visit(tmp_path / "report.html").inner_text("section")


@pytest.mark.parametrize("stamps", [[0, 1], [5, 6, 7, 0, 1, 2], [0, 1, 900, 901]])
@pytest.mark.parametrize("speed", [0.0, 3.0])
def test_short_standing_looped_and_broken_runs_get_a_report(tmp_path, stamps, speed):
    truth = straight(1000, speed)
    steps = [(estimate_at(n * STEP_NS, truth.poses[n]), NOTHING) for n in stamps]
    assert closed(tmp_path, steps, truth)["metrics"]["ate_m"] < 1e-9
    assert "Step times" in (tmp_path / "report.html").read_text()


def test_a_report_that_cannot_be_drawn_costs_no_poses(tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: 1 / 0)
    closed(tmp_path, [(estimate_at(n * STEP_NS, np.eye(4)), NOTHING) for n in range(3)])
    assert (tmp_path / "trajectory.tum").read_text().count("\n") == 3
    assert not (tmp_path / "report.html").exists()


def test_a_base_that_lies_on_its_side_is_drawn_upright(figures, tmp_path):
    """Its x axis points up, so going along x is a climb."""
    truth, seen = straight(11), Observation(np.array([9.8, 0, 0]), False)
    closed(
        tmp_path,
        [(estimate_at(*each), seen) for each in zip(truth.stamps_ns, truth.poses, strict=True)],
    )
    assert axes_with(figures, "Height (m)").lines[0].get_ydata()[-1] == pytest.approx(10)


def test_one_step_in_an_hour_still_has_a_span():
    spans = spans_of(np.array([0.0, 4.0, 1800.0]), np.array([4.0, 40.0, 1800.1]), 3600.0)
    assert spans.tolist() == [[0, 40], [1800, 4]]


def scored(drift):
    return {"metrics": {"t_rel_percent": drift, "r_rel_deg_per_100m": 0.1, "path_m": 900.0}}


@pytest.mark.parametrize(
    ("changes", "level", "reason"),
    [
        ({}, "good", "the drift is unknown"),
        (scored(0.5), "good", "drifts 0.500 %"),
        (scored(4.0), "doubtful", "drifts 4.000 %"),
        (scored(40.0), "bad", "drifts 40.000 %"),
        (scored(0.5) | {"statuses": {"lost": 1}}, "doubtful", "lost for 1 of 100"),
        ({"statuses": {"lost": 30}}, "bad", "lost for 30"),
        ({"statuses": {"degenerate:x": 50, "degenerate:y": 1}}, "doubtful", "mostly x"),
        ({"statuses": {"starting": 3}}, "doubtful", "restarted 2 times"),
        ({"position_sigma_m": 2.0, "path_m": 400.0}, "good", "sigma of 2.00 m after 400.0 m"),
        ({"position_sigma_m": 0.05, "path_m": 0.0}, "good", "sigma of 0.05 m"),
        ({"position_sigma_m": 20.0, "path_m": 400.0}, "doubtful", "sigma of 20.00 m"),
        ({"position_sigma_m": 90.0, "path_m": 400.0}, "bad", "sigma of 90.00 m"),
        ({"statuses": {"ambiguous": 20}}, "doubtful", "fits the data for 20 of 100"),
        ({"scans_skipped": 25}, "doubtful", "25 of 125"),
        ({"partial": True}, "doubtful", "partial"),
    ],
)
def test_the_verdict_leads_with_the_gravest_reason(changes, level, reason):
    plain = {
        "scans_used": 100,
        "scans_skipped": 0,
        "statuses": {},
        "partial": False,
        "warnings": [],
    }
    verdict = judge(plain | changes)
    assert verdict.level == level
    assert reason in verdict.reasons[0]
    assert ("well" in verdict.headline) == (level == "good" and "metrics" in changes)


def test_eval_compares_several_estimates_on_one_page(command, visit, figures, tmp_path):
    truth, files = straight(400), [tmp_path / name for name in ("_a.txt", MARKUP, "truth.tum")]
    files[0].write_text("".join(map(kitti_line, straight(400, 10.3).poses)))
    for file, poses in zip(files[1:], (straight(400, 10.1).poses, truth.poses), strict=True):
        file.write_text("".join(map(tum_line, truth.stamps_ns, poses)))
    code, output, _ = command("eval", *files, "--json", "--report", tmp_path / "pages")
    drifts = [entry["t_rel_percent"] for entry in json.loads(output)]
    assert (code, drifts) == (0, pytest.approx([3, 1], abs=0.03))
    page = visit(tmp_path / "pages" / "comparison.html")
    assert MARKUP in page.inner_text("section")
    assert page.locator("tr td:nth-child(5)").all_inner_texts() == [f"{d:.3f}" for d in drifts]
    assert [len(figure.legends[0].texts) for figure in figures] == [4, 3, 2, 2]


def test_eval_spares_a_page_that_is_not_ours(command, tmp_path):
    truth, file, page = straight(20), tmp_path / "truth.tum", tmp_path / "notes.html"
    file.write_text("".join(map(tum_line, truth.stamps_ns, truth.poses)))
    page.write_text("mine")
    code, _, messages = command("eval", file, file, "--report", page)
    assert (code, page.read_text()) == (1, "mine")
    assert "Choose another place" in messages


@pytest.mark.parametrize(("metres", "label"), [(114, "100"), (350, "100-300"), (990, "100-800")])
def test_a_drift_names_only_the_stretches_that_the_path_holds(metres, label):
    metrics = vars(evaluate(straight(metres + 1), straight(metres + 1)))
    assert metric_rows(metrics)[1][0] == f"Drift over {label} m"
    assert leading_drift(metrics)[0] == label.replace("-", " to ")


def test_the_roll_that_an_alignment_gives_a_straight_path_is_no_orientation_error():
    """The truth bows 1 cm to the left and the estimate upwards, and it ends 2° off in yaw."""
    truth, estimate, along = straight(101), straight(101), np.linspace(0, 1, 101)
    truth.poses[:, 1, 3] = estimate.poses[:, 2, 3] = 0.01 * np.sin(np.pi * along)
    truth.poses[:, :3, :3] = from_roll_pitch_yaw(np.outer(along, [0, 0, 1e-3]))
    estimate.poses[:, :3, :3] = from_roll_pitch_yaw(np.outer(along, [0, 0, 1e-3 + np.radians(2)]))
    matched = aligned_match(estimate, truth, "se3")
    assert np.degrees(np.abs(error_plots.pose_errors(matched)[0, 3])) == pytest.approx(90, abs=1)
    assert np.degrees(error_plots.orientation_drift(matched)) == pytest.approx(2 * along, abs=1e-4)
