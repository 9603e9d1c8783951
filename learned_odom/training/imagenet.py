"""Starting a network's ResNets from weights that were trained on ImageNet."""

import re
from pathlib import Path

from safetensors import SafetensorError
from safetensors.torch import load_file
from torch import Tensor

from learned_odom.networks.base import Network
from learned_odom.support.errors import ConfigError, ModelError, needing_extra
from learned_odom.support.notes import logger

# From the names in timm and torchvision to those in `networks.resnet`.
_PARTS = {
    "conv1": "branch.0.0", "bn1": "branch.0.1", "conv2": "branch.2.0", "bn2": "branch.2.1",
    "downsample": "shortcut",
}  # fmt: skip
_REMEDY = "Give a .safetensors file or a Hugging Face name, such as timm/resnet18.a1_in1k."


def _file(name: str) -> Path:
    if name.endswith(".safetensors"):
        return Path(name).expanduser()
    with needing_extra("imagenet"):
        from huggingface_hub import hf_hub_download
    try:
        return Path(hf_hub_download(name, "model.safetensors"))
    # Its errors are those of the hub, of the network and of the disk, with no common base.
    except Exception as error:
        raise ModelError(f"Cannot download {name} ({type(error).__name__}). {_REMEDY}") from error


def _stage_weights(weights: dict[str, Tensor]) -> dict[str, Tensor]:
    found = ((re.fullmatch(r"layer(\d)\.(\d+)\.(\w+)\.(.+)", k), v) for k, v in weights.items())
    return {
        f"{int(key[1]) - 1}.{key[2]}.{_PARTS.get(key[3])}.{key[4]}": value
        for key, value in found
        if key
    }


def load_imagenet(network: Network, name: str) -> None:
    """Into each of its ResNets that has this one's shape."""
    if not network.resnets():
        raise ConfigError(
            "ImageNet weights fit only `transfusion` at the `paper` size. Leave `imagenet` empty."
        )
    try:
        weights = load_file(_file(name))
    except (OSError, SafetensorError) as error:
        raise ModelError(f"{name} is missing or damaged. {_REMEDY}") from error
    given, fitting = _stage_weights(weights), []
    for label, (stems, stages) in network.resnets().items():
        if {k: v.shape for k, v in stages.state_dict().items()} != {
            k: v.shape for k, v in given.items()
        }:
            continue
        stages.load_state_dict(given)
        for stem in stems:
            convolution, norm = stem.get_submodule("0.0"), stem.get_submodule("0.1")
            channels, kernel = convolution.get_parameter("weight").shape[1], weights["conv1.weight"]
            # Other inputs than RGB get the colours' kernels in turn, at the same total gain.
            spread = kernel.repeat(1, channels, 1, 1)[:, :channels] * 3 / channels
            convolution.load_state_dict({"weight": spread})
            norm.load_state_dict({key: weights[f"bn1.{key}"] for key in norm.state_dict()})
        fitting.append(label)
    if not fitting:
        raise ModelError(
            f"{name} fits no part of the network, which has {' and '.join(network.resnets())}. "
            "Give weights of that depth."
        )
    logger.info(f"{name} starts {' and '.join(fitting)}.")
