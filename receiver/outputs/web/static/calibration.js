// The Calibration page: how good the bearings really are, and what would make them better.

import { get, post } from "./api.js";
import { drawCoverage, drawErrors } from "./calibrationplots.js";
import { $, confirmed, make, write } from "./dom.js";
import { turn } from "./draw.js";
import { Form } from "./form.js";
import { readSettings, saveSettings } from "./saving.js";
import { startShell } from "./shell.js";
import { connect, store, subscribe } from "./store.js";
import { sentence } from "./words.js";

/** @type {Record<string, string>} */
const METHODS = {
  traffic: "announced places",
  drive: "a walk or a drive",
  sweep: "a sweep",
  auto: "the signals on the air",
};
const form = new Form($("changes"), $("result"));
/** @type {CalibrationState | null} */
let state = null;
let asked = 0;

/** @param {InUse} one */
function described(one) {
  const ranges = one.ranges_hz.map((ends) => ends.map((hertz) => +(hertz / 1e6).toFixed(1)).join(" to "));
  const share = one.arcs_deg.reduce((sum, [, span]) => sum + span, 0) / 360;
  const made = one.senders ? `${one.senders} senders` : (METHODS[one.method.split("/")[0]] ?? one.method);
  const error = one.error_deg == null ? "" : ` Its own estimate of its error is ${one.error_deg.toFixed(2)}°.`;
  const where = share > 0.999 ? "all round" : `in ${Math.round(100 * share)} % of all directions`;
  return `${ranges.join(", ")} MHz, ${where}, from ${made}.${error}`;
}

/** The heading that a calibration has found, if the station is set to another. */
const betterHeading = () =>
  state.in_use
    .map((one) => one.heading_deg)
    .findLast((found) => Math.abs(turn(found - store.about.mounting_deg)) > 0.01);

/** @param {Accuracy | null} accuracy */
function verdict(accuracy) {
  if (!state.placed) return "This needs a station that stands still, and knows its place.";
  if (!state.listens) return "Nothing is measured, because no decoder for ships or aircraft is switched on.";
  if (!accuracy) return "No sender has announced its place yet.";
  if (!accuracy.senders) return "Waiting for senders that the calibration has not used.";
  const band = `At ${+(accuracy.frequency_hz / 1e6).toFixed(1)} MHz, ${accuracy.calibration ? "with the" : "without a"} calibration.`;
  const liars = accuracy.contradicted ? ` Not counted: ${accuracy.contradicted} far from where they say they are.` : "";
  return band + liars + (accuracy.senders < 10 ? " So few senders give only a rough idea." : "");
}

function draw() {
  if (!state) return;
  const { status } = store.picture;
  const { controls, mounting_deg: mounting } = store.about;
  const accuracy = status?.accuracy;
  write($("verdict"), `${verdict(accuracy)} ${sentence(status?.traffic_fault ?? "")}`);
  $("figures").hidden = $("errors").hidden = !accuracy?.senders;
  if (accuracy?.senders) {
    write($("rms"), `${accuracy.rms_deg.toFixed(2)}°`);
    write($("within"), `${Math.round(100 * accuracy.within_2_sigma)} %`);
    write($("senders"), String(accuracy.senders));
    drawErrors(accuracy, state.in_use.find((one) => one.id === accuracy.calibration)?.heading_deg ?? mounting);
  }
  const lines = state.in_use.length ? state.in_use.map(described) : ["None. The bearings assume an ideal antenna."];
  if ($("in-use").textContent !== lines.join(""))
    $("in-use").replaceChildren(...lines.map((line) => make("p", {}, line)));
  $("coverage").hidden = !state.in_use.length;
  if (state.in_use.length) drawCoverage(state.in_use);
  const heading = betterHeading();
  $("heading-note").hidden = heading === undefined;
  if (heading !== undefined) {
    const words = `Antenna 0 points to ${heading.toFixed(1)}°, and not to ${+mounting.toFixed(1)}° as set.`;
    write($("heading-note"), `${words} This band allows for that. Correct it for the others.`);
  }
  write($("offer"), state.offer?.verdict ?? "", state.offer?.better ? "good" : "");
  write($("offer-notes"), state.offer?.notes.join("\n") ?? "");
  $("offer-details").hidden = !state.offer?.better;
  const shown = { accept: state.offer?.better, correct: heading !== undefined, undo: state.can_undo, forget: accuracy };
  for (const [id, wanted] of Object.entries(shown)) $(id).hidden = !(controls && wanted);
}

async function load() {
  const own = ++asked;
  const answer = await get("api/calibration");
  if (own === asked) state = answer;
  draw();
}

/** @param {string} path @param {string} done */
async function change(path, done, calibrations = state.in_use.map((one) => one.id)) {
  await post(`api/calibration/${path}`, { calibrations });
  await load();
  form.say(done, "good");
}

$("accept").onclick = () => form.run(() => change("accept", "It is in use."));
$("undo").onclick = () =>
  form.run(async () => {
    const seen = state.in_use.map((one) => one.id);
    if (await confirmed("Go back to what was in use before?", "Go back")) await change("undo", "It is undone.", seen);
  });
$("forget").onclick = () =>
  form.run(async () => {
    const question = "Forget the senders heard so far, and start again? The calibration in use stays.";
    if (await confirmed(question, "Start again")) await change("forget", "The station starts again.");
  });
$("correct").onclick = () =>
  form.run(async () => {
    const heading = betterHeading();
    if (!(await confirmed(`Set the heading to ${heading.toFixed(1)}°? The station restarts.`, "Set it"))) return;
    const { text, tone } = await saveSettings(await readSettings(), { "station.heading_deg": heading });
    form.say(text, tone);
  });
subscribe((update) => update && load().catch((problem) => form.say(problem.message, "bad")));
addEventListener("resize", draw);
startShell("Calibration");
connect(2);
