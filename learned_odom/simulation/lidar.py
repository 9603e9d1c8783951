"""Simulated LiDARs: where their beams point, and what spoils their returns."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import resample

from learned_odom.arrays import Array
from learned_odom.geometry.deskew import deskew
from learned_odom.geometry.se3 import inverse
from learned_odom.simulation.echoes import incidence_tangents, mixed_ranges, rim_directions
from learned_odom.simulation.motion import Motion
from learned_odom.simulation.shapes import Material, box
from learned_odom.simulation.world import Hits, Mesh, World

_POSE_KNOTS = 33
_PACKETS_PER_SWEEP = 75
_RIPPLE_KNOTS = 180
# By material: reflectance, extra range noise (m), and the share of rays that are lost.
_SURFACES = np.array(
    [
        {
            Material.SOLID: (0.4, 0.0, 0.0),
            Material.ROAD: (0.15, 0.0, 0.0),
            Material.GRASS: (0.35, 0.05, 0.0),
            Material.FOLIAGE: (0.3, 0.05, 0.05),
            Material.GLASS: (0.1, 0.03, 0.6),
            Material.PAINT: (0.25, 0.005, 0.08),
        }[material]
        for material in Material
    ],
    np.float32,
)


@dataclass(frozen=True)
class LidarModel:
    """`pattern` is spinning, rosette or dome. Angles but `seam` are in degrees, lengths in metres.

    `fog` is the share of rays that return from the air. `calibration_error` is the sigma of
    each beam's range bias. `body_parts` bits of the robot are in view.

    `incidence_noise` times the tangent of incidence is a further range sigma. `divergence` is the
    beam's full width, which mixes returns at edges. `grazing_dropout` is the share of rays lost
    along a surface, and `packet_loss` the share of a sweep's packets. A beam truly points
    `elevation_error` higher than it reports, and has fixed errors of its own in both angles, with
    the sigma `beam_scatter`. `gain_error` is the sigma of the log of each beam's gain, and `ripple`
    that of a range error which is the same in every sweep, for each beam and azimuth.
    `intensity_noise` is the sigma of the log of each return's intensity.
    """

    pattern: str = "spinning"
    beams: int = 32
    columns: int = 1024
    lowest: float = -25.0
    highest: float = 15.0
    sweep_s: float = 0.1
    max_range: float = 100.0
    range_noise: float = 0.02
    calibration_error: float = 0.0
    dropout: float = 0.02
    fog: float = 0.0
    body_parts: int = 0
    clockwise: bool = True
    seam: float = np.pi
    incidence_noise: float = 0.0
    divergence: float = 0.0
    grazing_dropout: float = 0.0
    packet_loss: float = 0.0
    elevation_error: float = 0.0
    beam_scatter: float = 0.0
    gain_error: float = 0.0
    ripple: float = 0.0
    intensity_noise: float = 0.0

    def with_effects(self) -> "LidarModel":
        """With the effects that bend or thin a scan, each at a plausible size."""
        return replace(
            self,
            calibration_error=0.01,
            incidence_noise=0.008,
            divergence=0.2,
            grazing_dropout=0.5,
            packet_loss=0.005,
            elevation_error=0.1,
            beam_scatter=0.05,
        )


LIDARS = {
    "spinning1": LidarModel(beams=1, columns=1800, lowest=0, highest=0, max_range=30),
    "spinning2": LidarModel(beams=2, columns=1800, lowest=-4, highest=0),
    "spinning4": LidarModel(beams=4, columns=1800, lowest=-9, highest=3),
    "spinning8": LidarModel(beams=8, columns=1800, lowest=-18, highest=3),
    "spinning16": LidarModel(beams=16, columns=1800, lowest=-15, highest=15),
    "spinning32": LidarModel(beams=32, columns=1024, lowest=-25, highest=15),
    "spinning64": LidarModel(beams=64, columns=2048, lowest=-24.8, highest=2, max_range=120),
    "spinning128": LidarModel(beams=128, columns=1024, lowest=-22.5, highest=22.5),
    "rosette": LidarModel("rosette", beams=6, columns=4000, lowest=-36, highest=36),
    "dome": LidarModel("dome", beams=4, columns=5000, lowest=-7, highest=52, max_range=60),
}


@dataclass(frozen=True)
class Returns:
    """Points (N, 3), their times from mid-sweep, and whether each is on a static surface.

    `velocities` (N, 3) are those of the surfaces, in the world's frame.
    """

    points: Array
    times: Array
    intensities: Array
    static: Array
    velocities: Array


class Lidar:
    def __init__(self, rng: np.random.Generator, model: LidarModel, T_base_lidar: Array) -> None:
        self.model, self.T_base_lidar = model, T_base_lidar
        fractions = (np.arange(model.columns) + 0.5) / model.columns - 0.5
        self._times = np.repeat(fractions * model.sweep_s, model.beams)
        self._beams = np.tile(np.arange(model.beams), model.columns)
        self._biases = rng.normal(0, model.calibration_error, model.beams)[self._beams]
        self._stagger = rng.random(model.beams)[self._beams]
        parts = [(_body_part(rng), Material.SOLID) for _ in range(model.body_parts)]
        self._body = Mesh(parts) if parts else None
        self._angle_errors = np.array([[0.0], [np.radians(model.elevation_error)]])
        if model.beam_scatter:
            scatter = rng.normal(0, np.radians(model.beam_scatter), (2, model.beams))
            self._angle_errors = self._angle_errors + scatter[:, self._beams]
        self._gains = np.ones(1)
        if model.gain_error:
            self._gains = np.exp(rng.normal(0, model.gain_error, model.beams))[self._beams]
        if model.ripple:
            knots = rng.normal(0, model.ripple, (model.beams, _RIPPLE_KNOTS))
            self._biases += resample(knots, model.columns, axis=1).T.ravel()

    def scan(self, rng: np.random.Generator, world: World, motion: Motion, time: float) -> Returns:
        """One sweep centred on `time`, with each ray fired from where the sensor then was."""
        model = self.model
        angles = self._angles(rng, time)
        directions = _unit_vectors(angles)
        fired = (
            _unit_vectors(angles + self._angle_errors) if self._angle_errors.any() else directions
        )
        knots, poses = self.sweep_poses(motion, time)
        origins = np.stack([np.interp(self._times, knots, p) for p in poses[:, :3, 3].T], axis=1)
        poses[:, :3, 3] = 0.0
        rays = deskew(fired, self._times, knots, poses)
        hits = world.cast(origins, rays, time + self._times)
        if model.divergence:
            rim = rim_directions(rng, rays, np.radians(model.divergence) / 2)
            hits = _mixed(rng, hits, world.cast(origins, rim, time + self._times))
        moving, gains = hits.moving, _paved(world, hits)
        if self._body:
            own = self._body.cast(np.zeros_like(fired), fired).ranges
            moving[own < hits.ranges] = True
            np.minimum(hits.ranges, own, out=hits.ranges)
        reflectance, roughness, lost = _SURFACES[hits.materials].T
        count = len(directions)
        sigmas = np.hypot(model.range_noise, roughness)
        if model.incidence_noise:
            sigmas = np.hypot(sigmas, model.incidence_noise * incidence_tangents(hits.incidences))
        ranges = hits.ranges + self._biases + sigmas * rng.standard_normal(count)
        # Dark surfaces seen at a glancing angle fade out first.
        reach = model.max_range * np.minimum(3.0 * (reflectance * hits.incidences) ** 0.33, 1.0)
        kept = ranges < reach * rng.uniform(0.8, 1.0, count)
        # Schlick's form of Fresnel's law: a surface turns into a mirror as a ray grazes it.
        mirrored = model.grazing_dropout * (1 - hits.incidences) ** 5
        kept &= rng.random(count) > lost + model.dropout + mirrored
        mist = 0.5 + rng.gamma(2.0, 2.0, count) if model.fog else np.zeros(count)
        misted = (rng.random(count) < model.fog) & (mist < hits.ranges)
        ranges[misted] = mist[misted]
        kept = (kept | misted) & (ranges > 0.2)
        if model.packet_loss:
            arrived = rng.random(_PACKETS_PER_SWEEP) >= model.packet_loss
            kept &= arrived[np.arange(count) * _PACKETS_PER_SWEEP // count]
        intensities = reflectance * hits.incidences * gains * self._gains
        if model.intensity_noise:
            intensities *= np.exp(rng.normal(0, model.intensity_noise, count))
        return Returns(
            (directions[kept] * ranges[kept, None]).astype(np.float32),
            self._times[kept].astype(np.float32),
            np.where(misted, 0.01, intensities)[kept].astype(np.float32),
            ~(moving | misted)[kept],
            hits.velocities[kept],
        )

    def sweep_poses(self, motion: Motion, time: float) -> tuple[Array, Array]:
        """Even times from mid-sweep (K,), and T_world_lidar (K, 4, 4) at each."""
        knots = np.linspace(-0.5, 0.5, _POSE_KNOTS) * self.model.sweep_s
        return knots, motion.poses(time + knots) @ self.T_base_lidar

    def deskewed(self, returns: Returns, motion: Motion, time: float) -> Array:
        """The points as a driver with perfect motion compensation would give them."""
        knots, poses = self.sweep_poses(motion, time)
        return deskew(returns.points, returns.times, knots, inverse(poses[len(poses) // 2]) @ poses)

    def _angles(self, rng: np.random.Generator, time: float) -> Array:
        """The azimuths and elevations (2, N) that it reports."""
        model, clock = self.model, time + self._times
        low, high = np.radians([model.lowest, model.highest])
        if model.pattern == "rosette":
            # Two prisms that turn against each other, at rates that never repeat.
            spot = np.exp(2j * np.pi * 121.6 * clock) + np.exp(-2j * np.pi * 77.7 * clock)
            azimuths = spot.real * (high - low) / 4
            elevations = spot.imag * (high - low) / 4 + 0.005 * (self._beams - model.beams / 2)
        elif model.pattern == "dome":
            azimuths = 2 * np.pi * 181.3 * clock + self._stagger
            nod = np.abs((9.73 * clock + self._beams / model.beams) % 1.0 * 2 - 1)
            elevations = low + (high - low) * nod
        else:
            turns = self._times / model.sweep_s + 0.5
            turns = turns + (self._stagger + rng.random()) / model.columns
            azimuths = model.seam + 2 * np.pi * turns * (-1 if model.clockwise else 1)
            elevations = low + (high - low) * self._beams / max(model.beams - 1, 1)
        return np.stack([azimuths % (2 * np.pi), elevations])


def _unit_vectors(angles: Array) -> Array:
    azimuths, elevations = angles.astype(np.float32)
    flat = np.cos(elevations)
    return np.stack([flat * np.cos(azimuths), flat * np.sin(azimuths), np.sin(elevations)], 1)


def _paved(world: World, hits: Hits) -> Array:
    """Gives the hits' ranges the road's relief, and returns the factors (N,) of the reflectance."""
    gains = np.ones(len(hits.ranges))
    if world.road:
        rays = np.flatnonzero((hits.materials == Material.ROAD) & np.isfinite(hits.ranges))
        positions = hits.places[rays, :2]
        secants = np.hypot(1.0, incidence_tangents(hits.incidences[rays]))
        hits.ranges[rays] -= world.road.heights(positions) * secants
        gains[rays] = world.road.gains(positions)
    return gains


def _mixed(rng: np.random.Generator, centre: Hits, rim: Hits) -> Hits:
    """Each beam's power is split at random between what its centre and its rim meet."""
    shares = rng.random(len(centre.ranges))
    powers = np.stack([shares * _echo_powers(centre), (1 - shares) * _echo_powers(rim)])
    ranges = mixed_ranges(np.stack([centre.ranges, rim.ranges]), powers)
    return replace(centre.overlaid(rim, powers[1] > powers[0]), ranges=ranges)


def _echo_powers(hits: Hits) -> Array:
    """The LiDAR equation for a matt surface that fills the beam."""
    return np.asarray(_SURFACES[hits.materials, 0] * hits.incidences / (hits.ranges**2 + 1e-6))


def _body_part(rng: np.random.Generator) -> Array:
    """A mast, a rack or a bonnet, in the LiDAR's frame."""
    distance, bearing = rng.uniform(0.4, 1.5), rng.uniform(0, 2 * np.pi)
    length, width, top = distance * rng.uniform([0.05, 0.05, -0.4], [0.6, 0.6, 0.3])
    return box(
        length, width, 1.0, (distance * np.cos(bearing), distance * np.sin(bearing), top - 1)
    )
