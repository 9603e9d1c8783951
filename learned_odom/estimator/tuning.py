"""The estimator's tunable constants. A pair is linear first, then angular.

They are named tuples, which kernels can read. docs/architecture.md gives the longer reasons.
"""

import math
from typing import NamedTuple

import numpy as np

Pair = tuple[float, float]


class FilterTuning(NamedTuple):
    unknown_twist: Pair = (15.0, 2.0)  # m/s, rad/s: a car on a motorway, a sensor swung by hand.
    known_speed: float = 4.0  # m/s: with a larger sigma, the speed counts as unknown.
    # m, rad, m/s, rad/s: the iterations may leave the prediction by this much, to show it wrong.
    prior_inflation: tuple[float, ...] = (0.3, 0.03, 0.5, 0.05)
    max_iterations: int = 15
    annealing: float = 0.3  # What is left of a kernel's width after an iteration that barely moved.
    settled: float = 0.02  # m: iterating ends once the kernels are this narrow.
    lever: float = 20.0  # m: the range at which a rotation is compared with a translation.
    degenerate_sigma: Pair = (0.1, 0.01)  # m, rad: one step must measure a direction this well.
    map_sigma: float = 0.05  # m: the robot's error in the map that it has just added to.
    smear: float = 0.3  # s: for how long an error of the velocity smears a voxel.
    false_alarm: float = 5e-4  # The gate's chance to reject a sound measurement: 3.5 sigmas.
    correlation_time: float = 1.0  # s: for so long the usual motion errs alike.


class NoiseTuning(NamedTuple):
    start: Pair = (1.0, 0.316)  # m/s²/√Hz, rad/s²/√Hz: the densities at a constant twist.
    inertial_start: Pair = (0.05, 0.003)  # m/s²/√Hz, rad/s/√Hz: those with an IMU.
    least: Pair = (0.002, 0.0001)  # A parked robot, or a good IMU.
    most: Pair = (5.5, 5.5)  # A sensor that is thrown about.
    inertial_most: Pair = (5.5, 0.316)  # An IMU on a shaking bracket.
    learning_rate: float = 0.2  # For each step, so the noise follows the last half second.
    braking_per_speed: float = 0.015  # 1/s/√Hz: however steady a vehicle has been, it may brake.
    bias_sigma: Pair = (0.15, 0.01)  # m/s², rad/s: the biases of a cheap MEMS IMU.
    bias_walk: Pair = (1e-3, 5e-5)  # The same for each √s.
    acceleration: float = 2.5  # m/s²: the most that may hide in the first reading of gravity.
    gravity_share: float = 0.1  # 1/s²: an accelerometer that keeps erring may show gravity wrong.
    unseen_twist: Pair = (0.5, 0.3)  # m/s, rad/s: how a robot that stood may move in a gap.


class ScanTuning(NamedTuple):
    point_sigma: float = 0.01  # m: the least noise of a point.
    kernel_width: float = 2.5  # In sigmas: where the kernel has a quarter of its weight left.
    fit_sigma: float = 0.03  # m: so much wider is it where hypotheses are compared.
    share: float = 0.2  # Points share the errors of the map, so each counts for less.
    min_inlier_ratio: float = 0.08  # Scans of pure noise stay below this, and scans in fog above.
    min_static: float = 0.5  # A point with less chance to be static stays out of the map.
    association_reach: float = 0.2  # In cells: points that moved so far are looked up again.


