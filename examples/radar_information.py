r"""Another sensing measure as an objective: the mutual information of the targets' echoes.

risbeam evaluate plugins=[examples/radar_information.py] objective=radar_information \
    system=geometric system.observers=2 +radar_information.share=0.7 data.test_samples=20
"""

import math

import torch

import risbeam


def information(outcome: risbeam.Outcome) -> torch.Tensor:
    """log2 det(I + A A^H) in bit/s/Hz, where A holds each stream's gain at each observer."""
    gains = outcome.observers @ outcome.W
    nats = torch.linalg.slogdet(torch.eye(gains.shape[-2]).to(gains) + gains @ gains.mH).logabsdet
    # Subcarriers add an axis, and count by their mean.
    return nats.reshape(*outcome.power_mw.shape, -1).mean(-1) / math.log(2)


def rate_and_information(outcome: risbeam.Outcome, share: float = 0.5) -> torch.Tensor:
    return (1 - share) * outcome.rates @ outcome.weights + share * information(outcome)


risbeam.register_metric("information", information)
risbeam.register_objective("radar_information", rate_and_information)
