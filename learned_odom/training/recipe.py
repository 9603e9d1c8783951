"""A recipe: everything that decides the weights of a training run."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

from pydantic import Field, model_serializer, model_validator

from learned_odom.config import DEFAULT_MODEL
from learned_odom.models.preprocessing import DesignNumber
from learned_odom.models.registry import (
    BUILT_IN,
    MODELS,
    ModelName,
    listing,
    outside_files,
)
from learned_odom.models.spec import Lazy, ModelInputs, ModelSpec, Size
from learned_odom.recordings.named import Source
from learned_odom.settings import (
    Settings,
    build_settings,
    flatten,
    parse_assignments,
    read_yaml_mapping,
)
from learned_odom.support.errors import ConfigError
from learned_odom.support.resources import find_file

RotationForm = Literal["error", "euler", "axis-angle", "quaternion", "se3"]
Precision = Literal["32-true", "bf16-mixed", "16-mixed"]
# Each of these modules builds the built-in models' networks and objectives as its design had them.
_OLDER_DESIGNS = {1: "learned_odom.models.older.design1"}


class DataRecipe(Settings):
    worlds: int = Field(default=900, ge=0)
    """The number of simulated worlds to train on."""
    validation_worlds: int = Field(default=24, ge=0)
    """The number of further simulated worlds to validate on."""
    clips_per_world: int = Field(default=8, ge=1)
    """The number of clips from each world. Each has its own sensors, extrinsics and rate."""
    recordings: tuple[Source, ...] = ()
    """Recordings with truth to train on. Each is a path, or has `path`, `truth` and `settings`."""
    validation_recordings: tuple[Source, ...] = ()
    """Recordings with truth to validate on. The lowest drift on them picks the best checkpoint."""
    test_recordings: tuple[Source, ...] = ()
    """Recordings with truth on which `ablate` scores each variant. `train` ignores them."""
    folder: str = ""
    """The folder that the recordings' paths are relative to. If empty, the working folder."""
    image_rate: float = Field(default=0.0, ge=0)
    """The highest rate (Hz) at which a camera model takes a recording's images. 0 takes all."""
    setting: Literal["any", "indoor"] = "any"
    """`any` varies the platform. `indoor` is a robot with a VLP-16, an RGB-D camera and an IMU."""
    realism: float = Field(default=0.0, ge=0, le=1)
    """The fraction of `any` worlds with plants, rough ground, LiDAR effects and thinned scans."""
    traffic: float = Field(default=0.0, ge=0, le=1)
    """The fraction of `any` worlds with crowds, followers, trains, forklifts and doors."""
    drives: float = Field(default=0.05, ge=0)
    """For design 3: each epoch adds this many drives of the filter for each of the `worlds`."""
    degrade: tuple[str, ...] = ()
    """The faults to add to the training data, in the form that `run --degrade` takes."""
    rigid_noise: tuple[float, float] = (0.0, 0.0)
    """For `paper` LiDAR models: the sigmas (m, rad) of a random transform of the second scan."""


# Pydantic lists the fields of the last base first.
_OPTION_GROUPS = dict.fromkeys(
    spec.options for spec in reversed(MODELS.values()) if spec.options is not Settings
)


class NetworkOptions(*_OPTION_GROUPS):  # type: ignore[misc]
    """Every model's options. A default is its paper's choice, and the other models ignore it."""


class LossRecipe(Settings):
    norm: Literal["l1", "l2"] = "l2"
    """`transfusion`, `selective` and `vift`: the norm of the pose error."""
    frame_rotation: RotationForm = "error"
    """`transfusion`: the frame-to-frame loss's rotation form. `error` is the relative rotation."""
    global_rotation: RotationForm = "error"
    """`transfusion`: the same for the frame-to-global loss, on poses from a window's start."""
    rotation_weight: float = Field(default=100.0, ge=0)
    """`selective` and `vift`: the weight of the rotation loss relative to translation (alpha)."""
    rpmg: bool = False
    """`selective` and `vift`: compare rotation matrices, with the RPMG gradient."""
    balance: bool = False
    """`selective` and `vift`: weight each window inversely to how common its rate of turn is."""


