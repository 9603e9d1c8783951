"""Deciding between the scans and the IMU, where they tell of different motions.

The IMU wins only if it felt nothing while the scans sped up, and nothing remote bears them out:
that is traffic pulling away. In a lift, or with a faulty IMU, no one can tell. The scans are then
followed, and the covariance spans both stories.
"""

from dataclasses import replace

import numpy as np

from learned_odom.arrays import Array
from learned_odom.estimator.filter.kalman import Update
from learned_odom.estimator.filter.prediction import Prediction
from learned_odom.estimator.filter.state import State
from learned_odom.estimator.health import Rival
from learned_odom.estimator.registration import Match, Registration
from learned_odom.estimator.tuning import WITNESS
from learned_odom.estimator.witness import Account, Witness
from learned_odom.sensors.measurements import NS_PER_S
from learned_odom.support.notes import Notes


class Referee:
    def __init__(self, notes: Notes) -> None:
        self._notes, self._witness = notes, Witness()
        self._outvoted, self._until_ns = np.zeros(3), 0

    def suspect_direction(self, stamp_ns: int) -> Array | None:
        """The direction (3,) along which near things have lately been found to move."""
        return self._outvoted if stamp_ns < self._until_ns else None

    def rule(
        self, prediction: Prediction, registration: Registration, match: Match, update: Update
    ) -> tuple[Update, Rival | None]:
        """The update that stands, and the other story if it is not ruled out."""
        open_dispute = self._witness.dispute
        self._witness.hear(prediction, update.state)
        account = self._witness.dispute
        if account is None:
            if open_dispute is None:
                return update, None
            # The two agree about the velocity again. How far they came apart stays unknown.
            return update, Rival(np.pad(open_dispute.shift, (0, 3)), np.zeros(6))
        if self._outvotes(account, registration, match):
            return replace(update, state=self._overruled(account, update.state)), None
        if account.is_biased:
            self._witness.forget()
            self._notes.warn(
                "imu pushes",
                "For seconds on end the IMU felt a push that the scans did not show, and the "
                "scans were followed. Check the accelerometer. Aboard a vehicle, the pose is "
                "relative to that.",
            )
            return update, None
        shift, velocity = (np.pad(part, (0, 3)) for part in (account.shift, account.velocity))
        return update, Rival(shift, velocity, is_open=True)

    def _outvotes(self, account: Account, registration: Registration, match: Match) -> bool:
        # Remote surfaces can tell the two apart only once they have parted by some way.
        has_parted = np.linalg.norm(account.shift) > WITNESS.telling_shift
        return bool(
            has_parted
            and account.felt_nothing
            and registration.remote_lead(match, account.shift) < WITNESS.gate_sigmas
        )

    def _overruled(self, account: Account, state: State) -> State:
        self._outvoted = account.velocity / np.linalg.norm(account.velocity)
        self._until_ns = state.stamp_ns + round(WITNESS.suspicion * NS_PER_S)
        self._witness.forget()
        self._notes.warn(
            "outvoted",
            "Things nearby sped up together while the IMU felt nothing. They were taken for "
            "traffic, and the IMU was followed.",
        )
        return account.applied_to(state)