class MapTuning(NamedTuple):
    reach: float = 50.0  # In voxels: beyond this range, points are too sparse to fill them.
    full: float = 40.0  # In points: a full voxel takes no more, so a parked robot does not creep.
    plane_points: float = 6.0  # A plane needs so many points,
    plane_width: float = 0.1  # which spread by this share of the voxel,
    range_sigma: float = 0.02  # by the range noise (m) more,
    flatness: float = 3.0  # and by so many times their thickness.
    min_incidence: float = 0.02  # rad: rays that graze a plane may be all that there is of it.
    steady_tilt: float = 0.03  # rad: a normal with this sigma needs no larger voxel,
    max_tilt: float = 0.15  # and one with this sigma is no plane's.
    scatter_points: float = 3.0  # With no plane, the finest voxel of so many points serves.
    min_facing: float = 0.5  # The cosine from which a point faces as a voxel's points did.
    scatter_sigma: float = 0.1  # In voxels: a bush's mean moves by this much with the view.
    sampling_sigma: float = 0.5  # In voxels: how far one point may lie from its surface's mean.
    memory: float = 100.0  # m: what was last seen so far back has drifted, and is forgotten.


class DegeneracyTuning(NamedTuple):
    """The cosines lie between a normal and the motion that a direction gives its point."""

    weak_cosine: float = 0.03  # Where the mean square is above this, noise does not matter.
    noise_cosine: float = 0.12  # Noise alone can give a plane this much,
    noise_sigmas: float = 4.0  # and so many of its own sigmas more.
    confirming_cosine: float = 0.5  # From here on, the scan's own normal confirms the map's.
    min_support: Pair = (1.0, 2.5)  # In points, for an exact prediction and for a vague one.


class SearchTuning(NamedTuple):
    basin: Pair = (0.3, 0.04)  # m, rad: from further off, registration may end in the wrong place.
    poor_share: float = 0.85  # Below this share of the running inlier ratio, it may have.
    found_share: float = 0.5  # After a gap, upright surfaces must fit with this share of it.
    max_reach: Pair = (18.0, math.pi)  # m, rad: the grid reaches three sigmas, and at most so far.
    cell: float = 1.5  # Its steps, in the scan's cells
    turn_step: float = 0.03  # and in rad, are about the basin.
    max_shifts: int = 24  # So many steps to each side, tilts and probes bound the work.
    max_tilts: int = 6
    probes: int = 300
    peaks: int = 3  # So many are registered,
    tie_share: float = 0.9  # if they have this share of the first match's score.
    far: float = 25.0  # m: whatever travels with the robot is nearer than this.


class HypothesisTuning(NamedTuple):
    most: int = 4
    spawn_cost: float = 1.0  # A new one's log weight starts so far behind,
    least_log_weight: float = -5.0  # and here it is ruled out.
    tie_log_weight: float = -3.0  # For a likelier one the map waits, which costs it overlap.
    unmapped_fit: float = 0.35  # A point that meets no map speaks neither for nor against.
    max_unmapped: int = 3  # After so many steps, ties are merged and a lost map is begun anew.
    slow: float = 0.6  # m/s: things that pass faster than this do not keep pace.
    patience: float = 6.0  # s: in this time a doubt fades by a factor of e, even at rest.
    memory: float = 2.0  # s: for so long the IMU runs alone, and a standstill is doubted.
    imu_error: float = 0.1  # The share by which the IMU's scale and extrinsics may be off.
    calm_odds: float = 1.5  # The log odds for the one that kept its velocity.
    longest_lead: float = 3.0  # s: for so long the best may take the scene to move.
    lanes: float = 8.0  # m: traffic that keeps pace stays within two lanes to each side.


class UsualMotionTuning(NamedTuple):
    climb: float = 0.3  # m/s: how fast a robot of which nothing is known may climb.
    learning: float = 2.0  # m: over the time that it has moved, this is the least sigma.
    memory: float = 60.0  # s: so much motion is remembered.


class NetworkTuning(NamedTuple):
    rounds: int = 4  # Passes over a pair of scans in `network` mode,
    blind_rounds: int = 12  # and over the first pair, which has no guess.


class CameraTuning(NamedTuple):
    track_sigma: float = 0.002  # As a tangent: half a pixel at the working size.
    min_tracks: int = 12  # With fewer tracks or inliers, a vehicle could be taken for the scene.
    min_inlier_ratio: float = 0.4
    max_age: float = 0.5  # s: images further apart are too unlike to follow.
    rotation_sigma: Pair = (0.02, 0.001)  # rad: between two images, with no IMU and with one.
    check_every: int = 5  # Where the scan needs no help, one image in so many checks the camera.


