"""`max_error` against SZ3 and SPERR."""

from pathlib import Path

import numpy as np

from benchmarks.measure import Case, table
from volcodec.comparison import peers
from volcodec.comparison.racing import ours, race

PEER_SLACK = 1.01  # SPERR keeps its bound in float64, and its float32 output may pass it slightly


def run(cases: list[Case], figures: Path) -> dict[str, str]:
    rows = []
    for case in cases:
        is_smooth_field = case.kind == "float" and len(case.array) < 100 and np.abs(case.array).max() < 1e30
        for bound in (2, 16) if case.kind == "aviris" else (0.01, 0.5) if is_smooth_field else ():
            bits = race(case.array, {"ours": ours(max_error=bound)}, bound, timed=False)["ours"].bits
            rivals = {"sz3": peers.sz3(bound), "sperr": peers.sperr("pwe", bound)}
            theirs = [result.bits for result in race(case.array, rivals, bound * PEER_SLACK, timed=False).values()]
            rows.append([case.name, str(bound), bits, *theirs, bits / min(theirs)])
    return {"bounded": table(["Volume", "`max_error`", "volcodec", "SZ3", "SPERR", "Against the better"], rows)}
