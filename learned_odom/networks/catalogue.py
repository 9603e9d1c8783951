"""Every network, by its model's name."""

from learned_odom.inference.metadata import ModelName
from learned_odom.networks.base import Network
from learned_odom.networks.dvlo.network import Dvlo, SceneFlow
from learned_odom.networks.eliot.network import Eliot
from learned_odom.networks.options import NetworkOptions, Size
from learned_odom.networks.selective.network import SelectiveFusionNetwork
from learned_odom.networks.transfusion.network import TransFusionOdom
from learned_odom.networks.vift.network import TokenisedVift, Vift


def build_network(model: ModelName, size: Size, options: NetworkOptions, window: int) -> Network:
    if model == "dvlo":
        return (SceneFlow if options.scene_flow else Dvlo)(size, options)
    if model == "eliot":
        return Eliot(size)
    if model == "selective":
        return SelectiveFusionNetwork(size, options, window)
    if model == "vift":
        return (TokenisedVift if options.head == "tokens" else Vift)(size, options, window)
    return TransFusionOdom(size, options)
