"""Writes made-up data for the walk-throughs (docs/walkthroughs.md) into the current folder.

The walk-throughs show exact sizes, so the data must be the same everywhere. It therefore comes from NumPy's frozen
generator and from plain arithmetic, and the study's files get fixed times and permissions.
"""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.float64]

STUDY_TIME = 1_700_000_000
# Each part of the phantom is an ellipsoid: its centre and radii as (z, y, x), and its Hounsfield units.
PHANTOM = [
    ((0, 0, 0), (9, 0.66, 0.9), -90),  # fat
    ((0, 0, 0), (9, 0.58, 0.82), 40),  # muscle
    ((0, -0.02, -0.42), (1.6, 0.42, 0.28), -820),  # lungs
    ((0, -0.02, 0.42), (1.6, 0.42, 0.28), -820),
    ((0.2, -0.14, 0.06), (1.2, 0.24, 0.24), 120),  # heart
    ((0, 0.38, 0), (9, 0.11, 0.12), 600),  # spine
    ((0, 0.12, -0.46), (0.4, 0.05, 0.05), 30),  # a nodule
]


def _smooth_noise(random: np.random.RandomState, shape: tuple[int, ...], passes: Sequence[int]) -> Field:
    """Noise with a deviation of about 1, blurred so many times along each axis."""
    field = random.uniform(-1, 1, shape)
    for axis, count in enumerate(passes):
        for _ in range(count):
            field = (np.roll(field, 1, axis) + 2 * field + np.roll(field, -1, axis)) / 4
    return field / float(f"{field.std():.3g}")


def write_study() -> str:
    """A chest phantom as a DICOM series, beside a text file."""
    from pydicom import Dataset, uid

    z, y, x = np.ogrid[-1:1:24j, -1:1:192j, -1:1:192j]
    units = np.full((24, 192, 192), -1000.0)
    for (cz, cy, cx), (rz, ry, rx), value in PHANTOM:
        units[((z - cz) / rz) ** 2 + ((y - cy) / ry) ** 2 + ((x - cx) / rx) ** 2 < 1] = value
    units += 12 * _smooth_noise(np.random.RandomState(1), units.shape, (0, 1, 1))
    folder = Path("study/ct")
    folder.mkdir(parents=True)
    for number, pixels in enumerate(np.rint(units + 1024).clip(0).astype("<u2"), 1):
        image = Dataset()
        image.set_pixel_data(pixels, "MONOCHROME2", 12, generate_instance_uid=False)
        image.file_meta.ImplementationClassUID, image.file_meta.ImplementationVersionName = uid.UID("2.25.1"), "SAMPLE"
        image.SOPClassUID, image.Modality = uid.CTImageStorage, "CT"
        image.StudyInstanceUID, image.SeriesInstanceUID = "2.25.2", "2.25.3"
        image.SOPInstanceUID, image.InstanceNumber = f"2.25.{100 + number}", number
        image.ImagePositionPatient, image.ImageOrientationPatient = [0, 0, 5 * number], [1, 0, 0, 0, 1, 0]
        image.PixelSpacing, image.RescaleSlope, image.RescaleIntercept = [2, 2], 1, -1024
        image.save_as(folder / f"{number:03}.dcm", enforce_file_format=True)
    Path("study/notes.txt").write_bytes(b"A made-up chest phantom.\n")
    for path in Path("study").rglob("*"):
        path.chmod(0o755 if path.is_dir() else 0o644)
        os.utime(path, (STUDY_TIME, STUDY_TIME))
    return "study/: 24 CT slices of 192 x 192, and notes.txt"


def write_flights() -> str:
    """Two scenes in ENVI format from one spectrometer, whose detector lags: a high reading lingers in the next row."""
    bands, rows, cols = shape = (32, 96, 96)
    spectra = 400 + 90 * _smooth_noise(np.random.RandomState(2), (3, bands), (0, 12))
    for number in (1, 2):
        random = np.random.RandomState(10 + number)
        cover = 1 + 0.25 * _smooth_noise(random, (3, rows, cols), (0, 12, 12))
        light = sum(spectrum[:, None, None] * share for spectrum, share in zip(spectra, cover, strict=True))
        noise = 5 * sum(random.uniform(-1, 1, (4, *shape)), np.zeros(shape))
        for row in range(1, rows):
            noise[:, row] += 0.9 * np.maximum(noise[:, row - 1], 0)
        np.rint(light + noise).clip(0).astype("<u2").tofile(f"flight{number}.img")
        Path(f"flight{number}.hdr").write_bytes(
            f"ENVI\nsamples = {cols}\nlines = {rows}\nbands = {bands}\nheader offset = 0\n"
            "data type = 12\ninterleave = bsq\nbyte order = 0\n".encode()
        )
    return f"flight1.img and flight2.img: {bands} bands of {rows} x {cols}, each with an ENVI header"


def write_climate() -> str:
    """Three smooth fields in netCDF. The sea's temperature is missing over land."""
    import xarray as xr

    random, shape, dims = np.random.RandomState(3), (24, 90, 180), ("time", "lat", "lon")
    lat, lon = np.arange(-89.0, 90, 2), np.arange(0.0, 360, 2)
    warmth = 1 - (lat[:, None] / 90) ** 2
    air = 250 + 50 * warmth + 3 * _smooth_noise(random, shape, (4, 30, 30))
    pressure = 101_325 + 800 * _smooth_noise(random, shape, (4, 30, 30))
    sea = np.where(_smooth_noise(random, shape[1:], (60, 60)) > 0.5, np.nan, 272 + 0.5 * (air - 245))
    fields = {"air": (air, "K"), "pressure": (pressure, "Pa"), "sea": (sea, "K")}
    variables = {name: (dims, field.astype("float32"), {"units": units}) for name, (field, units) in fields.items()}
    xr.Dataset(variables, {"time": np.arange(24), "lat": lat, "lon": lon}).to_netcdf("climate.nc", engine="h5netcdf")
    return "climate.nc: air, pressure and sea, at 24 times on a grid of 90 x 180"


def main() -> None:
    writers = {"study": write_study, "flights": write_flights, "climate": write_climate}
    parser = argparse.ArgumentParser(description="Write made-up sample data into the current folder.")
    parser.add_argument("kind", choices=writers)
    try:
        print(writers[parser.parse_args().kind]())
    except FileExistsError as error:
        parser.exit(1, f"{error.filename} exists already; use an empty folder\n")


if __name__ == "__main__":
    main()