class VisualTuning(NamedTuple):
    """Of the step on an image with no scan."""

    views: int = 8  # So many poses stay cloned.
    oldest_share: float = 0.2  # The oldest goes when a smaller share of the tracks reaches it.
    renewal: float = 0.85  # Corners are detected anew when this share of them is left.
    learning_rate: float = 0.3  # For each step, of the scene's usual depth.
    depths: tuple[float, ...] = (0.5, 6.0, 50.0)  # m: that is at least, at first and at most.
    depth_sigma: float = 1.0  # As a share: by this much the first speed may be off.
    spreads: tuple[float, ...] = (0.5, 12.0)  # Of the inverse depths, at rest and on the move.
    still: float = 1.2  # In sigmas: noise alone gives so much parallax.
    track_sigmas: tuple[float, ...] = (0.1, 0.3, 1.0)  # In pixels: the least, the first, and lost.
    parallax_noise: float = 0.04  # The share of its parallax that a track may be off by.
    slip: tuple[float, ...] = (0.005, 0.02)  # Of a step: what all tracks err by, across and along.
    share: float = 0.4  # A track's error lasts from view to view, so each counts for less.
    kernel: float = 3.0  # In variances: where the kernel has a quarter of its weight left,
    outlier: float = 8.0  # and where a track ends.
    least_noise: tuple[Pair, Pair] = ((0.3, 0.1), (0.006, 0.0004))  # With no IMU, and with one.
    noise_decay: float = 0.8  # For each step: a noisy accelerometer would excuse any scale.
    gyro_bias_sigma: float = 0.025  # rad/s: no scan is there to calibrate the gyro first.
    mounting_sigma: float = 0.01  # rad, and
    delay_sigma: float = 0.03  # s: how far the camera's calibration and its clock may be off.
    model_memory: tuple[float, ...] = (0.3, 4.0)  # s: so long last a model's noise and its bias.
    lens_error: float = 0.005  # The share of the distance that a lens's calibration may cost.
    release: Pair = (
        0.3,
        0.015,
    )  # The walk of the scale and the clock (s), while the IMU disagrees.
    false_scale_sigma: float = 0.05  # Noise alone seems to give the scale as well as this.
    guess_sigma: float = 0.2  # A model with this sigma may be off by a factor.
    known_share: float = 0.15  # The velocity is known if its sigma is below this share of it,
    known_velocity: float = 0.05  # plus so many m/s.
    unknown_velocity: float = 0.5  # m/s: with a larger sigma, the direction is searched for.


class WheelTuning(NamedTuple):
    error_sigmas: tuple[float, ...] = (0.05, 0.02, 0.3)  # A worn tyre, a skew, and skid steering.
    error_walk: float = 1e-4  # For each √s: load and ground change them slowly.
    noise: Pair = (0.002, 0.003)  # m, rad: a step's noise for each √s,
    noise_share: Pair = (0.01, 0.1)  # and as a share of the step.


class DriftTuning(NamedTuple):
    lasting: float = 4.0  # The map keeps each step's error, so the pose walks by so many times it.
    evenness: float = 0.3  # The share of that error which lies along every axis alike.
    sweep_share: Pair = (0.02, 0.12)  # Of the twist's corrections: what a sweep's mean hides.


FILTER, NOISE, SCAN, SEARCH = FilterTuning(), NoiseTuning(), ScanTuning(), SearchTuning()
DEGENERACY, NETWORK, CAMERA = DegeneracyTuning(), NetworkTuning(), CameraTuning()
MAP, DRIFT, WHEELS, USUAL = MapTuning(), DriftTuning(), WheelTuning(), UsualMotionTuning()
HYPOTHESES, VISUAL, BASIN = HypothesisTuning(), VisualTuning(), np.array(SEARCH.basin)
PLANE = 0.004  # m and rad: how far the sensor may leave the plane, as on an uneven floor.
