// Calibrating by walking. The track stays on the phone until the end, so it may go out of range.

import { $, DIM, LINE, TEXT, begin, label, megahertz } from "./draw.js";
import { post, request } from "./link.js";
import { followPosition } from "./phone.js";
import { distance, toward, where } from "./streets.js";

const ARC_DEG = 10, NEAREST_M = 30, WORST_M = 20;
let walk = JSON.parse(localStorage.walk ?? "null"), track = JSON.parse(localStorage.walkTrack ?? "[]");
let here = null, stopFollowing = null, inRange = true, phoneTrouble = "";

export const isWalking = () => walk !== null;

const say = (text, kind = "") => Object.assign($("walk-result"), { textContent: text, className: kind });

function keep(state) {
  if (!state) track = [];
  localStorage.walk = JSON.stringify((walk = state));
  localStorage.walkTrack = JSON.stringify(track);
}

function takeFix(fix) {
  phoneTrouble = fix.accuracy_m > WORST_M ? `The phone's position is only good to ${distance(fix.accuracy_m)}.` : "";
  if (!phoneTrouble) here = where(fix);
  if (walk && !phoneTrouble) keep(track.push([fix.time_s, ...here]) && walk);
  draw();
}

function drawArcs() {
  const [pen, width, height] = begin($("arcs")), radius = height / 2 - 26;
  const arc = (bearing, size, style) => {
    pen.beginPath();
    pen.arc(width / 2, height / 2, size, ...[-0.45, 0.45].map((edge) => ((bearing - 90 + edge * ARC_DEG) * Math.PI) / 180));
    Object.assign(pen, { strokeStyle: style, lineWidth: 14 });
    pen.stroke();
  };
  const round = track.filter(([time]) => time >= walk.since_s).map(([, ...place]) => toward(walk.antenna, place));
  const walked = new Set(round.filter(([, range]) => range >= NEAREST_M).map(([bearing]) => Math.floor(bearing / ARC_DEG)));
  const heard = new Set((walk.heard_deg ?? []).map((bearing) => Math.floor(bearing / ARC_DEG)));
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

function draw() {
  $("arcs").hidden = $("walk-finish").hidden = $("walk-cancel").hidden = !walk;
  $("walk-start").textContent = walk ? "Next round" : "Start";
  $("walk-advice").textContent = phoneTrouble || (
    !walk ? "Stand at the antenna, and press Start. Then walk once round it with the transmitter on, 50 m or more away and in sight of it."
    : !inRange ? "Out of the station's range. Walk on: the track is kept on this phone."
    : walk.trouble || (!walk.listening ? "The station is not listening. Press Next round to go on."
    : `${walk.frequencies_hz.map(megahertz).join(", ")} MHz: ${walk.signal ? "the station hears you" : "no signal now"}. For another frequency, walk another round.`));
  if (walk && $("walk").open) drawArcs();
}

async function refresh() {
  try {
    const state = await (await request("api/walk")).json();
    if (walk && !state) say("The station has no walk under way.", "warn");
    keep(state && { since_s: 0, ...walk, ...state });
    inRange = true;
  } catch {
    inRange = false;
  }
  draw();
}

function open(frequency) {
  $("menu").close();
  $("walk-frequency").value ||= frequency ? megahertz(frequency) : "";
  $("walk").showModal();
  stopFollowing ??= followPosition(takeFix, (text) => draw((phoneTrouble = text)));
  refresh();
}

async function act(action, body, done) {
  say("Working…");
  await post(`api/walk/${action}`, body).then(done, (error) => say(error.message, "bad"));
  await refresh();
}

export function setUpWalk(huntedHz) {
  $("open-walk").onclick = () => open(huntedHz());
  $("walk-form").onsubmit = (event) => {
    event.preventDefault();
    const hertz = Math.round(Number($("walk-frequency").value.replace(",", ".")) * 1e6);
    if (!(hertz > 0)) return say("The frequency is not a number.", "bad");
    act("start", { frequency_hz: hertz, antenna: here }, () => {
      walk = { antenna: here, frequencies_hz: [hertz], listening: true, ...walk, since_s: Date.now() / 1000 };
      say("");
    });
  };
  $("walk-finish").onclick = () => act("finish", { now_s: Date.now() / 1000, track }, ({ report }) => keep(say(report, "good") && null));
  $("walk-cancel").onclick = () => act("cancel", {}, () => keep(say("") && null));
  setInterval(() => walk && refresh(), 3000);
  if (walk) open(null);
}
