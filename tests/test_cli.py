import json
import subprocess
import sys

import numpy as np

from tests.volumes import assert_identical, scene


def test_every_command(tmp_path):
    def run(*words, status=0):
        done = subprocess.run(
            [sys.executable, "-m", "volcodec.cli", *words], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == status and "Traceback" not in done.stderr
        return done.stdout + done.stderr

    np.save(tmp_path / "a.npy", scene())
    assert "bits per sample" in run("train", "a.npy", "-o", "a.vlut")
    assert "ratio" in run("compress", "a.npy", "a.vol", "--profile", "a.vlut")
    assert "--force" in run("compress", "a.npy", "a.vol", status=1)
    assert json.loads(run("info", "--json", "a.vol"))["shape"] == [6, 40, 50]
    run("verify", "a.vol", "a.npy")
    run("decompress", "a.vol", "b.npy")
    assert_identical(np.load(tmp_path / "b.npy"), scene())
