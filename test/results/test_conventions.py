"""A truth gives the same score in whichever convention it is written."""

import json
from dataclasses import replace

import numpy as np
import pymap3d
import pytest

from learned_odom.geometry.se3 import se3_exp, transform
from learned_odom.geometry.trajectory import Trajectory
from learned_odom.recordings.pose_files import read_poses, tum_line
from learned_odom.results.metrics import evaluate
from test.drives import ROOT

SECONDS = np.arange(300) / 10
STAMPS = 1_700_000_000 * 10**9 + np.arange(300) * 10**8
PLACE = (48.1, 11.5, 520.0)
NED, FRD = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1.0]]), np.diag([1, -1, -1.0])
ECEF = np.array(pymap3d.enu2uvw(*np.eye(3), *PLACE[:2]))
TRUE = se3_exp(np.array([6.0, 0, 0.1, 0, 0, 0.1]), SECONDS)
TRUTH = Trajectory(STAMPS, TRUE)
ESTIMATE = Trajectory(STAMPS, se3_exp(np.array([6.05, 0, 0.1, 0, 0.001, 0.101]), SECONDS))
R, P = TRUE[:, :3, :3], TRUE[:, :3, 3]
DEGREES = np.column_stack(pymap3d.enu2geodetic(*P.T, *PLACE))
CENTRED = np.column_stack(pymap3d.enu2ecef(*P.T, *PLACE))
FORMS = {
    "utm": (R, np.add(P, [690_000, 6_330_000, 500]), None),
    "ned": (NED @ R @ FRD, P @ NED, "z down"),
    "ned positions": (R, P @ NED, "in NED and the other in ENU"),
    "degrees": (R, DEGREES, "latitude, longitude"),
    "longitude first": (R, DEGREES[:, [1, 0, 2]], "longitude, latitude"),
    "degrees and ned": (NED @ R @ FRD, DEGREES, "z down"),
    "earth-centred": (ECEF @ R, CENTRED, None),
    "earth-centred and enu": (R, CENTRED, "rotations in ENU"),
    "earth-centred and ned": (NED @ R @ FRD, CENTRED, "rotations in NED"),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_score_is_that_of_the_plain_truth(form):
    rotations, positions, named = FORMS[form]
    scored = evaluate(ESTIMATE, Trajectory(STAMPS, transform(rotations, positions)))
    plain = evaluate(ESTIMATE, TRUTH)
    for figure in ("t_rel_percent", "r_rel_deg_per_100m", "ate_m", "path_m"):
        assert getattr(scored, figure) == pytest.approx(getattr(plain, figure), rel=1e-4)
    assert named in " ".join(scored.notes) if named else not scored.notes


@pytest.mark.parametrize("twist", [[0.001, 0, 0, 0, 0, 0], [6, 0, 0, 0, 0, -0.02], [600] * 6])
def test_a_bad_estimate_converts_no_truth(twist):
    notes = evaluate(replace(ESTIMATE, poses=se3_exp(np.array(twist, float), SECONDS)), TRUTH).notes
    assert not any("converted" in note for note in notes)


def test_a_header_names_degrees(tmp_path):
    lines = map(tum_line, STAMPS.tolist(), transform(R, DEGREES[:, [1, 0, 2]]))
    (tmp_path / "gnss.csv").write_text("time lon lat alt qx qy qz qw\n" + "".join(lines))
    assert np.abs(read_poses(tmp_path / "gnss.csv").poses - TRUE).max() < 1e-4


def test_a_results_states_are_a_trajectory(command):
    result = ROOT / "test/release/fixtures/result"
    scored = json.loads(
        command("eval", result / "states.csv", result / "trajectory.tum", "--json")[1]
    )
    assert (scored["matched"], scored["ate_m"]) == (10, pytest.approx(0, abs=1e-9))


@pytest.mark.parametrize("name", ["truth_in_degrees", "truth_in_ned"])
def test_a_perfect_estimate_scores_so(name, data):
    files = (data / "faults" / name / f"{side}.txt" for side in ("estimate", "truth"))
    scored = evaluate(*map(read_poses, files))
    assert scored.ate_m < 0.1 and (scored.t_rel_percent or 0) < 0.01
