"""MRC and CCP4 maps."""

from pathlib import Path

from volcodec.common.extras import need
from volcodec.formats.locators.regions import Region, contiguous


def locate(path: Path) -> list[Region]:
    mrcfile = need("mrcfile", "formats")
    with mrcfile.mrcfile.MrcFile(path, header_only=True, permissive=True) as file:
        header = file.header
    shape, dtype = mrcfile.utils.data_shape_from_header(header), mrcfile.utils.data_dtype_from_header(header)
    return [contiguous(header.nbytes + int(header.nsymbt), shape, dtype)]
