"""All that one step yields."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from learned_odom.arrays import Array
from learned_odom.calibration.imu import ImuFindings
from learned_odom.estimator.step import Step
from learned_odom.features.prepared import PreparedGroup
from learned_odom.geometry.se3 import apply, carried, inverse, levelled, onto_axes
from learned_odom.inference.motion import static_chances
from learned_odom.pipeline.estimate import Estimate, status_of
from learned_odom.pipeline.observation import Observation


@dataclass(frozen=True)
class StepResult(Step):
    """A step, with what turns it into the base's estimate.

    The map's frame is the odom frame, unless levelling gives a `T_odom_map`. `joint_twist` is how
    the base moves against the sensor, in the base's frame. A start that `is_origin` was asked for.
    `group` is as the calibration corrected it. The state holds `stamp_lead_ns` after its own stamp.
    """

    imu: ImuFindings = field(default_factory=ImuFindings)
    stamp_lead_ns: int = 0
    is_planar: bool = False
    step_ms: float = 0.0
    is_origin: bool = False
    joint_twist: Array | float = 0.0
    T_odom_map: Array = field(default_factory=lambda: np.eye(4))
    levelling_covariance: Array | float = 0.0

    @cached_property
    def estimate(self) -> Estimate:
        """The public form, of the base."""
        state, pose = self.state, self.state.pose @ inverse(self.T_base_sensor)
        to_base = carried(pose[:3, 3] - state.pose[:3, 3])
        into_base = onto_axes(pose[:3, :3].T) @ to_base
        into_odom = onto_axes(self.T_odom_map[:3, :3]) @ to_base
        covariances = (
            _mapped(self.pose_covariance + self.levelling_covariance, into_odom),
            _mapped(self.twist_covariance, into_base),
        )
        twist, status = (
            into_base @ state.twist + self.joint_twist,
            status_of(self.health, pose[:3, :3]),
        )
        pose = self.T_odom_map @ pose
        if self.is_planar:
            pose, twist = levelled(pose), twist * [1, 1, 0, 0, 0, 1]
        stamp_ns = state.stamp_ns + self.stamp_lead_ns
        return Estimate(stamp_ns, pose, twist, *covariances, status, self.step_ms)

    @property
    def has_scan(self) -> bool:
        return isinstance(self.group, PreparedGroup)

    @property
    def local_map(self) -> Array:
        """Its points (N, 3) as they are now, in the odom frame."""
        return apply(self.T_odom_map, self.map_points() if self.map_points else np.zeros((0, 3)))

    @property
    def static_image(self) -> Array | None:
        """Each pixel's chance (H, W) to be static, and 0 where it is empty, if a network said."""
        if self.learned is None or self.learned.reliability is None:
            return None
        assert isinstance(self.group, PreparedGroup)
        is_filled = self.group.range_image.vertices.any(axis=2)
        return np.asarray(self.learned.reliability.reshape(is_filled.shape) * is_filled)

    @cached_property
    def observation(self) -> Observation:
        group, pose, imu = self.group, self.T_odom_map @ self.state.pose, self.group.imu
        pose = self.estimate.pose @ self.T_base_sensor if self.is_planar else pose
        force = None if imu is None else pose[:3, :3] @ imu.readings[:, :3].mean(axis=0)
        if not isinstance(group, PreparedGroup):
            return Observation(force, has_camera=True)
        return Observation(
            force,
            group.image is not None,
            apply(pose, self.points),
            static_chances(self.learned, group.pixels),
            group.cell,
            # A first scan is not deskewed, and a lost one lies in the wrong place.
            is_placed=self.health.is_tracking,
        )


def _mapped(covariance: Array, jacobian: Array) -> Array:
    """Exactly symmetric and positive definite, as the filters that users feed demand."""
    mapped = jacobian @ covariance @ jacobian.T
    return np.asarray((mapped + mapped.T) / 2 + 1e-12 * np.eye(6))
