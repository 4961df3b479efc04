// Calibrating by walking. The track stays on the phone until the end, so it may go out of range.

import { get, post } from "./api.js";
import { $, $dialog, button, confirmed, make, write } from "./dom.js";
import { begin, DIM, LINE, label, TEXT } from "./draw.js";
import { required } from "./fields.js";
import { Form } from "./form.js";
import { followPosition } from "./phone.js";
import { toward, where } from "./streets.js";
import { MHZ } from "./units.js";
import { distance, megahertz } from "./words.js";

const ARC_DEG = 10;
const NEAREST_M = 30;
const WORST_M = 20;
const form = new Form($("walk-form"), $("walk-result"));
const field = form.add($("walk-fields"), required("frequency_hz", "The handheld's frequency, MHz", MHZ));
/** What outlasts a reload. Each row of the track is a time and a place. @type {{walk: Walk | null, track: number[][], roundStart: number}} */
const kept = JSON.parse(localStorage.walkState ?? '{"walk": null, "track": [], "roundStart": 0}');
let { walk } = kept;
/** @type {Place | null} */
let here = null;
/** @type {(() => void) | null} */
let stopFollowing = null;
let inRange = true;
let phoneTrouble = "";
let asked = 0;

export const isWalking = () => walk !== null && !walk.result;

/** @param {Walk | null} state */
function keep(state) {
  if (state?.id !== walk?.id) Object.assign(kept, { track: [], roundStart: 0 });
  kept.walk = walk = state;
  localStorage.walkState = JSON.stringify(kept);
}

/** @param {PhoneFix} fix */
function takeFix(fix) {
  phoneTrouble = fix.accuracy_m > WORST_M ? `The phone's position is only good to ${distance(fix.accuracy_m)}.` : "";
  if (!phoneTrouble) here = where(fix);
  if (isWalking() && !phoneTrouble) {
    kept.track.push([fix.time_s, ...here]);
    keep(walk);
  }
  draw();
}

function drawArcs() {
  const [pen, width, height] = begin("arcs");
  const radius = height / 2 - 26;
  /** @param {number} bearing @param {number} size @param {string} style */
  const arc = (bearing, size, style) => {
    const [from, to] = [-0.45, 0.45].map((edge) => ((bearing - 90 + edge * ARC_DEG) * Math.PI) / 180);
    pen.beginPath();
    pen.arc(width / 2, height / 2, size, from, to);
    Object.assign(pen, { strokeStyle: style, lineWidth: 14 });
    pen.stroke();
  };
  const round = kept.track.slice(kept.roundStart).map(([, north, east]) => toward(walk.antenna, [north, east]));
  const walked = new Set(
    round.filter(([, range]) => range >= NEAREST_M).map(([bearing]) => Math.floor(bearing / ARC_DEG)),
  );
  const heard = new Set(walk.heard_deg.map((bearing) => Math.floor(bearing / ARC_DEG)));
  for (let index = 0; index < 360 / ARC_DEG; index++) {
    arc((index + 0.5) * ARC_DEG, radius, walked.has(index) ? "#7fb7ff" : LINE);
    arc((index + 0.5) * ARC_DEG, radius - 18, heard.has(index) ? "#4cd38a" : LINE);
  }
  label(pen, "N", width / 2, 7, DIM);
  label(pen, `walked ${walked.size * ARC_DEG}°`, width / 2, height / 2 - 16, "#7fb7ff");
  label(pen, `heard ${heard.size * ARC_DEG}°`, width / 2, height / 2, "#4cd38a");
  if (!here) return;
  const [bearing, range] = toward(walk.antenna, here);
  label(pen, `${distance(range)} away`, width / 2, height / 2 + 16, range < NEAREST_M ? "#f5b942" : TEXT);
  arc(bearing, radius + 16, TEXT);
}

function advice() {
  if (!walk)
    return (
      phoneTrouble ||
      "Stand at the antenna, and press Start. Then walk once round it with the handheld on, 50 m or more away and in sight of it."
    );
  if (walk.result?.applied) return "This calibration is in use.";
  if (walk.result) {
    const { before_deg: before, after_deg: after } = walk.result;
    return `${before != null && after >= before ? "This walk did not help. " : ""}Nothing changes until you use it.`;
  }
  if (walk.fitting) return "Working the calibration out. That can take a few minutes.";
  if (!inRange) return "Out of the station's range. Walk on: the track is kept on this phone.";
  if (phoneTrouble || walk.trouble) return phoneTrouble || walk.trouble;
  if (!walk.listening) return "The station is not listening. Finish, or press Next round to go on.";
  return `${megahertz(walk.frequencies_hz.at(-1))} MHz: ${walk.signal ? "the station hears you" : "no signal now"}. For another frequency, walk another round.`;
}

