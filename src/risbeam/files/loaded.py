"""Channels in memory that remember how their file was read."""

from risbeam.files.reading import ChannelFile
from risbeam.physics.channels import CascadedChannels, Channels, gather
from risbeam.physics.link import Link


class _Described:
    summary: str

    def __repr__(self) -> str:
        return self.summary


class _LoadedChannels(_Described, Channels):
    pass


class _LoadedCascade(_Described, CascadedChannels):
    pass


def load_whole(file: ChannelFile, link: Link) -> Channels:
    kind = _LoadedCascade if file.shape.cascaded else _LoadedChannels
    channels = kind(*gather(file.chunks(), file.samples).tensors)
    channels.summary = "\n".join(file.describe(link))
    return channels
