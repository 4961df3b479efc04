// Tuning from the live page, by typing or by dragging. Both are saved, as on the settings page.

import { get, post } from "./api.js";
import { $, $dialog, write } from "./dom.js";
import { optional, TUNING } from "./fields.js";
import { Form } from "./form.js";
import { readSettings, saveSettings } from "./saving.js";
import { store } from "./store.js";
import { choice } from "./units.js";
import { megahertz, moment } from "./words.js";

const form = new Form($("tune"), $("tune-result"));
const switcher = new Form($("switch"), $("switch-result"));
const dragging = new Form($("band-note"), $("band-note"));
/** @type {Stored} */
let stored = null;

async function load() {
  stored = await readSettings();
  $("tune-fields").replaceChildren();
  form.fields = [];
  for (const spec of TUNING.filter(({ key }) => key in stored.settings))
    form.add($("tune-fields"), spec, stored.settings[spec.key]);
}

async function loadCalibrations() {
  /** @type {{id: string, made_s: number, error_deg: number | null}[]} */
  const found = await get("api/calibrations");
  const words = found.map(({ id, made_s, error_deg }) => [
    id,
    `Of ${moment(made_s)}${error_deg == null ? "" : `, error ${error_deg.toFixed(2)}°`}`,
  ]);
  const current = store.picture.status?.calibration ?? "";
  const choices = choice(Object.fromEntries(current ? words : [["", "None"], ...words]));
  $("switch").hidden = !found.length;
  $("switch-fields").replaceChildren();
  switcher.fields = [];
  switcher.add($("switch-fields"), { ...optional("id", "Calibration", choices), required: true }, current);
}

/** Tunes to where the spectrum was dragged, and offers the way back. @param {number} hertz */
export function tuneByDrag(hertz, back = store.picture.status?.center_hz) {
  $("drag-back").hidden = true;
  dragging.run(async () => {
    dragging.say(`Tuning to ${megahertz(hertz)} MHz…`);
    const before = await readSettings();
    if (before.settings["source.scan_hz"]?.length)
      return dragging.say("The station is scanning. To end the scan, use Tune.", "warn");
    const { text, tone } = await saveSettings(before, { "source.center_hz": hertz });
    dragging.say(tone === "good" ? `Tuned to ${megahertz(hertz)} MHz, and saved.` : text, tone);
    $("drag-back").hidden = tone !== "good" || !back;
    $("drag-back").onclick = () => tuneByDrag(before.settings["source.center_hz"] ?? back, null);
  });
}

/** @param {number} hertz */
export const showDrag = (hertz) => write($("band-note"), `Let go to tune to ${megahertz(hertz)} MHz.`, "");

form.onSubmit(async () => {
  const values = form.read();
  form.say("Tuning…");
  try {
    const { text, tone, kept } = await saveSettings(stored, values);
    if (kept) await load().catch(() => {});
    form.say(text, tone);
  } catch (problem) {
    if (problem.facts?.code !== "stale") throw problem;
    await load();
    form.say("The tuning was changed elsewhere meanwhile, so nothing was saved. This is how it is now.", "bad");
  }
});
switcher.onSubmit(async () => {
  await post("api/calibration", switcher.read());
  switcher.say("It is in use.", "good");
});
$("open-tuning").onclick = () => {
  $("tune").hidden = !store.about.tunable;
  $dialog("tuning").showModal();
  form.run(load);
  switcher.run(loadCalibrations);
};
