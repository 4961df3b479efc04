"""Drives the installed product through every requirement, and writes one HTML report."""

import argparse
import os
import pickle
import platform
import re
import sys
from datetime import date
from importlib.metadata import version
from pathlib import Path

from receiver.text.environment import prepare

prepare()
os.environ.setdefault("GONIO_EFFORT", "5")

from tests import bench  # noqa: E402
from tests.campaign import faults  # noqa: E402
from tests.qualify import cases, report  # noqa: E402
from tests.support import ROOT  # noqa: E402

PARTS = {
    "hard": ("Hard signals", lambda: cases.results("system/test_hard.py", only="not limit")),
    "emitters": ("Real waveforms", lambda: cases.results("receiver/test_emitters.py")),
    "tracks": ("Tracks", lambda: cases.results("receiver/test_tracks.py")),
    "echoes": ("Among echoes", lambda: cases.results("receiver/test_echoes.py")),
    "locating": ("Locating", lambda: cases.results("receiver/test_hunt.py")),
    "moving": ("Moving transmitters", lambda: cases.results("receiver/test_moving.py")),
    "surveys": (
        "Surveys",
        lambda: cases.results("system/test_sweep.py", "receiver/test_survey.py", only="long"),
    ),
    "identities": (
        "Modulations and identities",
        lambda: cases.results("receiver/test_modulation.py", "receiver/test_decoders.py"),
    ),
    "traffic": (
        "Ships and aircraft",
        lambda: cases.results("receiver/test_traffic.py", "receiver/test_witness.py"),
    ),
    "sound": ("Sound", lambda: cases.results("receiver/test_audio.py")),
    "limit": ("At the limit", lambda: cases.results("system/test_hard.py", only="limit")),
    "accuracy": ("Accuracy", lambda: cases.results("receiver/test_accuracy.py")),
    "papers": (
        "Papers",
        lambda: cases.results("receiver/test_papers.py", "receiver/test_weights.py"),
    ),
    "stations": (
        "Live stations",
        lambda: cases.results(
            "system", "test_manual.py", only="long and not test_hard and not test_sweep"
        ),
    ),
    "faults": ("Faults", lambda: faults.results(scale=5)),
    "speed": ("Speed", bench.results),
}


def _about():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"Gonio {version('gonio')} on {date.today()}, with Python {platform.python_version()} on "
        f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}."
    )


def main():
    parser = argparse.ArgumentParser(prog="make qualify", description=__doc__)
    parser.add_argument("--only", nargs="*", choices=PARTS, help="keep the last run's other parts")
    parser.add_argument("--docs", action="store_true", help="also rewrite the tables in the docs")
    options, sections = parser.parse_args(), {}
    if Path(sys.modules["receiver"].__file__).parent.parent == ROOT:
        parser.error("this would test the source; `make qualify` installs the product")
    for name, (title, run) in PARTS.items():
        kept = ROOT / "build" / f"{name}.pickle"
        if options.only is None or name in options.only:
            found = []
            for result in run():
                found.append(result)
                print(result, flush=True)
            kept.write_bytes(pickle.dumps(found))
        if kept.exists():
            sections[title] = pickle.loads(kept.read_bytes())
    output, about = ROOT / "build" / "qualification.html", _about()
    if options.only is not None:
        about += f" Run anew: {', '.join(options.only) or 'nothing'}; the rest is from earlier."
    output.write_text(report.page(sections, about), encoding="utf-8")
    print(f"wrote {output}")
    for path in (ROOT / "docs").rglob("*.md") if options.docs else ():
        path.write_text(report.into_docs(path.read_text("utf-8"), sections), "utf-8")
    return int(any(one.verdict == "missed" for part in sections.values() for one in part))


sys.exit(main())
