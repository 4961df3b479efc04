"""What a test measured. `pytest -s` prints it, and `make qualify` also plots it."""

from dataclasses import dataclass, field
from textwrap import indent

import numpy as np


@dataclass
class Evidence:
    """One measurement. Each series is plotted over `x`, or else over its index."""

    text: str
    y_label: str
    series: dict
    x_label: str = "trial"
    x: object = None
    limits: list = field(default_factory=list)
    log: bool = False
    lines: bool = False


@dataclass
class Result:
    """A requirement, and whether it is met. None is for a figure that is only reported."""

    requirement: str
    passed: bool | None
    evidence: list

    @property
    def verdict(self):
        return "reported" if self.passed is None else "met" if self.passed else "missed"

    @property
    def measurement(self):
        return "\n".join(one.text for one in self.evidence)

    def __str__(self):
        return f"{self.verdict:8} {self.requirement}\n{indent(self.measurement, 9 * ' ')}"


GATHERED = []


def evidence(text, y_label, series, *args, **options):
    print(f"\n{text}")
    series = series if isinstance(series, dict) else {"": series}
    series = {name: np.ravel(values) for name, values in series.items()}
    GATHERED.append(Evidence(text, y_label, series, *args, **options))
