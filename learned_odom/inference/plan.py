"""Which sensors a run uses, given its config and its model."""

from dataclasses import dataclass

from learned_odom.config import Config
from learned_odom.inference.metadata import ModelMetadata, Preprocessing
from learned_odom.inference.session import Session
from learned_odom.models.registry import camera_led_models, listing
from learned_odom.models.spec import lead_sensor
from learned_odom.sensors.measurements import SENSOR_NAMES
from learned_odom.support.errors import ConfigError
from learned_odom.support.notes import Notes

WHEELS_UNUSED = (
    "wheel_topic is not used. It needs a mode other than `network`, and `sensors` that are empty "
    "or name `wheels`."
)


@dataclass(frozen=True)
class Plan:
    """Each measurement of the `lead` sensor gives a pose. The model takes those it `needs`."""

    lead: str
    sensors: tuple[str, ...]
    needs: tuple[str, ...]
    preprocessing: Preprocessing

    @property
    def unit(self) -> str:
        return "scan" if self.lead == "lidar" else "image"

    def applied_to(self, config: Config) -> Config:
        return config.model_copy(update={"sensors": self.sensors})


def make_plan(config: Config, metadata: ModelMetadata | None) -> Plan:
    """With no network, the camera leads if the model's name or the `sensors` say so."""
    has_lidar = config.uses("lidar") and config.model not in camera_led_models()
    needs = metadata.sensors if metadata else ("lidar" if has_lidar else "camera",)
    lead = lead_sensor(needs)
    if not config.uses(lead):
        without_lidar = listing(camera_led_models(), " or ")
        remedy = f"choose the model {without_lidar}" if lead == "lidar" else "choose another model"
        raise ConfigError(
            f"The model '{config.model}' needs `{lead}`. Add it to `sensors`, or {remedy}."
        )
    filtered = (s for s in SENSOR_NAMES if s in (*needs, "imu", "camera", "wheels"))
    sensors = tuple(filter(config.uses, needs if config.mode == "network" else filtered))
    shapes = metadata.preprocessing if metadata else Preprocessing()
    return Plan(lead, sensors, needs, shapes)


def plan_of(config: Config) -> Plan:
    """For a process that does not run the model."""
    if config.mode == "geometric":
        return make_plan(config, None)
    return make_plan(config, Session(config.model, "cpu", 1, Notes(None)).metadata)
