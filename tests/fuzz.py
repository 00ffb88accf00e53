"""Mutates the golden streams and profiles, repairs their checksums, and reads them: python -m tests.fuzz ROUNDS [SEED]

Anything but a result or a VolcodecError is a fault. Bounds checks are on, for lanes too, so a stray
access is an IndexError. A case that hangs ends the run with its traceback.
"""

import os
from pathlib import Path

os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(Path(__file__).parents[1] / ".cache/checked")}

import dataclasses
import faulthandler
import functools
import random
import sys
import traceback
import warnings
import zlib
from contextlib import nullcontext
from unittest import mock

import numpy as np

import volcodec
from tests.golden import cases
from volcodec.coders.direct.network import Network
from volcodec.coders.interface import NetworkChoice
from volcodec.profiles.choice import Chooser
from volcodec.profiles.networks import network_name, network_number
from volcodec.stream.container import INDEX_SIZE, Container, MemoryRanges, part_seed
from volcodec.stream.header import PartEntry, header_size, pack_header, pack_index
from volcodec.wire import Writer, crc

MAX_BYTES = 1 << 20
PATIENCE_SECONDS = 120  # a case may have to compile a kernel


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        at = int(len(data) * rng.random() ** 3)  # the fields that steer a decoder come first
        count, old = rng.choice([1, 1, 2, 8]), data[at] if data else 0
        data[at : at + 1] = rng.choice(
            [
                [old ^ 1 << rng.randrange(8)],
                [old + 1 & 255],
                [old - 1 & 255],
                [rng.randrange(20)],
                [],
                [255] * count,
                rng.randbytes(count),
            ]
        )
    return bytes(data[: rng.randrange(len(data) + 1)] if rng.random() < 0.03 else data)


def mutated_network(table, rng):
    """Half the time it is a valid one of any shape, whose weights and biases reach their limits."""
    if rng.random() < 0.5:
        return mutated(table, rng)
    widths = [4 * rng.randint(1, 16), *(16 * rng.randint(1, 8) for _ in range(rng.randint(1, 4))), 2]
    shapes, most = list(zip(widths[1:], widths, strict=False)), rng.choice([1 << 10, 1 << 30])
    weights = tuple(np.frombuffer(rng.randbytes(outs * ins), np.int8).reshape(outs, ins) for outs, ins in shapes)
    biases = tuple(np.array([rng.randint(-most, most) for _ in range(outs)], np.int32) for outs, _ in shapes)
    return Network(rng.randrange(2), weights, biases).to_table().tobytes()


def mutated_stream(data, rng):
    container = Container(MemoryRanges(data))
    tables = container.header.tables
    units = [list(map(bytes, container.fetch(at, 0, len(unit)))) for at, unit in enumerate(container.entries)]
    target = rng.choice(["header", "index", "head", "head", "head", "head", "part"]) if units else "header"
    if tables and rng.random() < 0.5:  # behind its deflation
        target, name = "table", rng.choice(list(tables))
        table = (mutated_network if "network" in name else mutated)(tables[name].tobytes(), rng)
        data = pack_header(dataclasses.replace(container.header, tables=tables | {name: np.frombuffer(table, "u1")}))
    first, last = header_size(data)
    if target in ("head", "part"):
        parts = rng.choice(units)
        number = rng.randrange(len(parts)) if target == "part" else 0
        parts[number] = mutated(parts[number], rng)
    start = Writer()
    start.raw(data[:5])
    start.blob(mutated(data[first:last], rng) if target == "header" else data[first:last])
    index = pack_index(
        [
            [PartEntry(len(part), old.layer) for part, old in zip(*both, strict=True)]
            for both in zip(units, container.entries, strict=True)
        ]
    )
    index = mutated(index, rng) if target == "index" else index
    index += INDEX_SIZE.pack(len(index))
    body = [
        part + crc(part, part_seed(unit, at))
        for unit, parts in enumerate(units)
        for at, part in enumerate(parts)
        if part
    ]
    return b"".join([start.data, crc(start.data), *body, index, crc(index, zlib.crc32(start.data))])


