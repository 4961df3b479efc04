"""The survey and a scanning dashboard, as an owner uses them."""

from playwright.sync_api import expect

from receiver.testing.station import LiveStation
from receiver.wire.sockets import free_port
from tests.browser import chromium, look_over, phone, refusal

SCENE = """center_hz = 434e6
sample_rate_hz = 600e3
emitter = [
  { frequency_hz = 433.2e6, azimuth_deg = 300, kind = "fm", snr_db = 30 },
  { frequency_hz = 434.7e6, azimuth_deg = 100, kind = "tone" },
]
"""


def test_an_owner_surveys_stays_on_a_signal_and_resumes(write_config, tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE)
    config = write_config(
        '[source]\nkind = "simulator"\nscene = "scene.toml"\nscan_hz = "433M:435M"\n[history]\n'
        f'[web]\nlisten = "127.0.0.1:{(port := free_port())}"\ntoken = "open sesame"\n'
        '[[watch]]\nname = "<b>Club"\nfrequency_hz = 433.2e6\n'
    )
    with LiveStation(config) as station, chromium() as browser:
        page, trouble = phone(browser, f"http://127.0.0.1:{port}/#token=open sesame")
        expect(page.locator("#health")).to_contain_text(
            "433 to 435 MHz, 1 s a pass", timeout=30_000
        )
        expect(page.locator("#count")).to_have_text("2 now")
        rows = page.evaluate("fetch('page/view?row=0').then((reply) => reply.json())")["rows"]
        assert {str(row["ranges_hz"]) for row in rows} == {"[[433000000, 435000000]]"}
        look_over(page, "scanning")

        station.wait_for_status(lambda status: status.scan and status.integrations > 130)
        page.click("nav a:text('Survey')")
        table = page.locator("#findings-table tbody tr")
        expect(table).to_have_count(2)
        expect(table.first).to_contain_text("<b>Club")
        expect(page.locator("#observed")).to_contain_text("with a look every")
        look_over(page, "survey")
        page.click("th button:text('MHz')")
        expect(table.first).to_contain_text("434.7")
        page.select_option("[name=show]", "unlisted")
        expect(table).to_have_count(1)
        page.go_back()
        page.fill("[name=frequency]", "434 to")
        page.click("button:text-is('Show')")
        expect(refusal(page, "frequency")).to_contain_text("two values")
        page.fill("[name=frequency]", "434-435")
        page.click("button:text-is('Show')")
        page.reload()
        expect(table).to_have_count(1)
        with page.expect_download(timeout=60_000) as report:
            page.dblclick("#report")
        assert report.value.path().read_text().count("<img") == 2

        table.first.click()
        expect(page.locator("#facts")).to_contain_text("100 % of the time")
        look_over(page, "finding")
        page.click("#stay")
        expect(page.locator("#held")).to_contain_text("stopped at 434.7 MHz", timeout=15_000)
        page.dblclick("#held button")
        expect(page.locator("#held")).to_be_hidden(timeout=15_000)
        page.click("#listen")
        expect(page.locator("#held")).to_be_visible(timeout=15_000)
        assert not trouble
        assert "Traceback" not in station.log
