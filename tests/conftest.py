import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def corpus():
    if "VOLCODEC_CORPUS" not in os.environ:
        pytest.skip("set VOLCODEC_CORPUS to the folder of real volumes")
    return Path(os.environ["VOLCODEC_CORPUS"])
