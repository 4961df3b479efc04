import os

for library in ("OPENBLAS", "OMP", "MKL"):  # As in the product, and before numpy loads.
    os.environ[f"{library}_NUM_THREADS"] = "1"

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "long: so slow that only `make qualify` runs it")