def read_stream(name, rng):
    data, options = mutated_stream(cases.stream(name), rng), cases.CASES[name][1]
    volume = volcodec.open(data, threads=1, max_bytes=MAX_BYTES)
    volume.read()
    if "roi" in options:
        volume.read_roi()
    if name.startswith(("pclut", "lossy", "serial")):
        volume.read(reduce=rng.randrange(1, 6))
    if options.get("progressive"):
        volcodec.decompress(volcodec.truncate(data, rate=rng.uniform(2, 6)), max_bytes=MAX_BYTES)


def read_profile(rng):
    """Half the time it is a table or its counts that change, behind their deflation."""
    profile = volcodec.Profile.load(cases.FOLDER / "profile.vlut")
    name = rng.choice([next(iter(profile._entries)), rng.choice(list(profile._entries))])
    if changes_entry := rng.random() < 0.5:
        table = zlib.compress(mutated(profile._table(name).tobytes(), rng), wbits=-15)
        profile._entries[name] = profile._entries[name]._replace(table=table)
    data = profile.to_bytes()[:-4]
    data = data if changes_entry else mutated(data, rng)
    profile = volcodec.Profile.from_bytes(data + crc(data))
    assert (volcodec.decompress(volcodec.compress(cases.TRAINING, profile=profile)) == cases.TRAINING).all()
    profile.gains(), profile + profile


def read_networks(rng):
    """A network changes, or its lesson, or the file. The encoder must take whatever the reader accepts."""
    profile = volcodec.Profile.load(cases.FOLDER / "networks.vlut")
    name, target = network_name(rng.choice(list(profile._networks()))), rng.choice(["table", "table", "lesson", "file"])
    entry = profile._entries[name]
    table, lesson = profile._table(name).tobytes(), entry.unpacked_counts().tobytes()
    table = mutated_network(table, rng) if target == "table" else table
    lesson = mutated(lesson, rng) if target == "lesson" else lesson
    profile._entries[name] = entry.of(table, np.frombuffer(lesson, np.int64, len(lesson) // 8))
    data = profile.to_bytes()[:-4]
    data = mutated(data, rng) if target == "file" else data
    profile = volcodec.Profile.from_bytes(data + crc(data))
    profile.gains(), profile + profile
    array = rng.choice([cases.teeth((2, 24, 40)), cases.spectra((64, 4, 5))])
    choice = NetworkChoice(table, 1, profile, network_number(name))
    # A trial would turn a damaged network down, and it would never run.
    with mock.patch.object(Chooser, "best_network", return_value=choice) if target == "table" else nullcontext():
        assert (volcodec.decompress(volcodec.compress(array, profile=profile, axis=0, effort=4)) == array).all()


def main(rounds, seed=0):
    warnings.simplefilter("ignore", RuntimeWarning)
    faults, refused, names = {}, 0, [*cases.CASES, *list(cases.PAIRS) * 3, *["pairs-header-network", "networks"] * 4]
    for number in range(seed, seed + rounds):
        rng = random.Random(number)
        name = "profile" if number % 200 == 0 else rng.choice(names)
        faulthandler.dump_traceback_later(PATIENCE_SECONDS, exit=True)
        try:
            {"profile": read_profile, "networks": read_networks}.get(name, functools.partial(read_stream, name))(rng)
        except volcodec.VolcodecError:
            refused += 1
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-3:]
            where = " < ".join(f"{Path(each.filename).name}:{each.lineno}" for each in reversed(place))
            faults.setdefault(where, f"case {number}, {name}: {error!r}")
    print(f"{rounds} cases: {refused} refused, {len(faults)} kinds of fault")
    for where, example in faults.items():
        print(f"{where}: {example}")
    return bool(faults)


if __name__ == "__main__":
    faulthandler.enable()
    sys.exit(main(*map(int, sys.argv[1:])))
