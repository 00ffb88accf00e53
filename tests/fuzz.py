"""Mutates the golden streams and profile, repairs their checksums, and reads them: python -m tests.fuzz ROUNDS [SEED]

Anything but a result or a VolcodecError is a fault. Bounds checks are on, for lanes too, so a stray
access is an IndexError. A case that hangs ends the run with its traceback.
"""

import os
from pathlib import Path

os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(Path(__file__).parents[1] / ".cache/checked")}

import faulthandler
import random
import sys
import traceback
import warnings
import zlib

import volcodec
from tests.golden import cases
from volcodec.stream.container import INDEX_SIZE, Container, MemoryRanges, part_seed
from volcodec.stream.header import PartEntry, header_size, pack_index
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


def mutated_stream(data, rng):
    container, (first, last) = Container(MemoryRanges(data)), header_size(data)
    units = [list(map(bytes, container.fetch(at, 0, len(unit)))) for at, unit in enumerate(container.entries)]
    target = rng.choice(["header", "index", "head", "head", "head", "head", "part"]) if units else "header"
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


def main(rounds, seed=0):
    warnings.simplefilter("ignore", RuntimeWarning)
    faults, refused, names = {}, 0, list(cases.CASES)
    for number in range(seed, seed + rounds):
        rng = random.Random(number)
        name = "profile" if number % 200 == 0 else rng.choice(names)
        faulthandler.dump_traceback_later(PATIENCE_SECONDS, exit=True)
        try:
            read_profile(rng) if name == "profile" else read_stream(name, rng)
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
