"""Rebuild the built-in profiles: python -m datasets.build_profiles CORPUS [--check]

CORPUS holds catalogue.json and train/. The same corpus gives the same bytes on every machine.
"""

import argparse
import functools
import json
import sys
from pathlib import Path

import numpy as np

from volcodec.options import Options
from volcodec.profiles.profile import BUILTIN_FOLDER, BUILTIN_NAMES, Profile
from volcodec.training import Tally, count_sources


def build(corpus: Path) -> dict[str, Profile]:
    """`generic` learns from every training volume, and the others from those of their kind."""
    tallies: dict[str, list[Tally]] = {name: [] for name in BUILTIN_NAMES}
    for entry in json.loads((corpus / "catalogue.json").read_text()):
        if entry["file"].startswith("train/"):
            tally = count_sources([(np.load(corpus / entry["file"]), Options(axis=0))])
            for name in {"generic", entry["kind"]} & set(tallies):
                tallies[name].append(tally)
    profiles: dict[str, Profile] = {}
    for name in BUILTIN_NAMES:
        total = functools.reduce(Tally.merged, tallies[name])
        profiles[name] = Profile._from_counts(name, total.samples, total.counts, profiles.get("generic"))
    return profiles


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--check", action="store_true", help="compare with the installed profiles; write nothing")
    arguments = parser.parse_args()
    for name, profile in build(arguments.corpus).items():
        path = BUILTIN_FOLDER / f"{name}.vlut"
        if not arguments.check:
            profile.save(path)
        elif path.read_bytes() != profile.to_bytes():
            sys.exit(f"{path.name} differs from what this corpus gives")
        print(profile)


if __name__ == "__main__":
    main()
