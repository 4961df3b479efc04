"""The manual against the code: its links, its reference, and the commands in its guides."""

import re
import shlex
import subprocess
import tomllib

import numpy as np
import pytest
from msgspec import inspect

import gonio as api
from receiver.check.setup import plan
from receiver.config import Config, load_config
from receiver.config.rewrite import with_changes
from receiver.model import messages
from receiver.model.fix import Fix
from receiver.testing.station import LiveStation
from receiver.wire.sockets import free_port
from tests import manual
from tests.support import GONIO, ROOT, endpoint, gonio

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
REFERENCE = "".join(page.read_text() for page in PAGES if page.parent.name == "reference")


def test_every_link_leads_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page}: {name}"
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor else [""]
            slugs = [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]
            assert anchor in slugs, f"{page}: {name}#{anchor}"


def test_the_page_of_commands_is_up_to_date():
    assert manual.PAGE.read_text() == manual.commands_page()


def keys(kind):
    if isinstance(kind, inspect.StructType):
        for field in kind.fields:
            yield from (field.encode_name, *keys(field.type))
    for inner in getattr(kind, "types", None) or filter(None, [getattr(kind, "item_type", None)]):
        yield from keys(inner)


def test_the_reference_has_every_key_route_and_name():
    kinds = Config, Fix, messages.Transmission, messages.Status, messages.Spectrum, messages.Alert
    names = {*api.__all__, *(key for kind in kinds for key in keys(inspect.type_info(kind)))}
    code = " ".join(REFERENCE.split("`")[1::2])
    assert not [name for name in names if not re.search(rf"\b{name}\b", code)]
    server = "".join(one.read_text() for one in (ROOT / "receiver/outputs/web").glob("*.py"))
    routes = re.findall(r'web\.(?:get|post)\("(/api/[\w/]*)', server)
    assert len(routes) > 15
    assert not [route for route in routes if route not in REFERENCE]


def test_the_guides_ring_sizes_are_the_set_up_pages():
    text = (ROOT / "docs/guides/first-bearing.md").read_text()
    rows = re.findall(r"\| ([\d.]+) \| ([\d.]+) \| (\d+) to (\d+) \| (\d+) \|", text)
    assert len(rows) == 7
    for megahertz, *sizes_cm in np.array(rows, float):
        found = plan({"shape": "ring", "elements": 5}, megahertz * 1e6)
        assert sizes_cm == pytest.approx(
            100 * np.array([found["size_m"], *found["sizes_m"], found["whip_m"]]), abs=0.51
        )


def blocks(guide, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / f"docs/guides/{guide}.md").read_text(), re.S
    )


def commands(guide):
    """Yield a guide's calls of Gonio, with the machine's folders and ports made the test's own."""
    for line in "".join(blocks(guide, "sh")).splitlines():
        line = line.replace("/etc/gonio/", "").replace("/etc/systemd/system", ".")
        line = line.replace("0.0.0.0:8090", f"127.0.0.1:{free_port()}").replace("300", "2")
        if (words := shlex.split(line.removeprefix("sudo ")))[0] == "gonio":
            yield words[1:]


def on_the_simulator(config):
    text = config.read_text()
    changes = {f"source.{key}": None for key in tomllib.loads(text)["source"]}
    changes |= {"source.kind": "simulator", "source.scene": "scene.toml", "array.clockwise": None}
    changes |= {"publish.endpoint": endpoint(), "web.listen": f"127.0.0.1:{free_port()}"}
    config.write_text(with_changes(text, changes))


def run(words, folder):
    """Run a command as the reader would, and stop those that go on for ever."""
    if words[0] == "setup":
        with subprocess.Popen([*GONIO, *words], cwd=folder, stdout=subprocess.PIPE) as page:
            assert any(line.startswith(b"http") for line in page.stdout)
            page.terminate()
        words = ["init"]  # What the page writes is another test's matter.
    words, output = (words[:-2], words[-1]) if ">" in words else (words, "out")
    done = gonio(*words, *["--seconds=0.5"] * (words[0] in ("demo", "run")), cwd=folder)
    assert done.returncode == 0, f"{words}: {done.stderr}"
    (folder / output).write_text(done.stdout)
    if words[0] == "init":
        on_the_simulator(folder / [*words, "station.toml"][1])


@pytest.mark.long
def test_the_commands_in_the_guides_run(tmp_path):
    signals = ", ".join(
        f"{{ frequency_hz = {433.83e6 + 18e3 * n}, azimuth_deg = {67 * n}, bandwidth_hz = 8e3 }}"
        for n in range(12)
    )
    (tmp_path / "scene.toml").write_text(
        f"center_hz = 433.929e6\nsample_rate_hz = 3e5\nemitter = [{signals}]\n"
        "antenna = { phase_error_deg = 8 }\n"
    )
    (tmp_path / "drive.toml").write_text(
        (ROOT / "configs/scenes/hunt.toml").read_text().replace("= 16", "= 60")
    )
    for words in commands("first-bearing"):
        run(words, tmp_path)
    for line in (
        "simulate scene.toml --config station.toml --output band.sigmf-meta",
        "simulate drive.toml --output drive.sigmf-meta --track drive.gpx --seconds 7",
    ):
        run(line.split(), tmp_path)
    for words in commands("hunting"):
        run(words, tmp_path)
    assert "433.9200" in (tmp_path / "out").read_text()
    with LiveStation(config := tmp_path / "station.toml") as station:
        station.wait_for_bearings(50)
        for guide in "fixed-station", "calibrating", "decoding", "troubleshooting", "interference":
            for words in commands(guide):
                run(words, tmp_path)
    config.write_text(
        "".join(["[array]\npositions_m = [[0, 0], [0, 1]]\n", *blocks("fixed-station", "toml")])
    )
    assert len(load_config(config).alerts) == 2
