"""The torch weights that stand beside an ONNX file, so that a model can be trained further."""

import hashlib
from pathlib import Path

from safetensors import SafetensorError, safe_open
from safetensors.torch import load_file, save_file

from learned_odom.inference.session import Session
from learned_odom.networks.base import Network
from learned_odom.settings import build_settings, flatten
from learned_odom.support.errors import ConfigError, ModelError, check_format_version
from learned_odom.support.notes import Notes
from learned_odom.training.recipe import Recipe

FORMAT_VERSION = "1"


def weights_path(model: Path) -> Path:
    return model.with_suffix(".safetensors")


def _digest(model: Path) -> str:
    return hashlib.sha256(model.read_bytes()).hexdigest()


def save_weights(network: Network, model: Path) -> None:
    tensors = {name: value.contiguous().clone() for name, value in network.state_dict().items()}
    save_file(
        tensors,
        weights_path(model),
        {"format_version": FORMAT_VERSION, "model_sha256": _digest(model)},
    )


def load_model(name: str) -> tuple[Recipe, Network]:
    """A shipped or exported model, as torch has it."""
    session = Session(name, "cpu", 1, Notes(None))
    path = weights_path(session.path)
    recipe = build_settings(Recipe, flatten(session.metadata.recipe))
    remedy = f"`learned-odom export` writes it beside {session.path.name}."
    try:
        with safe_open(path, "pt") as file:
            about, tensors = file.metadata() or {}, load_file(path)
    except (OSError, SafetensorError) as error:
        raise ModelError(f"{path} is missing or damaged. {remedy}") from error
    check_format_version(path, "weights", about.get("format_version"), FORMAT_VERSION)
    if about.get("model_sha256") != _digest(session.path):
        raise ModelError(f"{path} belongs to another model. {remedy}")
    network = recipe.spec.network(recipe)
    network.load_state_dict(tensors)
    return recipe, network.eval()


def warm_start(network: Network, recipe: Recipe) -> None:
    """Each tensor of the `warm_start` model starts its namesake, as far as both reach."""
    original, trained = load_model(recipe.warm_start)
    if original.model != recipe.model:
        raise ConfigError(
            f"{recipe.warm_start} is a `{original.model}` model, so it cannot start "
            f"`{recipe.model}`. Change `model` or `warm_start`."
        )
    theirs = trained.state_dict()
    for name, ours in network.state_dict().items():
        if name in theirs and theirs[name].ndim == ours.ndim:
            shared = tuple(map(slice, map(min, ours.shape, theirs[name].shape)))
            ours[shared] = theirs[name][shared]


def starting_network(recipe: Recipe) -> Network:
    """The recipe's network, with the weights that its `start_from` names."""
    (original, trained), network = load_model(recipe.start_from), recipe.spec.network(recipe)
    ours, theirs = ({k: v.shape for k, v in n.state_dict().items()} for n in (network, trained))
    if (original.model, original.inputs.preprocessing, theirs) != (
        recipe.model,
        recipe.inputs.preprocessing,
        ours,
    ):
        raise ConfigError(
            f"The weights of {recipe.start_from} do not fit this recipe. They are of the model "
            f"`{original.model}` at the `{original.size}` size, with a window of "
            f"{original.window}. Set those, and the `network` options that it was trained with."
        )
    network.load_state_dict(trained.state_dict())
    return network
