"""The camera models' encoders: where they start from, and their latents once they are frozen."""

from itertools import product
from pathlib import Path

import numpy as np
import torch

from learned_odom.networks.camera.flownet import ImageEncoder
from learned_odom.networks.camera.network import CameraNetwork
from learned_odom.support.errors import ConfigError, ModelError
from learned_odom.training.camera_windows import mirrored
from learned_odom.training.examples import load_examples, save_examples
from learned_odom.training.windows import stacked

_PAIRS_AT_ONCE = 16


def load_flownet(network: CameraNetwork, path: Path) -> None:
    if not isinstance(network.visual, ImageEncoder):
        raise ConfigError("FlowNetS weights fit only the `paper` size. Leave `flownet` empty.")
    try:
        contents = torch.load(path, map_location="cpu", weights_only=True)
        weights = dict(contents.get("state_dict", contents))
    # A damaged pickle can raise nearly anything.
    except Exception as error:
        raise ModelError(
            f"Cannot read FlowNetS weights from {path}. Give a PyTorch state dict, such as "
            "flownets_bn_EPE2.459.pth."
        ) from error
    network.visual.load_flownet(weights, str(path))


def freeze_encoders(network: CameraNetwork, trained: CameraNetwork) -> None:
    for name in ("visual", "inertial"):
        network.get_submodule(name).load_state_dict(trained.get_submodule(name).state_dict())
        network.get_submodule(name).requires_grad_(False)


@torch.no_grad()
def latent_files(
    trained: CameraNetwork, files: list[Path], folder: Path, augments: bool
) -> list[Path]:
    """Latents for each file of examples, and if it `augments` for its mirror image too."""
    folder.mkdir(parents=True, exist_ok=True)
    device, made = "cuda" if torch.cuda.is_available() else "cpu", []
    trained.eval().to(device)
    mirrors = (False, True) if augments and "cues" in trained.inputs else (False,)
    # A recording's files stay next to each other, since windows span them.
    for mirror, file in product(mirrors, files):
        made.append(folder / f"{file.stem}{'-mirrored' * mirror}.npy")
        if made[-1].exists():
            continue
        encoded = []
        for start in range(0, len(np.load(file, mmap_mode="r")), _PAIRS_AT_ONCE):
            examples = [
                mirrored(f) if mirror else f for f in load_examples(file, start, _PAIRS_AT_ONCE)
            ]
            inputs = (
                torch.from_numpy(stacked([f[name] for f in examples])).to(device)
                for name in trained.inputs
            )
            latents, measured = (values.cpu().numpy() for values in trained.encode(*inputs))
            encoded += [
                {
                    "latent": latent,
                    "measured": row,
                    "motion": example["motion"],
                    "follows": example["follows"],
                }
                for latent, row, example in zip(latents, measured, examples, strict=True)
            ]
        save_examples(made[-1], encoded)
    return made
