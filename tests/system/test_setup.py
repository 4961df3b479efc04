"""From `gonio setup` to a first bearing, and on to changing the settings, in a browser."""

import re
import subprocess
import tomllib

import pytest
from playwright.sync_api import expect

from dsp.errors import InputError
from receiver.client import Client
from receiver.config import load_config
from receiver.config.editing import Editor, settings_of
from receiver.config.radios import find_radios
from receiver.config.rewrite import with_changes
from receiver.link.reload import ask_to_reload
from receiver.wire.sockets import free_port
from tests.browser import DESK, chromium, look_over, refusal
from tests.support import GONIO, ROOT, assert_refused, endpoint, gonio

expect.set_options(timeout=30_000)


def test_the_first_hour(tmp_path):
    config, port = tmp_path / "station.toml", free_port()
    command = [*GONIO, "setup", config, f"--listen=127.0.0.1:{port}"]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process,
        chromium() as browser,
    ):
        try:
            url = next(line for line in process.stdout if line.startswith("http")).strip()
            page, trouble = browser.new_page(viewport=DESK), []
            page.on("pageerror", lambda error: trouble.append(error))
            page.goto(url)
            page.check("[value=kraken]")
            page.fill("[name=size_m]", "55 cm")
            page.fill("[name=frequency_hz]", "145,5")
            page.press("[name=frequency_hz]", "Tab")
            expect(page.locator("#advice")).to_contain_text("whip 49 cm")
            page.reload()
            expect(page.locator("#advice")).to_contain_text("whip 49 cm")
            expect(page.locator("[value=kraken]")).to_be_checked()
            page.check("[value=simulator]")
            expect(page.locator("[name=size_m]")).to_have_value("55 cm")
            page.fill("[name=place]", "48.137")
            page.fill("[name=heading_deg]", "30°")
            page.click("#check")
            expect(refusal(page, "place")).to_contain_text("such as 48.137, 11.575")
            page.fill("[name=place]", "48.137,11.575")
            page.dblclick("#check")
            expect(page.locator("#result")).to_have_text("The check is passed.", timeout=200_000)
            look_over(page, "setup")
            page.click("#start")
            expect(page.locator("#first")).to_contain_text(re.compile(r"145.(500|499)\d MHz comes"))
            assert config.stat().st_mode & 0o077 == 0
            assert load_config(config).array.radius_m == 0.55
            page.click("#dashboard")
            expect(page.locator("#signals tbody tr")).to_have_count(3)
            box = page.locator("#spectrum").bounding_box()
            page.mouse.move(box["x"] + 400, box["y"] + 50)
            page.mouse.down()
            page.mouse.move(box["x"] + 370, box["y"] + 50, steps=3)
            page.mouse.up()
            expect(page.locator("#band-note")).to_contain_text("and saved")
            assert 145.35e6 < load_config(config).source.center_hz < 145.45e6
            page.click("#drag-back")
            expect(page.locator("#band-note")).to_contain_text("Tuned to 145.3000 MHz")
            tuned = config.read_text()

            page.click("nav >> text=Settings")
            page.fill("[name='array.radius_m']", "60000")
            page.click("#save")
            expect(refusal(page, "array.radius_m")).to_contain_text("metres")
            assert config.read_text() == tuned
            page.fill("[name='array.radius_m']", "55")
            page.fill("[name='station.heading_deg']", "120")
            page.fill("[name='detector.ignore_hz']", "145.45 to 145.55 MHz")
            page.click("text=Add an alert")
            page.fill("[name='alert[0].name']", "any")
            page.click("#save")
            expect(page.locator("#result")).to_have_text("Saved.")
            look_over(page, "settings")
            assert "# Compass bearing of the array's +x axis." in config.read_text()
            page.click("nav >> text=Live")
            expect(page.locator("#signals tbody tr")).to_have_count(2)
            expect(page.locator("#signals")).to_contain_text("100.")
            page.click("nav >> text=Settings")
            page.click("#undo")
            expect(page.locator("#result")).to_have_text("The last change is undone.")
            assert config.read_text() == tuned
            assert page.request.get(f"http://127.0.0.1:{port}/api/settings").status == 401
            assert not trouble
        finally:
            process.terminate()
    assert_refused(gonio("setup", config), "exists already")


def test_stages_that_run_apart_take_up_a_change(tmp_path):
    config, output = tmp_path / "s.toml", endpoint()
    config.write_text(
        f'[array]\npositions_m = [[0, 0], [0, 0.3]]\n[publish]\nendpoint = "{output}"'
    )
    with subprocess.Popen([*GONIO, "stage", "estimate", config]) as stage, Client(output) as client:
        try:
            assert client.receive(60).station == "gonio"
            editor = Editor(config)
            editor.save(editor.propose({"station.name": "new"})[0])
            ask_to_reload(config)
            assert "new" in (client.receive(60).station for _ in range(9))
        finally:
            stage.terminate()


CONFIG = """# Mine.
array = { shape = "ring", elements = 5, radius_m = 0.2 }
[source]
kind = "simulator"
center_hz = 433.92M  # The key fobs.
[[alert]]
name = "a"  # For the neighbours.
apprise = ["json://127.0.0.1/secret"]
"""


@pytest.mark.parametrize(
    "changes",
    [
        {"source.scene": "/etc/passwd"},
        {"history.file": "x"},
        {"web.token": "12345678"},
        {"source": {"kind": "file"}},
        {"alert": [{"name": "b", "apprise": ["json://127.0.0.1/"]}]},
        {"alert": [{"name": "b", "webhook": "file:///etc/passwd"}]},
        {"alert": 3},
        {"radio": "../common"},
        {"radio": None},
        {"watch": [[]]},
        {"station.name": {"a": None}},
        {"station.heading_deg": "north"},
        {"array.elements": 1},
    ],
)
def test_a_change_that_is_not_allowed_or_makes_no_sense_is_refused(tmp_path, changes):
    (path := tmp_path / "s.toml").write_text(CONFIG)
    with pytest.raises(InputError):
        Editor(path).propose(changes)


