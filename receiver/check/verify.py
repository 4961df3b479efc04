"""Checks a live station against a plan of known emitters."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated
from xml.etree import ElementTree

import numpy as np
from msgspec import Meta, Struct, field

from dsp.geometry import difference
from dsp.simulate.emitter import Positive
from receiver.config.source import Frequency
from receiver.model.messages import Bearing
from receiver.text.environment import one_line
from receiver.text.toml import load_toml

_SHARE_WITHIN = 0.95
_OTHER = 3.0  # In tolerances.


class Known(Struct, frozen=True):
    """An emitter, and what the station must make of it."""

    frequency_hz: Frequency
    azimuth_deg: float | None = None
    bearing_deg: float | None = None
    name: str = ""
    tolerance_deg: Annotated[float, Meta(gt=0, lt=180)] = 2.0
    tolerance_hz: Annotated[float, Meta(ge=0)] = 5000.0
    min_bearings: Annotated[int, Meta(ge=1)] = 3
    center_hz: Frequency | None = None

    def __post_init__(self) -> None:
        if (self.azimuth_deg is None) == (self.bearing_deg is None):
            raise ValueError("needs either azimuth_deg or bearing_deg")

    def heard_in(self, bearing: Bearing) -> bool:
        """Say whether a bearing is of a signal on this emitter's frequency."""
        apart_hz = abs(bearing.frequency_hz - self.frequency_hz)
        return apart_hz <= bearing.bandwidth_hz / 2 + self.tolerance_hz

    def error_deg(self, bearing: Bearing) -> float:
        """Return how far off a bearing is."""
        if self.azimuth_deg is None:
            return abs(float(difference(bearing.bearing_deg, self.bearing_deg or 0)))
        return abs(float(difference(bearing.azimuth_deg, self.azimuth_deg)))


class Plan(Struct, frozen=True):
    """The plan's file."""

    emitters: Annotated[list[Known], Meta(min_length=1)] = field(name="emitter")
    seconds: Positive = 5.0
    allow_others: bool = True


@dataclass(frozen=True)
class Result:
    """One check."""

    name: str
    passed: bool
    text: str


def load_plan(path: Path) -> Plan:
    """Read a plan, or raise `InputError`."""
    return load_toml(path, Plan)


def _own(known: Known, senders: list[list[float]]) -> tuple[list[float], int]:
    """Return the errors that are a known emitter's, and how many bearings are of others."""
    every = [error for errors in senders for error in errors]
    near = [one for one in senders if np.median(one) <= _OTHER * known.tolerance_deg]
    own = [error for errors in near for error in errors]
    return (own, len(every) - len(own)) if own else (every, 0)


def judge(
    emitters: Sequence[Known], bearings: Sequence[Bearing], *, allow_others: bool
) -> list[Result]:
    """Return a result for each emitter. On a shared frequency, a bearing is the nearest's.

    Where an emitter is heard in its place, one with another number far from there is someone else.
    """
    senders: list[dict[int | None, list[float]]] = [{} for _ in emitters]
    others = []
    for bearing in bearings:
        heard = [
            (one.error_deg(bearing), n) for n, one in enumerate(emitters) if one.heard_in(bearing)
        ]
        if "echo" in bearing.flags:
            continue
        if heard:
            senders[min(heard)[1]].setdefault(bearing.emitter, []).append(min(heard)[0])
        else:
            others.append(f"{bearing.frequency_hz / 1e6:.3f}")
    results = []
    for known, errors in zip(emitters, senders, strict=True):
        found, strangers = _own(known, list(errors.values()))
        others += [f"{known.frequency_hz / 1e6:.3f}"] * strangers
        name = known.name or f"{known.frequency_hz / 1e6:g} MHz"
        if len(found) < known.min_bearings:
            results.append(
                Result(name, False, f"{len(found)} bearings, of {known.min_bearings} needed")
            )
            continue
        within = np.mean(np.array(found) <= known.tolerance_deg)
        text = (
            f"{len(found)} bearings, {within:.0%} within {known.tolerance_deg:g} degrees; "
            f"{np.sqrt(np.mean(np.square(found))):.2f} RMS, {max(found):.2f} at worst"
        )
        text += f"; and {strangers} of others on its channel" * bool(strangers)
        results.append(Result(name, bool(within >= _SHARE_WITHIN), text))
    if not allow_others:
        text = f"{len(others)} bearings, at {', '.join(sorted(set(others))[:5])} MHz"
        results.append(Result("no other signals", not others, text if others else "none"))
    return results


def junit(suite: str, results: Sequence[Result], seconds: float) -> bytes:
    """Return a JUnit XML report."""
    root = ElementTree.Element("testsuites")
    failures = sum(not result.passed for result in results)
    counts = {"tests": str(len(results)), "failures": str(failures), "errors": "0"}
    cases = ElementTree.SubElement(
        root, "testsuite", counts, name=one_line(suite), time=f"{seconds:.3f}"
    )
    for result in results:
        case = ElementTree.SubElement(
            cases, "testcase", classname="gonio.verify", name=one_line(result.name)
        )
        if not result.passed:
            ElementTree.SubElement(case, "failure", message=one_line(result.text))
        ElementTree.SubElement(case, "system-out").text = one_line(result.text)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True)) + b"\n"
