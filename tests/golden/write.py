"""Writes the golden files that are missing, and the table of sizes. It never replaces a golden file."""

import os
from pathlib import Path

import h5py
import zarr
from volcodec.numcodecs_plugin import HDF5Filter, VolCodec, ZarrCodec

import volcodec
from tests.golden.cases import CASES, FOLDER, NETWORK_TRAINING, SIZES, STORED, TRAINING, corpus_sizes, formula_sizes

FOLDER.mkdir(exist_ok=True)
if not (path := FOLDER / "profile.vlut").exists():
    volcodec.train(TRAINING, name="golden").save(path)
if not (path := FOLDER / "networks.vlut").exists():
    trained = volcodec.train(NETWORK_TRAINING, axis=0)
    entries = {name: entry for name, entry in trained._entries.items() if name.startswith("direct.")}
    volcodec.Profile("golden networks", trained.samples, entries).save(path)
for name, (array, options) in CASES.items():
    if not (path := FOLDER / f"{name}.vol").exists():
        path.write_bytes(volcodec.compress(array, **options))
if not (path := FOLDER / "format-2.zarr").exists():
    zarr.create_array(path, data=STORED, chunks=(3, 16, 16), zarr_format=2, compressors=VolCodec(effort=1))
if not (path := FOLDER / "format-3.zarr").exists():
    zarr.create_array(path, data=STORED, chunks=(3, 16, 16), serializer=ZarrCodec(profile="ct"), compressors=None)
if not (path := FOLDER / "filtered.h5").exists():
    with h5py.File(path, "w") as file:
        file.create_dataset("scan", data=STORED, chunks=(3, 16, 16), **HDF5Filter(scan="hybrid", block=(16, 32)))

corpus = os.environ.get("VOLCODEC_CORPUS")
kept = corpus_sizes(Path(corpus)) if corpus else [line for line in SIZES.read_text().splitlines() if "/" in line]
SIZES.write_text("\n".join([*formula_sizes(), *kept, ""]))
