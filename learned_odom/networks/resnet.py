"""The parts of a ResNet (He et al. 2016), exposed stage by stage for fusion between them."""

from torch import Tensor, nn


def conv_norm(inputs: int, outputs: int, size: int, stride: int = 1) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, size, stride, size // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs))


class BasicBlock(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int) -> None:
        super().__init__()
        self.branch = nn.Sequential(
            conv_norm(inputs, outputs, 3, stride), nn.ReLU(), conv_norm(outputs, outputs, 3)
        )
        same = stride == 1 and inputs == outputs
        self.shortcut = nn.Identity() if same else conv_norm(inputs, outputs, 1, stride)

    def forward(self, maps: Tensor) -> Tensor:
        return nn.functional.relu(self.branch(maps) + self.shortcut(maps))


def stem(inputs: int, outputs: int, full: bool) -> nn.Sequential:
    """The full stem shrinks an image four times, and the light one twice."""
    if full:
        return nn.Sequential(conv_norm(inputs, outputs, 7, 2), nn.ReLU(), nn.MaxPool2d(3, 2, 1))
    return nn.Sequential(conv_norm(inputs, outputs, 3, 2), nn.ReLU())


def stages(widths: tuple[int, ...], depths: tuple[int, ...]) -> nn.ModuleList:
    """Each stage but the first halves the image."""
    built = nn.ModuleList()
    for index, (width, depth) in enumerate(zip(widths, depths, strict=True)):
        first = BasicBlock(widths[max(index - 1, 0)], width, 2 if index else 1)
        built.append(nn.Sequential(first, *(BasicBlock(width, width, 1) for _ in range(depth - 1))))
    return built


def stage_shapes(shape: tuple[int, int], full_stem: bool, count: int) -> list[tuple[int, int]]:
    """The height and width of each stage's output."""
    factors = [2 ** (index + 1 + full_stem) for index in range(count)]
    return [(-(-shape[0] // factor), -(-shape[1] // factor)) for factor in factors]
