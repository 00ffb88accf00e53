"""Finds the images of one DICOM series, and puts them in order."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from volcodec.arrays import Shape
from volcodec.errors import OptionError, UnsupportedError
from volcodec.extras import need
from volcodec.formats.scans import Workspace, natural_order

pydicom = need("pydicom", "dicom")

PIXEL_DATA, FLOAT_PIXEL_DATA, DOUBLE_PIXEL_DATA = 0x7FE00010, 0x7FE00008, 0x7FE00009


class Instance(NamedTuple):
    path: Path
    series: tuple[str, str, str]  # UID, number and description
    order: tuple[float, ...]  # the position along the slices' normal, then time and number; NaN if there is none
    frames: int
    frame_shape: Shape  # as the samples lie in the file
    dtype: np.dtype[Any]
    bits_stored: int
    is_compressed: bool
    tag: int  # of the samples
    offset: int


def _position(dataset: Any) -> float:
    orientation, position = dataset.get("ImageOrientationPatient"), dataset.get("ImagePositionPatient")
    if not (orientation and position):
        return float("nan")
    return round(float(np.dot(np.cross(*np.array(orientation, float).reshape(2, 3)), np.array(position, float))), 4)


def read_instance(path: Path) -> Instance | None:
    """None unless the file is a DICOM image. Old ones lack the 128-byte preamble, and start with group 2 or 8."""
    with path.open("rb") as file:
        start = file.read(132)
    if start[128:] != b"DICM" and start[:2] not in (b"\2\0", b"\x08\0"):
        return None
    dataset = pydicom.dcmread(path, force=True, defer_size=64)
    tag = next((tag for tag in (PIXEL_DATA, FLOAT_PIXEL_DATA, DOUBLE_PIXEL_DATA) if tag in dataset), None)
    if tag is None:
        if "Rows" in dataset and "BitsAllocated" in dataset:
            raise UnsupportedError(f"{path} describes an image but ends before its samples; copy it again")
        return None
    syntax = pydicom.uid.UID(dataset.file_meta.get("TransferSyntaxUID", pydicom.uid.ImplicitVRLittleEndian))
    is_compressed = syntax.is_compressed or syntax.is_deflated
    if dataset.BitsAllocated % 8 or (dataset.get("PhotometricInterpretation") == "YBR_FULL_422" and not is_compressed):
        raise UnsupportedError(
            f"{path} has bit-packed or subsampled pixels, which are not supported; convert it to .npy"
        )
    kind = "f" if tag != PIXEL_DATA else "i" if dataset.get("PixelRepresentation") else "u"
    dtype = np.dtype(f"{'<' if syntax.is_little_endian else '>'}{kind}{dataset.BitsAllocated // 8}")
    shape: Shape = dataset.Rows, dataset.Columns
    if (colours := dataset.get("SamplesPerPixel", 1)) > 1:
        shape = (colours, *shape) if dataset.get("PlanarConfiguration") else (*shape, colours)
    counters = (
        float(dataset.get(key) or 0) for key in ("TemporalPositionIdentifier", "AcquisitionNumber", "InstanceNumber")
    )
    uid, number, description = (
        str(dataset.get(key) or "") for key in ("SeriesInstanceUID", "SeriesNumber", "SeriesDescription")
    )
    return Instance(
        path,
        (uid, number, description),
        (_position(dataset), *counters),
        int(dataset.get("NumberOfFrames") or 1),
        shape,
        dtype,
        min(int(dataset.get("BitsStored") or 64), dataset.BitsAllocated),
        is_compressed,
        tag,
        0 if is_compressed else dataset.get_item(tag, keep_deferred=True).value_tell,
    )


def _choose(groups: list[list[Instance]], wanted: str | None, folder: Path) -> list[Instance]:
    if wanted is None and len(groups) == 1:
        return groups[0]
    matches = [group for place, group in enumerate(groups, 1) if wanted in (str(place), group[0].series[0])]
    if len(matches) == 1:
        return matches[0]
    listed = "; ".join(
        f"{place}: {group[0].series[2] or group[0].series[0]}, {len(group)} files of {group[0].frame_shape}"
        for place, group in enumerate(groups, 1)
    )
    raise OptionError(
        f"{folder} holds {len(groups)} series; choose with --series, by UID or by a number of this list. {listed}"
    )


def find_series(path: Path, wanted: str | None, workspace: Workspace) -> list[Instance]:
    groups: dict[Any, list[Instance]] = {}
    strays = []
    for file in natural_order(each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]:
        if instance := read_instance(file):
            groups.setdefault((instance.series[0], instance.frame_shape, instance.dtype.newbyteorder("=")), []).append(
                instance
            )
        else:
            strays.append(file.name)
    if not groups:
        raise UnsupportedError(f"{path} holds no DICOM image{' or TIFF' if path.is_dir() else ''}; check its name")
    chosen = _choose(list(groups.values()), wanted, path)
    if strays:
        workspace.note(f"not kept, as they are not DICOM images: {', '.join(strays[:8])} ({len(strays)} in all)")
    if len(groups) > 1:
        workspace.note(f"not kept: the folder's {len(groups) - 1} other series")
    positions = [each.order[0] for each in chosen]
    if np.isnan(positions).any():
        return sorted(chosen, key=lambda each: each.order[1:])
    if len(set(positions)) < len(positions):
        workspace.note("some images share a position; those are ordered by time and instance number")
    return sorted(chosen, key=lambda each: each.order)
