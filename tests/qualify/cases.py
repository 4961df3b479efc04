"""Runs tests, and makes a result of each one that leaves evidence or fails."""

from pathlib import Path

import pytest

from tests.evidence import GATHERED, Evidence, Result


class _Gatherer:
    def __init__(self):
        self.results = {}

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item, call):
        report = yield
        found, GATHERED[:] = GATHERED[:], []
        requirement = item.function.__doc__
        if not report.passed:
            why = "Not run" if report.skipped else "Failed"
            found.append(
                Evidence(f"{why}: {str(call.excinfo.value).partition(chr(10))[0]}", "", {})
            )
        if found:
            result = Result(requirement.rstrip(".") if requirement else item.name, True, [])
            result = self.results.setdefault(item.function, result)
            result.passed &= report.passed
            result.evidence += found
        return report


def results(*files, only=""):
    """Return the results in these files. A test's docstring is its requirement."""
    gatherer, tests = _Gatherer(), Path(__file__).parent.parent
    # The project's own settings would put its source ahead of the installed product.
    options = ["-q", "--tb=short", "-c/dev/null", "--import-mode=importlib", "-pno:cacheprovider"]
    options += [f"--rootdir={tests.parent}", f"--confcutdir={tests}", "-k", only]
    if pytest.main([*options, *(str(tests / file) for file in files)], [gatherer]) > 1:
        raise SystemExit(f"the tests in {', '.join(files)} could not be run")
    return list(gatherer.results.values())
