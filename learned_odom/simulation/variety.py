"""Random scenarios and sensors for training. Their breadth decides what the weights transfer to."""

from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.simulation.camera import T_FORWARD_OPTICAL, CameraModel
from learned_odom.simulation.imu import ImuModel
from learned_odom.simulation.lidar import LIDARS, LidarModel
from learned_odom.simulation.scenario import Scenario, extrinsics, plain_scenario
from learned_odom.simulation.thinning import Thinning

_SETTINGS = {
    ("street", "car"): 30,
    ("motorway", "car"): 17,
    ("woodland", "car"): 9,
    ("corridor", "car"): 2,
    ("tunnel", "car"): 1,
    ("field", "car"): 0.5,
    ("street", "robot"): 3,
    ("woodland", "robot"): 3,
    ("room", "robot"): 5,
    ("corridor", "robot"): 3,
    ("tunnel", "robot"): 1,
    ("street", "handheld"): 3,
    ("woodland", "handheld"): 3,
    ("room", "handheld"): 8,
    ("corridor", "handheld"): 3,
    ("street", "drone"): 3,
    ("woodland", "drone"): 2,
    ("room", "drone"): 3,
}
# As many vegetated worlds as others.
_REALISTIC_SETTINGS = _SETTINGS | {
    ("orchard", "robot"): 20,
    ("orchard", "handheld"): 5,
    ("orchard", "drone"): 3,
    ("maize", "robot"): 12,
    ("maize", "handheld"): 4,
    ("maize", "car"): 4,
    ("forest", "robot"): 18,
    ("forest", "handheld"): 14,
    ("forest", "car"): 14,
    ("forest", "drone"): 7,
}
_FIELDS_OF_VIEW = {
    16: [(-15, 15), (-15, 15), (-22.5, 22.5)],
    32: [(-25, 15), (-30.7, 10.7), (-16, 15), (-22.5, 22.5), (-45, 45)],
    64: [(-24.8, 2), (-24.8, 2), (-25, 15), (-16.6, 16.6), (-22.5, 22.5)],
    128: [(-22.5, 22.5), (-25, 15), (-45, 45), (-11, 11)],
}


def random_scenario(seed: int, duration: float, realistic: bool = False) -> Scenario:
    """A `realistic` one may be among plants, on rough ground."""
    return varied_scenario(seed, duration, _REALISTIC_SETTINGS if realistic else _SETTINGS)


def varied_scenario(seed: int, duration: float, settings: dict[tuple[str, str], float]) -> Scenario:
    """`settings` gives the weight of each world and platform."""
    rng = np.random.default_rng([seed, 0])
    shares = np.array(list(settings.values()))
    world, platform = list(settings)[rng.choice(len(shares), p=shares / shares.sum())]
    plain = plain_scenario(world, platform, duration=duration, seed=seed)
    gait = replace(
        plain.gait,
        speed=plain.gait.speed * rng.uniform(0.3, 1.5),
        flying_start=rng.random() < 0.85,
        stops=rng.random() < 0.2,
        winding=plain.gait.winding * rng.uniform(0.2, 2.0),
        hilliness=plain.gait.hilliness * rng.uniform(0.0, 1.6),
        turn_rate=rng.uniform(0.5, 3.5 if platform == "handheld" else 2.0),
        reach=plain.gait.reach and rng.uniform(0.8, 5.0),
    )
    on_road = platform == "car" and world in ("street", "motorway")
    return replace(
        plain,
        gait=gait,
        T_base_lidar=extrinsics((0, 0, 2.4 if platform == "car" else 0.8)),
        imu=ImuModel(
            rate_hz=rng.choice([10, 50, 100, 200, 400]),
            noise_density=(10 ** rng.uniform(-3.3, -1.7), 10 ** rng.uniform(-4.3, -3.2)),
            bias=(rng.uniform(0, 0.1), rng.uniform(0, 0.004)),
        ),
        traffic=rng.uniform(0, 1.5) * (rng.random() < 0.8),
        escorts=int(rng.choice([0, 1, 2, 3, 4], p=[0.5, 0.12, 0.1, 0.08, 0.2])) * on_road,
        lorry_share=rng.choice([0.2, 0.7, 1.0]),
        escort_wander=rng.choice([0.0, 0.3, 1.0, 2.5]),
        companion=platform != "car" and rng.random() < 0.3,
        roughness=plain.roughness and plain.roughness * rng.uniform(0.2, 1.6),
    )


def random_lidar(rng: np.random.Generator, image_columns: int) -> LidarModel:
    """It has fewer columns than a real sensor: a range image keeps one point a pixel anyway."""
    kind = rng.random()
    if kind < 0.12:
        half = rng.uniform(19, 40)
        model = replace(LIDARS["rosette"], lowest=-half, highest=half)
    elif kind < 0.2:
        model = LIDARS["dome"]
    else:
        beams = int(rng.choice([16, 32, 64, 128], p=[0.22, 0.36, 0.36, 0.06]))
        lowest, highest = rng.choice(_FIELDS_OF_VIEW[beams]) + rng.normal(0, 1.0, 2)
        columns = int(image_columns * rng.uniform(1.6, 2.8))
        model = LidarModel("spinning", beams, columns, lowest, highest)
    fog = rng.uniform(0.01, 0.3) * (rng.random() < 0.12)
    return replace(
        model,
        sweep_s=rng.choice([0.05, 0.1, 0.2], p=[0.08, 0.87, 0.05]),
        max_range=rng.uniform(20, 60) if fog else rng.uniform(50, 130),
        range_noise=rng.uniform(0.005, 0.03),
        calibration_error=rng.uniform(0, 0.02),
        dropout=0.3 * rng.random() ** 3,
        fog=fog,
        body_parts=int(rng.integers(1, 5)) * (rng.random() < 0.2),
        clockwise=rng.random() < 0.7,
        seam=np.pi if rng.random() < 0.5 else rng.uniform(0, 2 * np.pi),
    )


