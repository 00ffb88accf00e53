"""The simple coder on photographs, palettes, halftones, labels and masks."""

import io
import shutil
import statistics
import subprocess
from pathlib import Path

import numpy as np
import skimage.data
from PIL import Image

from benchmarks.measure import Case, size_ratio, speed_ratios, table, times
from volcodec.common.arrays import Array
from volcodec.comparison import peers
from volcodec.comparison.racing import Codec, ours, race

GREY = ("camera", "moon", "coins", "brick", "grass", "gravel", "page", "text", "clock", "cell")
COLOUR = ("astronaut", "coffee", "chelsea", "immunohistochemistry")
PAPER_TABLE_2 = {"context-free": 7.313, "self": 6.910, "bits": 5.125, "values": 4.351}


def _bits(array: Array, codec: Codec) -> float:
    return race(array, {"codec": codec}, timed=False)["codec"].bits


def _colour_ratio(photo: Array) -> float:
    red, green, blue = photo.transpose(2, 0, 1)
    gmn = np.stack([green, red - green + np.uint8(128), blue - green + np.uint8(128)])
    return _bits(photo, ours(coder="simple")) / _bits(gmn, peers.JPEG_LS)


def _palette_ratio(photo: Array) -> float:
    image = Image.fromarray(photo)
    image = image.quantize(palette=image.quantize(256))
    palette, indices = np.reshape(image.getpalette(), (-1, 3)), np.asarray(image)
    ranks = np.argsort(np.argsort(palette.sum(axis=1), kind="stable")).astype(np.uint8)
    return _bits(indices, ours(palette=palette)) / _bits(ranks[indices], peers.JPEG_LS)


def _halftones(photo: Array) -> list[Array]:
    bayer = np.zeros((1, 1), int)
    for _ in range(3):
        bayer = np.block([[4 * bayer, 4 * bayer + 2], [4 * bayer + 3, 4 * bayer + 1]])
    rows, cols = np.indices(photo.shape)
    return [
        np.asarray(Image.fromarray(photo).convert("1")).view(np.uint8) > 0,
        photo > 4 * bayer[rows % 8, cols % 8] + 1,
    ]


def _jbig_encode(halftone: Array) -> bytes:
    Image.fromarray(halftone).save(pbm := io.BytesIO(), "PPM")
    return subprocess.run(["pbmtojbg", "-q"], input=pbm.getvalue(), capture_output=True, check=True).stdout


def _jbig_decode(data: bytes) -> Array:
    pbm = subprocess.run(["jbgtopbm"], input=data, capture_output=True, check=True).stdout
    return np.asarray(Image.open(io.BytesIO(pbm))).view(np.uint8) > 0


def _masks(ct: Array) -> list[Array]:
    values, counts = np.unique(ct[ct > ct.min()], return_counts=True)
    air = values[counts.cumsum() > counts.sum() // 20][0]
    return [(ct > air + above).view(np.uint8) for above in (500, 1300)]


def run(cases: list[Case], figures: Path) -> dict[str, str]:
    grey, colour = ([getattr(skimage.data, name)() for name in names] for names in (GREY, COLOUR))
    ratios = {
        "Grey photographs, against JPEG-LS": [
            _bits(each, ours(coder="simple")) / _bits(each, peers.JPEG_LS) for each in grey
        ],
        "Colour photographs, against JPEG-LS": list(map(_colour_ratio, colour)),
        "Palette images, against JPEG-LS": list(map(_palette_ratio, colour)),
    }
    for place, name in enumerate(("Error-diffused", "Ordered") if shutil.which("pbmtojbg") else ()):
        halftones = [_halftones(each)[place] for each in grey]
        ratios[f"{name} halftones, against JBIG"] = [
            _bits(each, ours()) / _bits(each, Codec(_jbig_encode, _jbig_decode)) for each in halftones
        ]
    rows: list[list[object]] = [[name, statistics.mean(found), None, None] for name, found in ratios.items()]
    volumes = {
        "Label volumes": [case.array for case in cases if case.kind == "labels"],
        "Masks from CT": [mask for case in cases if case.kind == "ct" for mask in _masks(case.array)],
    }
    for name, arrays in volumes.items():
        if races := [race(array, {"ours": ours(), "peer": peers.JPEG_XL}, rounds=2) for array in arrays]:
            rows.append(
                [
                    f"{name}, against JPEG XL effort 7",
                    size_ratio(races, "ours", "peer"),
                    *times(*speed_ratios(races, "ours", "peer")),
                ]
            )
    contexts = [
        [f"`{model}`", statistics.mean(_bits(each, ours(model=model)) for each in grey), paper]
        for model, paper in PAPER_TABLE_2.items()
    ]
    return {
        "simple": table(["", "Size", "Encode", "Decode"], rows),
        "simple-contexts": table(["`model`", "Here", "The paper"], contexts),
    }
