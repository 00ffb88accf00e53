"""MetaImage, with the slowest axis first."""

from pathlib import Path

from volcodec.formats.locators.described import regions_of
from volcodec.formats.locators.regions import Region
from volcodec.formats.metaimage import describe


def described_by(header: Path, data: Path) -> list[Region]:
    return regions_of(describe(header), data)


def locate(path: Path) -> list[Region]:
    return described_by(path, path)