def test_changes_keep_comments_and_secrets_and_text_stays_text(tmp_path):
    (path := tmp_path / "s.toml").write_text(CONFIG)
    editor, name = Editor(path), '"\n[log]\nfile = "x'
    (rule,) = (settings := settings_of(load_config(path)))["alert"]
    assert "secret" not in str(settings)
    changes = {"alert": [{"name": "b"}, rule | {"min_snr_db": 9}], "station.name": name}
    editor.save(editor.propose(changes | {"source.center_hz": 434e6, "array.radius_m": 0.25})[0])
    config = load_config(path)
    assert (config.station.name, config.log, config.array.radius_m) == (name, None, 0.25)
    assert [(one.min_snr_db, len(one.apprise)) for one in config.alerts] == [(None, 0), (9, 1)]
    assert all(comment in path.read_text() for comment in ("Mine", "key fobs", "neighbours"))
    edited = path.read_text()
    path.write_text(edited + "# By hand.")
    with pytest.raises(InputError, match="edited since"):
        editor.undo()
    path.write_text(edited)
    editor.undo()
    assert path.read_text() == CONFIG


COMMENTED = """# My station.

[array]
positions_m = [
  [0, 0],
  [0, 0.3]
]

# The fox.
[[watch]]
name = "fox"
frequency_hz = 146.565e6  # As announced.
# bandwidth_hz = 25e3

# The calling channel.
[[watch]]
name = "call"
frequency_hz = 146.52e6
# About the page.
[web]
token = "open sesame"

# --- Estimating ---

# It is quick.
[estimator]
integration_s = 0.2
"""
FOX, CALL = {"name": "fox", "frequency_hz": 146.565e6}, {"name": "call", "frequency_hz": 146.52e6}
NEW = {"name": "new", "frequency_hz": 145.5e6}


@pytest.mark.parametrize("entries", [[], [CALL], [CALL, FOX], [FOX, CALL, NEW], [NEW, FOX, CALL]])
def test_editing_a_list_leaves_every_other_comment_where_it_was(entries):
    text = with_changes(COMMENTED, {"watch": entries, "web.signal_hz": [1e8], "station.name": "x"})
    assert tomllib.loads(text).get("watch", []) == entries
    assert text.startswith(COMMENTED[: COMMENTED.index("# The fox")])
    assert "# About the page.\n[web]\n" in text
    assert COMMENTED[COMMENTED.index("\n\n# ---") :] in text
    for entry, start, end in (FOX, "# The fox", "\n# The call"), (CALL, "# The call", "# About"):
        assert (COMMENTED[COMMENTED.index(start) : COMMENTED.index(end)] in text) == (
            entry in entries
        )
    assert with_changes(COMMENTED, {"watch": [FOX, CALL]}) == COMMENTED


def test_a_change_past_a_limit_is_refused_and_a_longer_list_still_opens(tmp_path):
    (path := tmp_path / "s.toml").write_text(COMMENTED)
    with pytest.raises(InputError, match="watch: takes at most 1000 entries"):
        Editor(path).propose({"watch": [NEW] * 1001})
    area = [[50 + n / 3001, 8 + n / 3001] for n in range(1000)]
    with pytest.raises(InputError, match="larger than its limit of 1 MiB"):
        Editor(path).propose({"alert": [{"name": "a", "area": area}] * 30})
    path.write_text(with_changes(COMMENTED, {"watch": [NEW] * 1002}))
    assert len(Editor(path).propose({"watch": [NEW] * 1001})[1].watches) == 1001


def test_a_new_array_sets_the_old_calibration_aside(tmp_path):
    path, fitted = tmp_path / "s.toml", ROOT / "tests/released/1/roof.cal"
    path.write_text(f'{CONFIG}[calibration]\nfile = "{fitted}"')
    text, config, remark = Editor(path).propose({"array.radius_m": 0.25})
    assert "file" not in tomllib.loads(text)["calibration"]
    assert not config.load_calibrations()
    assert "set aside" in remark


def test_radios_are_found_by_what_the_kernel_lists(tmp_path):
    assert find_radios(tmp_path)[0].preset == "simulator"
    for number in range(5):
        (folder := tmp_path / f"sys/bus/usb/devices/1-1.{number}").mkdir(parents=True)
        (folder / "idVendor").write_text("0bda\n")
        (folder / "idProduct").write_text("2838\n")
    assert [one.preset for one in find_radios(tmp_path)[:3]] == [
        "kraken",
        "kraken-soapy",
        "simulator",
    ]
    (tmp_path / "proc/net").mkdir(parents=True)
    (tmp_path / "proc/net/tcp").write_text("sl local rem st\n0: 00000000:1F9B 00000000:0000 0A")
    assert find_radios(tmp_path)[0].port == 8091


@pytest.mark.parametrize("start", [CONFIG, COMMENTED])
def test_each_radio_can_follow_each_other_one(tmp_path, start):
    (path := tmp_path / "s.toml").write_text(start)
    names = [one.preset for one in find_radios(tmp_path)]
    for name in [*names, *names[::-1]]:
        text, config, _ = Editor(path).propose({"radio": name})
        path.write_text(text)
        assert settings_of(config)["radio"] == name
        assert name == "simulator" or config.channels == (5 if "kraken" in name else 2)
        assert start is COMMENTED or config.centers_hz == [433.92e6]
    assert ("For the neighbours" if start is CONFIG else "# --- Estimating") in text