function drawRounds() {
  const rounds = isWalking() ? walk.frequencies_hz : [];
  if ($("rounds").dataset.shown === String(rounds)) return;
  $("rounds").dataset.shown = String(rounds);
  const rows = rounds.map((hertz) => {
    const drop = () =>
      act("drop", () => ({ frequency_hz: hertz }), `This forgets the round on ${megahertz(hertz)} MHz.`);
    return make("div", {}, `${megahertz(hertz)} MHz`, button("Drop this round", drop));
  });
  $("rounds").replaceChildren(...rows);
}

function draw() {
  const result = walk?.result;
  $("arcs").hidden = $("walk-finish").hidden = $("walk-cancel").hidden = !isWalking();
  $("walk-form").hidden = Boolean(result);
  $("walk-errors").hidden = $("walk-report").parentElement.hidden = !result;
  $("walk-apply").hidden = $("walk-discard").hidden = !result || Boolean(result.applied);
  $("walk-undo").hidden = $("walk-done").hidden = $("walk-again").hidden = !result?.applied;
  write($("walk-start"), walk ? "Next round" : "Start");
  write($("walk-advice"), advice());
  /** @param {number | null} degrees */
  const error = (degrees) => (degrees == null ? "–" : `${degrees.toFixed(1)}°`);
  write($("walk-before"), error(result?.before_deg));
  write($("walk-after"), error(result?.after_deg), result?.after_deg < result?.before_deg ? "good" : "warn");
  write($("walk-report"), result?.report ?? "");
  drawRounds();
  if (isWalking() && $dialog("walk").open) drawArcs();
}

async function refresh() {
  const own = ++asked;
  try {
    const state = await get("api/walk", {}, 10);
    if (own !== asked) return; // A later answer knows better.
    if (isWalking() && !state && !form.busy) form.say("The walk was ended elsewhere.", "warn");
    keep(state);
    inRange = true;
  } catch {
    inRange = false;
  }
  draw();
}

/** @param {number | null} frequency */
function open(frequency) {
  $dialog("menu").close();
  if (!field.touched) field.set(walk?.frequencies_hz.at(-1) ?? (frequency && Math.round(frequency / 100) * 100));
  $dialog("walk").showModal();
  stopFollowing?.();
  stopFollowing = followPosition(takeFix, (text) => {
    phoneTrouble = text;
    draw();
  });
  draw();
  refresh();
}

/** @param {string} action @param {() => object} body @param {string} question To be asked first. */
function act(action, body = () => ({}), question = "") {
  return form.run(async () => {
    if (question && !(await confirmed(question, "Go on"))) return;
    const [round, content] = [walk?.frequencies_hz.at(-1), body()];
    form.say("Working…");
    await post(`api/walk/${action}`, content, action === "finish" ? 0 : 60).finally(refresh);
    if (walk?.frequencies_hz.at(-1) !== round) kept.roundStart = kept.track.length;
    form.say(action === "undo" ? "What was in use before is back." : "");
  });
}

/** @param {() => number | null} huntedHz */
export function setUpWalk(huntedHz) {
  $("open-walk").onclick = () => open(huntedHz());
  $("walk-form").onsubmit = (event) => {
    event.preventDefault();
    act("start", () => ({ ...form.read(), antenna: here }));
  };
  $("walk-finish").onclick = () => act("finish", () => ({ now_s: Date.now() / 1000, track: kept.track, apply: false }));
  $("walk-cancel").onclick = () => act("cancel", undefined, "This ends the walk, and makes no calibration.");
  $("walk-discard").onclick = () => act("cancel", undefined, "This discards the walk's calibration.");
  $("walk-apply").onclick = () => act("apply");
  $("walk-undo").onclick = () => act("undo");
  $("walk-done").onclick = () => $dialog("walk").close();
  $("walk-again").onclick = () => act("cancel");
  $dialog("walk").onclose = () => isWalking() || stopFollowing?.();
  addEventListener("resize", draw);
  setInterval(() => (isWalking() || $dialog("walk").open) && refresh(), 3000);
  if (walk && !walk.result?.applied) open(null);
}
