import torch

from risbeam.data.source import DataSettings, DrawnSource, FileSource
from risbeam.files.options import ReadOptions
from risbeam.files.reading import open_channels
from risbeam.files.writing import write_channels
from risbeam.physics.csi import PERFECT, GaussianError
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario


def names(channels):
    return set(channels.G[:, 0, 0].tolist())


def test_a_file_is_split_by_the_seed_with_no_overlap(tmp_path):
    channels = draw_channels(Scenario(3), 100, 0, "test")
    write_channels(tmp_path / "own.npz", 100, [channels])

    with open_channels(tmp_path / "own.npz") as file:
        digest = file.fingerprint()

    def splits(seed):
        data = DataSettings(seed)
        source = FileSource(tmp_path / "own.npz", ReadOptions(), digest, channels.shape, 100, data)
        return [names(split) for split in source.splits(1000, PERFECT)]

    assert [len(split) for split in splits(0)] == [80, 10, 10]
    assert set.union(*splits(0)) == names(channels)
    assert splits(0) == splits(0) != splits(1)


def test_training_and_evaluation_meet_the_same_test_channels():
    source = DrawnSource(Scenario(3), DataSettings(test_samples=600))
    evaluated = torch.cat([chunk.Hr for chunk in source.test_chunks(GaussianError(0.2))])
    for train_samples in (10, 300):
        assert torch.equal(source.splits(train_samples, GaussianError(0.2)).test.Hr, evaluated)
