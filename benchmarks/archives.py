"""Archives against tar.xz. The DICOM series comes from the folder `files` beside that of the volumes."""

import importlib.util
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import volcodec
from benchmarks.measure import Case, table, times


def _as_jpeg_lossless(series: Path, folder: Path) -> Path:
    import imagecodecs
    import pydicom

    folder.mkdir()
    for path in sorted(series.iterdir()):
        dataset = pydicom.dcmread(path)
        frame = imagecodecs.jpeg8_encode(dataset.pixel_array.view("u2"), lossless=True, predictor=1, bitspersample=16)
        dataset.PixelData = pydicom.encaps.encapsulate([bytes(frame)])
        dataset["PixelData"].VR, dataset["PixelData"].is_undefined_length = "OB", True
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.JPEGLosslessSV1
        dataset.save_as(folder / path.name)
    return folder


def _folders(files: Path, scratch: Path) -> Iterator[tuple[str, Path]]:
    if (series := files / "dicom_series_ct_lidc").is_dir():
        yield "CT series", series
        yield "CT series in JPEG Lossless", _as_jpeg_lossless(series, scratch / "jpeg")
        yield "Sensor files of every format", files
    for package, data in (("pydicom", "data/test_files"), ("nibabel", "tests/data")):
        if (spec := importlib.util.find_spec(package)) and spec.origin:
            yield f"{package}'s test data", Path(spec.origin).parent / data


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _row(name: str, folder: Path, scratch: Path) -> list[object]:
    ours, theirs = scratch / "a.volz", scratch / "a.tar.xz"

    def pack() -> None:
        with tarfile.open(theirs, "w:xz", format=tarfile.GNU_FORMAT) as tar:
            tar.add(folder, ".")

    def unpack() -> None:
        with tarfile.open(theirs) as tar:
            tar.extractall(scratch / "tar", filter="data")

    def extract() -> None:
        with volcodec.open_archive(ours, threads=1) as archive:
            archive.extract(scratch / "volz")

    done = volcodec.write_archive(folder, ours, threads=1)  # also loads the kernels
    writing = _seconds(pack) / _seconds(lambda: volcodec.write_archive(folder, ours, threads=1, overwrite=True))
    speeds = times(writing, _seconds(unpack) / _seconds(extract))
    return [name, done.files, f"{done.source_bytes / 1e6:.1f}", done.stored_bytes / theirs.stat().st_size, *speeds]


def run(cases: Sequence[Case], figures: Path) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as scratch:
        folders = _folders(cases[0].folder.parent / "files", Path(scratch))
        rows = [_row(name, folder, Path(tempfile.mkdtemp(dir=scratch))) for name, folder in folders]
    header = ["Folder", "Files", "MB", "Size against tar.xz", "Writing speed", "Restoring speed"]
    return {"archives": table(header, rows)}
