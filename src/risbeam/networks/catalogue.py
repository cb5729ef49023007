"""The kinds of model, and how each is built from its settings."""

from risbeam.networks.dqnn import Dqnn, DqnnSettings
from risbeam.networks.unfolded import Unfolded, UnfoldedSettings
from risbeam.physics.channels import Shape

Network = Dqnn | Unfolded
NetworkSettings = DqnnSettings | UnfoldedSettings

MODEL_SETTINGS: dict[str, type[NetworkSettings]] = {
    "dqnn": DqnnSettings,
    "idqnn": DqnnSettings,
    "unfolded": UnfoldedSettings,
}


def build_network(settings: NetworkSettings, shape: Shape, bits: int | None) -> Network:
    if isinstance(settings, UnfoldedSettings):
        return Unfolded(shape.antennas, shape.users, shape.direct, settings)
    return Dqnn(shape, bits, settings)


def weight_count(network: Network) -> int:
    return sum(weights.numel() for weights in network.parameters())
