"""Which of a recording's sensors a run reads."""

from learned_odom.config import Config
from learned_odom.inference.plan import WHEELS_UNUSED, Plan
from learned_odom.recordings.recording import Recording
from learned_odom.sensors.measurements import SENSOR_NAMES
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes


def sensors_to_read(recording: Recording, config: Config, plan: Plan, notes: Notes) -> list[str]:
    if plan.lead not in recording.sensors:
        present = " and ".join(sorted(recording.sensors)) or "nothing"
        if plan.lead == "camera":
            remedy = (
                "Choose a model that takes a LiDAR, or if there are several cameras, set "
                "image_topic."
            )
            raise InputError(
                f"{recording.name} has {present} but no images, which the model needs. {remedy}"
            )
        remedy = (
            "Use --model vift." if "camera" in recording.sensors else "Use a recording with scans."
        )
        raise InputError(
            f"{recording.name} has {present} but no LiDAR scans, which the model needs. {remedy}"
        )
    if recording.rig.T_base_sensor(plan.lead) is None:
        raise InputError(
            f"The camera's place in {recording.name} is unknown. Record its TF, or set camera_pose."
        )
    usable = [
        s
        for s in plan.sensors
        if s in recording.sensors and recording.rig.T_base_sensor(s) is not None
    ]
    # A LiDAR model is trained to do without its IMU.
    wanted = {*config.sensors, *(plan.needs if "camera" in plan.needs else ())}
    wanted |= {"wheels"} if config.wheel_topic else set()
    if config.wheel_topic and "wheels" not in plan.sensors:
        notes.warn("no wheels", WHEELS_UNUSED)
    for sensor in (s for s in plan.sensors if s in wanted and s not in usable and s != plan.lead):
        name, lead = SENSOR_NAMES[sensor], SENSOR_NAMES[plan.lead]
        notes.warn(
            f"no {sensor}",
            f"{recording.name} has no {name} to use, so the {lead} goes on without it.",
        )
    return usable
