"""NIfTI-1, NIfTI-2 and Analyze, with the slowest axis first."""

from pathlib import Path

import numpy as np

from volcodec.common.extras import need
from volcodec.formats.locators.kinds import head_of
from volcodec.formats.locators.regions import Region, contiguous


def described_by(header: Path, data: Path) -> list[Region]:
    nibabel, head = need("nibabel", "formats"), head_of(header)
    kind = nibabel.Nifti2Header if head[4:7] in (b"n+2", b"ni2") else nibabel.Nifti1Header
    fields = kind(head[: kind.sizeof_hdr], check=False)
    shape, dtype = fields.get_data_shape()[::-1], fields.get_data_dtype()
    offset = max(fields.get_data_offset(), kind.single_vox_offset if header == data else 0)
    if dtype.names:  # RGB or RGBA
        return [contiguous(offset, (*shape, dtype.itemsize), np.dtype("u1"))]
    return [contiguous(offset, shape, dtype)]


def locate(path: Path) -> list[Region]:
    return described_by(path, path)
