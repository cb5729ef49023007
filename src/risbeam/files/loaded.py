"""Channels in memory that remember how their file was read."""

from dataclasses import dataclass, field

from risbeam.files.links import LINKS
from risbeam.files.reading import ChannelFile
from risbeam.physics.channels import Channels, gather
from risbeam.physics.link import Link


@dataclass(frozen=True, repr=False)
class LoadedChannels(Channels):
    summary: str = field(default="", compare=False, kw_only=True)

    @classmethod
    def read(cls, file: ChannelFile, link: Link) -> "LoadedChannels":
        whole = gather(file.chunks(), file.samples)
        links = {name: getattr(whole, name) for name in LINKS}
        return cls(**links, summary="\n".join(file.describe(link)))

    def __repr__(self) -> str:
        return self.summary
