"""The estimator's tunable constants. A pair is linear first, then angular.

Those that kernels read are named tuples, since Numba takes no dataclass.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

Pair = tuple[float, float]


@dataclass(frozen=True)
class FilterTuning:
    # m/s, rad/s: a car on a motorway, a sensor swung by hand.
    unknown_twist: Pair = (15.0, 2.0)
    # m, rad, m/s, rad/s: the iterations may leave the prediction by this much, to show it wrong.
    # Among leaves a point is paired anew after each step, so a tighter prior would hold it back.
    leeway: tuple[float, ...] = (0.3, 0.03, 0.5, 0.05)
    max_iterations: int = 15
    # The share of a robust kernel's width that is left after an iteration that barely moved.
    annealing: float = 0.3
    # m: iterating ends once the kernels are as narrow as the noise, and a step is well below it.
    settled_width: float = 0.02
    settled_step: float = 0.004
    # m: the range at which a turn is compared with a shift.
    lever: float = 20.0
    # m, rad: a direction that one step measures less well than this is called degenerate.
    degenerate_sigma: Pair = (0.1, 0.01)
    # m: the robot is never further than this from the map that it has just added to.
    map_sigma: float = 0.05
    # An aid's normalised innovation squared, beyond which the IMU is believed: six sigmas.
    gate: float = 36.0


@dataclass(frozen=True)
class NoiseTuning:
    # m/s²/√Hz, rad/s²/√Hz: at a constant twist, from a parked robot to one that is thrown about.
    start: Pair = (1.0, 0.316)
    least: Pair = (0.002, 0.0002)
    most: Pair = (5.5, 5.5)
    # m/s²/√Hz, rad/s/√Hz: with an IMU, from a good one to one on a shaking bracket.
    inertial_start: Pair = (0.05, 0.003)
    inertial_least: Pair = (0.002, 0.0001)
    inertial_most: Pair = (5.5, 0.316)
    # s: over a step that is longer than the last by this much, what was learned no longer holds.
    horizon: float = 1.0
    # s: the IMU's errors are carried over a long step in parts of this length.
    longest_part: float = 0.25
    # For each step, so the noise follows the last half second.
    learning_rate: float = 0.2
    # A correction of this many times its expected square is no chance.
    max_nis: float = 12.0
    # 1/s/√Hz: however steady a vehicle has been, it may brake, and the more so at speed.
    braking_per_speed: float = 0.015
    # s: how long a bounce lasts, and the time over which a robot's velocity is taken as steady.
    velocity_memory: Pair = (0.2, 1.0)
    # m/s, rad/s: corrections of the twist at the start, and those that no robot's motion explains.
    starting_innovation: Pair = (0.1, 0.03)
    diverged_innovation: Pair = (2.5, 0.5)
    # m/s², rad/s, and the same for each √s: the biases of a cheap MEMS IMU.
    bias_sigma: Pair = (0.15, 0.01)
    bias_walk: Pair = (1e-3, 5e-5)
    # m/s²: what may hide in the first reading of gravity, at rest and at most.
    starting_acceleration: Pair = (0.02, 2.5)
    # m/s²/√s: the map tilts slowly as it drifts, and gravity with it.
    gravity_walk: float = 1e-3
    # 1/s²: an accelerometer that keeps being wrong may be showing that gravity is.
    gravity_share: float = 0.1


@dataclass(frozen=True)
class ScanTuning:
    # In the scan's cells: the spacing of the points that are registered. More add only time.
    spacing: float = 2.5
    # A thin scan's points are taken closer together, to have about so many.
    min_points: int = 2500
    # So many show the ground well enough. Any upright one may be all that holds a direction.
    max_level_points: int = 1500
    # m: the least noise of a point.
    point_sigma: float = 0.01
    # In sigmas: where the Geman-McClure kernel has a quarter of its weight left.
    kernel_width: float = 2.5
    # Points share the errors of the map and of the sensor's calibration, so each counts for less.
    independent_share: float = 0.2
    # Scans of pure noise stay below this, and scans in fog above it.
    min_inlier_ratio: float = 0.08
    # The network's chance that a point is static, below which it stays out of the map.
    min_static: float = 0.5
    # The network is heeded in full at a pixel this flat, from 0 to 1.
    judged_flatness: float = 0.5
    # In the scan's cells: residuals are looked up again once the points have moved this far.
    association_reach: float = 0.2
    # So many lost scans in a row show that the map is at fault, and it is begun anew.
    max_lost_scans: int = 3


class MapTuning(NamedTuple):
    # In voxels: beyond this range, points lie too far apart to fill them, and larger ones are used.
    reach: float = 50.0
    # In points: a full voxel takes no more scans. The map then follows the robot's errors less,
    # and a parked robot does not creep.
    full: float = 40.0
    # A plane needs so many points. They must spread by this share of the voxel, by the range
    # noise (m) more, and by so many times their thickness.
    plane_points: float = 6.0
    plane_width: float = 0.1
    range_sigma: float = 0.02
    flatness: float = 3.0
    # rad: rays that graze a plane more closely than this may be all that there is of it.
    min_incidence: float = 0.02
    # rad: a normal with this sigma needs no larger voxel, and one with that is no plane's.
    steady_tilt: float = 0.03
    max_tilt: float = 0.15
    # With no plane, the finest voxel of so many points serves. Coarser means show only the grid.
    scatter_points: float = 3.0
    # A point is of the same surface only if its normal has this cosine with those of the voxel.
    min_facing: float = 0.5
    # In voxels: the mean of a bush or a pole moves by about this much with the view.
    scatter_sigma: float = 0.1
    # In voxels, for one point: a few say little of where the rest of their surface lies.
    sampling_sigma: float = 0.5
    # m: what was last seen this long a way ago has drifted too far to agree with what is seen now.
    memory: float = 100.0


class DegeneracyTuning(NamedTuple):
    """A lean is the cosine between a normal and the way that a direction moves its point."""

    # Where the mean squared lean is above this, noise does not matter.
    weak_lean: float = 0.03
    # A plane may lean by this much, and by so many of its own sigmas, through noise alone.
    noise_lean: float = 0.12
    noise_sigmas: float = 4.0
    # The scan's own normals are noisier. From this lean on, one confirms the map.
    confirming_lean: float = 0.5
    # In points that face a direction squarely, for a prediction that is exact along it and for one
    # that is vague. The further a scan may slide, the more false planes it meets.
    min_support: Pair = (1.0, 2.5)


@dataclass(frozen=True)
class SearchTuning:
    # m, rad: from further off than this, registration may end in the wrong place.
    basin: Pair = (0.3, 0.04)
    # An inlier ratio below this share of the recent ones suggests that it has.
    poor_share: float = 0.85
    # The grid reaches so many sigmas, and at most so far (m, rad).
    reach_sigmas: float = 3.0
    max_reach: Pair = (18.0, math.pi)
    # Its steps, in the scan's cells and in rad, are about the basin.
    cell: float = 1.5
    turn_step: float = 0.03
    # So many steps to each side bound the work. Tilts are tried with no shift, on every other step.
    max_shifts: int = 24
    max_tilts: int = 6
    probes: int = 300
    # So many of its hypotheses are registered.
    hypotheses: int = 3
    # m: whatever travels with the robot is nearer than this.
    remote: float = 25.0
    # Standing still makes any two scans of a road look alike. So in the first pair, the
    # network's motion has this much added to its score, and a degenerate one this much taken.
    network_bonus: float = 0.2
    degenerate_penalty: float = 0.05
    # m/s, rad/s: how fast the robot may have moved in a gap, if it was slower before.
    unseen_twist: Pair = (0.5, 0.3)
    # After a gap, the upright surfaces must fit with this share of the usual inlier ratio.
    found_share: float = 0.5
    # A pose with this share of the best one's score is registered too. It is ruled out only if
    # the points and the prediction prefer the best by so many sigmas.
    tie_share: float = 0.9
    clear_sigmas: float = 4.0
    # A point that misses by this share of the way between two poses speaks for neither.
    slack_share: float = 0.02
    # m/s, rad/s: how far the first pair's mean twist may be from that at the first scan.
    starting_twist: Pair = (0.5, 0.1)


@dataclass(frozen=True)
class WitnessTuning:
    # s: an account is opened so often, and kept so long. None is in the IMU's first moments.
    spacing: float = 0.25
    memory: float = 1.5
    settling: float = 0.5
    # In sigmas of the velocity: where a dispute begins, and where it ends.
    gate_sigmas: float = 4.0
    agreeing_sigmas: float = 2.0
    # m/s, m/s²: what a sound IMU and sound scans differ by, beyond the filter's covariance.
    velocity: float = 0.03
    acceleration: float = 0.04
    # As a share, in m and in rad: how far the IMU's scale and extrinsics may be off.
    scale: float = 0.12
    lever: float = 0.1
    rotation: float = 0.02
    # An IMU that felt less than this share of the disputed velocity has felt nothing.
    calm_share: float = 0.4
    # m: from this far apart, the remote surfaces are asked which story is true.
    telling_shift: float = 0.1
    # s: no lift speeds up for longer, and outvoted things stay suspect for so long.
    longest_push: float = 4.0
    suspicion: float = 3.0
    # A near point that leans by this much along the way of the traffic may be part of it.
    suspect_lean: float = 0.3


@dataclass(frozen=True)
class ConvoyTuning:
    # m: traffic that keeps pace stays within two lanes to each side. So does half of any view.
    lanes: float = 8.0
    # The cosine from which a surface faces the way.
    facing: float = 0.7
    # s: the flanks must hold the way for so long to lift a doubt, and for so long to end the check.
    recovery: float = 0.35
    settling: float = 2.0


@dataclass(frozen=True)
class NetworkTuning:
    # Passes from a vague guess, and from none.
    wide_rounds: int = 4
    blind_rounds: int = 12
    # m: how far to either side the two starts lie, and the passes from each.
    offset: float = 0.4
    offset_rounds: int = 3
    # m, rad: how far off the network is told that a start may be.
    offset_sigmas: Pair = (0.3, 0.002)
    # Where the step may lie beyond the starts, they follow a clear pull up to so many times.
    offset_tries: int = 3
    # The share of the gap between the starts that may be left between the ends.
    max_gap_left: float = 0.35
    # m: the network's own variance is too small along a degenerate direction.
    least_sigma: float = 0.06
    # The cosine from which a normal faces a direction.
    facing_lean: float = 0.7
    # With less of the scan facing a direction, the network's motion along it is mere habit.
    facing_share: float = 0.005
    # With less still, the direction is bare: no match along it means anything.
    bare_share: float = 0.00125
    # m: a prediction that knows the step this well has nothing to gain.
    known_step: float = 0.02
    # m, rad: a chain that has moved less since a scan goes on matching to that one.
    at_rest: Pair = (0.02, 0.002)
    # A LiDAR model's step is degenerate where its sigma is above this share of it, plus m or rad.
    scan_vague_share: float = 0.1
    scan_vague_sigma: Pair = (0.03, 0.01)
    # m/s², rad/s²: how fast a chain first takes the twist to change.
    acceleration: Pair = (2.0, 0.5)
    # A camera model's step has no scale if its sigma is above this share of it, plus so many m.
    vague_share: float = 0.3
    vague_sigma: float = 0.005
    # s: an error of that scale lasts, so it adds up faster than noise would.
    scale_memory: float = 10.0


@dataclass(frozen=True)
class CameraTuning:
    # As a tangent: half a pixel at the working size.
    track_sigma: float = 0.002
    # With fewer tracks or inliers, a passing vehicle could be taken for the scene.
    min_tracks: int = 12
    min_inlier_ratio: float = 0.4
    # s: images further apart are too unlike to follow.
    max_age: float = 0.5
    # rad: how far the turn between two images may be off, with no IMU and with one.
    turn_sigma: Pair = (0.02, 0.001)
    # Where the scan needs no help, only one image in so many is used, to check the camera.
    check_every: int = 5


@dataclass(frozen=True)
class WheelTuning:
    # As shares: a worn tyre, wheels that are askew on the base, and a skid-steered turn.
    error_sigmas: tuple[float, float, float] = (0.05, 0.02, 0.3)
    # For each √s: load and ground change them slowly.
    error_walk: float = 1e-4
    # A step's noise: m or rad for each √s, and a share of the step. A turn also scuffs, by m/rad.
    noise: Pair = (0.002, 0.003)
    noise_share: Pair = (0.01, 0.1)
    scuffing: float = 0.1
    # A normalised innovation squared beyond this is slip: three and a half sigmas.
    slip_gate: float = 12.0
    # s: after a slip the wheels are left out for so long, lest its ends be taken for motion.
    slip_pause: float = 0.3
    # s: slip for longer is a fault.
    longest_slip: float = 3.0


@dataclass(frozen=True)
class PlaneTuning:
    # m, rad: how far the sensor may leave the plane, as on an uneven floor.
    sigma: Pair = (0.002, 0.001)


@dataclass(frozen=True)
class DriftTuning:
    # An error that is built into the map misleads the next scans too, so the pose walks by this
    # many times each step's misfit. It is the least that covers 97 % of sound simulated poses.
    lasting: float = 4.0
    # The share of a misfit that is taken to lie along every axis alike.
    evenness: float = 0.3
    # With no IMU the twist is a sweep's mean. This share of its innovation's variance is unseen.
    unseen_twist: Pair = (0.02, 0.12)
    # m, rad: what a long gap in the data adds to the pose's sigma.
    gap: Pair = (10.0, 1.0)


FILTER, NOISE, SCAN, SEARCH = FilterTuning(), NoiseTuning(), ScanTuning(), SearchTuning()
DEGENERACY, NETWORK, CAMERA = DegeneracyTuning(), NetworkTuning(), CameraTuning()
MAP, PLANE, DRIFT, WITNESS = MapTuning(), PlaneTuning(), DriftTuning(), WitnessTuning()
CONVOY = ConvoyTuning()
WHEELS = WheelTuning()