def realistic_lidar(rng: np.random.Generator, image_columns: int) -> LidarModel:
    """A random LiDAR with each effect at a random size. Some have only 1 to 8 beams."""
    model = random_lidar(rng, image_columns)
    if model.pattern == "spinning" and rng.random() < 0.25:
        few = LIDARS[f"spinning{rng.choice([1, 2, 4, 8], p=[0.1, 0.1, 0.4, 0.4])}"]
        lowest, highest = rng.uniform(0.5, 1.5) * np.array([few.lowest, few.highest])
        model = replace(model, beams=few.beams, columns=few.columns, lowest=lowest, highest=highest)
    return replace(
        model,
        max_range=rng.uniform(8, 25) if rng.random() < 0.08 else model.max_range,
        incidence_noise=rng.uniform(0, 0.015),
        divergence=rng.uniform(0.05, 0.4),
        grazing_dropout=rng.uniform(0, 0.9),
        packet_loss=0.1 * rng.random() ** 4,
        elevation_error=rng.normal(0, 0.15),
        beam_scatter=rng.uniform(0, 0.1),
    )


def random_thinning(rng: np.random.Generator, world: str) -> Thinning | None:
    """Most scans are left whole. Indoors, voxels are smaller."""
    voxel = rng.uniform(0.1, 0.5) * (0.4 if world in ("room", "corridor", "tunnel") else 1.0)
    return Thinning(voxel) if rng.random() < 0.35 else None


def random_extrinsics(rng: np.random.Generator, platform: str, lidar: LidarModel) -> Array:
    """Mostly upright; sometimes tilted, turned or upside down."""
    low, high = {"car": (1.3, 2.4), "robot": (0.3, 0.9)}.get(platform, (0.0, 0.2))
    reach = 1.0 if platform == "car" else 0.15
    xyz = (rng.uniform(-reach, reach), rng.uniform(-reach, reach) / 3, rng.uniform(low, high))
    roll, pitch = rng.normal(0, rng.choice([1.0, 12.0, 40.0], p=[0.75, 0.2, 0.05]), 2)
    turned = rng.random() < (0.15 if lidar.pattern == "rosette" else 0.4)
    return extrinsics(
        xyz, (roll + 180 * (rng.random() < 0.06), pitch, turned * rng.uniform(0, 360))
    )


def random_camera(rng: np.random.Generator, focal: float) -> CameraModel:
    """Its focal length is about `focal` pixels: a finer image would only be shrunk again."""
    half_width = np.tan(np.radians(rng.uniform(55, 95)) / 2)
    aspect = rng.choice([3.3, 2.4, 16 / 9, 4 / 3], p=[0.4, 0.2, 0.25, 0.15])
    width = min(2 * half_width * focal, np.sqrt(0.9 * focal**2 * aspect))
    return CameraModel(
        width=int(width),
        height=int(width / aspect),
        focal=float(width / (2 * half_width)),
        centre_shift=(rng.normal(0, 4), rng.normal(0, 4)),
        distortion=(rng.uniform(-0.25, 0), 0.06, 0.0, 0.0, 0.0) * (rng.random() < 0.15),
        rate_hz=rng.choice([5.0, 10.0, 15.0, 20.0, 30.0], p=[0.05, 0.65, 0.1, 0.12, 0.08]),
        delay_s=rng.uniform(-0.05, 0.05) * (rng.random() < 0.6),
        exposure=np.exp(rng.uniform(np.log(0.04), np.log(0.45))),
        flicker=0.1 * rng.random() ** 2,
        shutter_s=0.025 * rng.random() ** 3,
        blur=rng.uniform(0.5, 0.9),
        noise=0.4 + 4 * rng.random() ** 3,
        least_contrast=0.15 * rng.random() ** 3,
    )


def random_camera_extrinsics(rng: np.random.Generator, platform: str) -> Array:
    """T_base_camera. Mostly it looks ahead; sometimes aside or back."""
    low, high = {"car": (1.0, 2.3), "robot": (0.2, 0.9)}.get(platform, (-0.1, 0.1))
    reach = 1.5 if platform == "car" else 0.15
    xyz = (rng.uniform(0, reach), rng.uniform(-reach, reach) / 4, rng.uniform(low, high))
    yaw = rng.choice([0.0, 180.0, rng.uniform(-180, 180)], p=[0.82, 0.06, 0.12]) + rng.normal(0, 2)
    pitch = rng.normal(0, 2) + rng.uniform(0, 20) * (rng.random() < 0.25)
    return extrinsics(xyz, (rng.normal(0, 1.5), pitch, yaw)) @ T_FORWARD_OPTICAL


def indoor_scenario(seed: int, duration: float) -> Scenario:
    """Like TransFusionOdom's synthetic set: a ground robot with a VLP-16, a D435 and an IMU."""
    rng = np.random.default_rng([seed, 0])
    plain = plain_scenario(
        rng.choice(["room", "corridor"], p=[0.7, 0.3]), "robot", "spinning16", duration, seed
    )
    gait = replace(
        plain.gait, speed=rng.uniform(0.4, 1.2), reach=plain.gait.reach and rng.uniform(2.0, 6.0)
    )
    camera = CameraModel(width=320, height=240, focal=231.0, depth_range=10.0)
    return replace(plain, gait=gait, imu=ImuModel(rate_hz=100), traffic=0.0).with_camera(camera)
