import pytest
import torch

from risbeam.networks.operations import operation_count


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_a_linear_layer_costs_its_weights_in_any_mode(mode):
    class Layer(torch.nn.Linear):
        def solve(self, channels, link, seed):
            with mode():
                return self(channels) @ torch.ones(7, 2)

    assert operation_count(Layer(5, 7), torch.ones(3, 5), None) == 5 * 7 + 7 * 2
