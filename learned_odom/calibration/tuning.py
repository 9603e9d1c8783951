"""The calibration's tunable constants. A pair is linear first, then angular."""

import math
from dataclasses import dataclass

from learned_odom.estimator.tuning import Pair


@dataclass(frozen=True)
class CalibrationTuning:
    # rad/s: a slower gyro does little harm whatever its unit and extrinsics, and proves nothing.
    telling_rate: float = 0.1
    # So many telling steps are spent on a gyro that the scans do not bear out.
    max_trials: int = 10
    # By this much the search may score a sound gyro's turn below a constant rate.
    score_margin: float = 0.03
    # rad/s: rates that differ by less agree, since the LiDAR's own are no better.
    rate_noise: float = 0.004
    # rad/s: a larger steady difference is no bias.
    max_gyro_bias: float = 0.03
    # s: a larger clock offset is reported and not followed, since scans cannot wait for it.
    max_time_offset: float = 0.1
    # rad: smaller errors of the IMU's extrinsics are absorbed as noise.
    max_extrinsic_error: float = math.radians(8.0)
    # rad: a fitted rotation is printed only once it is known this well.
    rotation_sigma: float = math.radians(2.0)
    # With a gyro that agrees, a rotation must be so large (rad), and fit so many times better.
    clear_rotation: float = math.radians(20.0)
    clear_gain: float = 3.0
    # Of 255: an image with nothing brighter holds only noise.
    dark_level: int = 12
    # m, rad, and a tangent: a step, a turn and a flow that are large enough to judge a camera by.
    telling_motion: Pair = (0.03, 0.01)
    telling_flow: float = 0.015
    # A camera may see a motion turned by this angle (rad) and scaled by this share. With no IMU
    # the motion from a scan to its image is only extrapolated, and both limits are doubled.
    camera_limits: Pair = (0.03, 0.06)
    # The share of the flow that a sound camera's best images may leave unexplained.
    max_unexplained_flow: float = 0.25


@dataclass(frozen=True)
class LidarTuning:
    # In the scan's cells, and rad: the motion from one keyframe to the next.
    baseline: Pair = (5.0, 0.15)
    # m and rad: a smaller change of the motion within a sweep does not test the point times.
    least_bend: Pair = (0.03, 0.005)
    # A keyframe is compared with the one so many before it. Errors grow with the way between them.
    keyframes: int = 3
    # So many keyframes are all used. After them, only a burst in each period is.
    first_keyframes: int = 20
    burst: int = 6
    period: int = 40
    # In the scan's cells: the spacing of a keyframe's points. So many of them are probed.
    spacing: float = 2.0
    probes: int = 1200
    # A plane spreads by so many times its thickness, and a pair needs so many.
    flatness: float = 5.0
    min_planes: int = 50
    # m: the least noise of a distance between two scans.
    point_sigma: float = 0.015
    # m, rad, rad: how far the pair's motion and the elevation may be off.
    prior_sigmas: tuple[float, float, float] = (0.5, 0.05, 0.02)
    # The elevation rests on the last so many pairs.
    memory: int = 200
    # The points of a pair err alike, as on a passing lorry. This much widens the first sigmas.
    shared_error: float = 4.0
    # A finding must be clear by so many sigmas.
    sweep_sigmas: float = 5.0
    elevation_sigmas: float = 2.5
    # rad: a smaller error of the elevation costs no drift that can be measured.
    least_elevation: float = math.radians(0.05)


CALIBRATION, LIDAR = CalibrationTuning(), LidarTuning()
