"""Another sensing measure as an objective: the mutual information of the targets' echoes.

Use it with plugins=[radar_information.py] objective=radar_information +radar_information.share=0.7
"""

from dataclasses import dataclass

import torch

import risbeam


def information(outcome: risbeam.Outcome) -> torch.Tensor:
    """log2 det(I + A^H A), where A holds each stream's gain at each observer."""
    gains = outcome.observers @ outcome.W
    bits = (1 + torch.linalg.svdvals(gains).square()).log2().sum(-1)
    return bits.reshape(*outcome.power_mw.shape, -1).mean(-1)  # Over any subcarriers.


@dataclass(frozen=True)
class RadarInformation(risbeam.Objective):
    share: float = 0.5
    needs_observers = True

    def worth(self, outcome: risbeam.Outcome) -> torch.Tensor:
        return torch.lerp(outcome.rates @ outcome.weights, information(outcome), self.share)


risbeam.register_metric("information", information)
risbeam.register_objective("radar_information", RadarInformation)
