"""Which of a recording's sensors a run reads, and with which model."""

from learned_odom.config import Config
from learned_odom.inference.plan import WHEELS_UNUSED, Plan
from learned_odom.recordings.recording import Recording
from learned_odom.sensors.measurements import SENSOR_NAMES
from learned_odom.support.errors import InputError
from learned_odom.support.notes import Notes

CAMERA_MODEL = "vift"


def fitted_config(recording: Recording, config: Config, notes: Notes) -> Config:
    """With a camera model, if none was chosen and there are images but no scans to use."""
    present = set(filter(config.uses, recording.sensors))
    if "model" in config.model_fields_set or "lidar" in present or "camera" not in present:
        return config
    text = f"There are no LiDAR scans to use, so the camera model {CAMERA_MODEL} runs (model)."
    notes.guess("model", text)
    return config.model_copy(update={"model": CAMERA_MODEL})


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
            f"Use --model {CAMERA_MODEL}."
            if "camera" in recording.sensors
            else "Use a recording with scans."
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
    wanted |= {"imu"} if plan.lead == "camera" else set()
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