class Recipe(Settings):
    format_version: Literal[3] = 3
    """The version of this file format. Versions 1 and 2 are read too, and 1 means `design: 1`."""
    model: ModelName = Field(
        default=DEFAULT_MODEL, description=f"The model to train. One of {listing(MODELS)}."
    )
    size: Size = "compact"
    """`compact` is the size of the shipped models. `paper` is as published, and needs a GPU."""
    design: DesignNumber = 2
    """The version of a built-in model's inputs and heads. 3 sees the map, and 4 estimates scale."""
    seed: int = Field(default=0, ge=0, lt=2**31)
    """The random seed of the training worlds, the initial weights and the order of the samples."""
    data: DataRecipe = DataRecipe()
    network: NetworkOptions = NetworkOptions()
    loss: LossRecipe = LossRecipe()
    window: int = Field(default=2, ge=1, le=128)
    """The number of scan or image pairs in a sample. A camera model looks back over that many."""
    unroll: int = Field(default=0, ge=0, le=512)
    """`selective` and `vift`: if above `window`, the pairs in a sample, which it slides along."""
    batch_size: int = Field(default=8, ge=1)
    """The number of samples in a batch, summed over all processes."""
    micro_batch: int = Field(default=0, ge=0)
    """The most samples that a process computes at once, accumulating gradients. 0 sets no limit."""
    epochs: int = Field(default=16, ge=1)
    """The number of passes over the data."""
    minutes: float = Field(default=0.0, ge=0)
    """If not 0, the schedule follows the clock and ends after this time, so reruns differ."""
    encoder_epochs: int = Field(default=0, ge=0)
    """`selective` and `vift`: the epochs of a first stage, after which the encoders are frozen."""
    encoder_batch_size: int = Field(default=0, ge=0)
    """The batch size of that first stage. 0 uses `batch_size`."""
    start_from: str = ""
    """A model to fine-tune: a shipped model's name, or an exported ONNX file."""
    warm_start: str = ""
    """Like `start_from`, for any design. Tensors are copied by name, as far as their shapes fit."""
    imagenet: tuple[str, ...] = ()
    """`transfusion` at the `paper` size: pretrained ResNets, as Hugging Face names or files."""
    flownet: str = ""
    """`selective` and `vift` at the `paper` size: a file of FlowNetS weights to start from."""
    learning_rate: float = Field(default=3e-3, gt=0)
    """The peak learning rate of AdamW."""
    weight_decay: float = Field(default=0.02, ge=0)
    """AdamW's weight decay. With 0, the optimiser is plain Adam."""
    schedule: Literal["cosine", "constant", "restarts", "steps"] = "cosine"
    """`restarts` repeats a cosine every 25 epochs. `steps` lowers the rate every 200,000 steps."""
    precision: Precision = "32-true"
    """On a CPU or GPU without bfloat16, such as an RTX 20, `bf16-mixed` falls back to `32-true`."""

    @model_validator(mode="before")
    @classmethod
    def _migrated(cls, values: Any) -> Any:
        if isinstance(values, dict) and (version := values.get("format_version")) in (1, 2):
            return ({"design": 1} if version == 1 else {}) | values | {"format_version": 3}
        return values

    @model_validator(mode="after")
    def _design_fits(self) -> "Recipe":
        warps = self.model == "transfusion" and self.inputs.preprocessing.front_end == "warp"
        if self.design == 3 and not (warps and not self.inputs.preprocessing.rgbd):
            raise ValueError("design 3 is for a compact `transfusion` with a LiDAR and no camera")
        if self.design == 4 and self.inputs.preprocessing.front_end != "flow":
            raise ValueError("design 4 is for a compact `selective` or `vift`")
        return self

    @model_serializer(mode="wrap")
    def _without_others_options(self, dump: Any) -> dict[str, Any]:
        """A saved recipe must not depend on which other packages were installed."""
        values = dump(self)
        kept = {key for spec in (*BUILT_IN, self.spec) for key in spec.options.model_fields}
        return values | {"network": {k: v for k, v in values["network"].items() if k in kept}}

    @property
    def pairs(self) -> int:
        """Of images, in a camera model's sample. Tokens are taught one window at a time."""
        return max(self.window, self.unroll * (getattr(self.network, "head", "") != "tokens"))

    @property
    def spec(self) -> ModelSpec:
        spec, module = MODELS[self.model], _OLDER_DESIGNS.get(self.design)
        if module is None or spec not in BUILT_IN:
            return spec
        network, objective = f"{module}:build_network", f"{module}:build_objective"
        return replace(spec, network=Lazy(network), objective=Lazy(objective))

    @property
    def inputs(self) -> ModelInputs:
        inputs = self.spec.inputs(self.size, self.network)
        if MODELS[self.model] not in BUILT_IN:
            return inputs
        preprocessing = inputs.preprocessing.model_copy(update={"design": self.design})
        return replace(inputs, preprocessing=preprocessing)


def load_recipe(name: str, assignments: Iterable[str] = ()) -> Recipe:
    """From a YAML file, or by the name of a shipped one."""
    path = find_file(name, "config/train/*.yaml", "recipe", ConfigError, outside_files("*.yaml"))
    return build_settings(Recipe, flatten(read_yaml_mapping(path)) | parse_assignments(assignments))
