// Holds the latest picture from the station, and draws every panel from it.

import { addRow, clearBand, drawBand, setUpDragging, signalInBand } from "./band.js";
import { drawCompass, signalOnCompass } from "./compass.js";
import { setUpControls } from "./controls.js";
import { $, angle, colour, isOld, least, megahertz } from "./draw.js";
import { setUpExports } from "./export.js";
import { drawHealth } from "./health.js";
import { drawHistory, extendHistory, resetHistory } from "./trend.js";
import { post, stayConnected } from "./link.js";
import { describeMap, drawMap, setUpMap } from "./map.js";
import { listenTo, setUpSound } from "./sound.js";
import { drawTable, notes } from "./table.js";

let about = {}, chosen = null, music = null, received = 0, pending = false, dismissed = 0;
let picture = { state: "connecting", reason: "", status: null, signals: [], map: { stations: [], fixes: [] } };

const now = () => performance.now() / 1000;

const noteOnBand = (text) => ($("band-note").textContent = text);

function select(id) {
  if (id != null && id !== chosen) [chosen, music] = [id, null];
  listenTo(chosen, id != null);
  drawSoon();
}

function drawReadout(signal) {
  $("readout-bearing").textContent = signal ? `${angle(signal.smoothed_deg)}° ± ${signal.sigma_deg.toFixed(2)}°` : "–";
  $("readout-bearing").style.color = signal && !isOld(signal) ? colour(signal.smoothed_deg) : "var(--dim)";
  const parts = !signal ? [] : [
    signal.name || `#${signal.id}`,
    `${megahertz(signal.frequency_hz)} MHz`,
    signal.sector != null && `sector ${signal.sector}`,
    signal.sigma_scope === "noise" && "uncalibrated",
    isOld(signal) && `${Math.round(signal.age_s)} s ago`,
    ...notes(signal),
  ];
  $("readout-detail").textContent = parts.filter(Boolean).join(" · ");
}

function drawAlerts() {
  const fresh = (picture.alerts ?? []).filter((alert) => alert.time_ns > dismissed).slice(-3);
  const lines = fresh.map((alert) => `${new Date(alert.time_ns / 1e6).toLocaleTimeString()} ${alert.alert}: ${alert.text}`);
  if (picture.status?.shedding) lines.push("The machine is short of time, so echoes are not fitted and pictures are few.");
  if (picture.status?.history_fault) lines.push(`The history is not being stored: ${picture.status.history_fault}`);
  if ($("alerts-now").textContent !== lines.join("\n")) $("alerts-now").textContent = lines.join("\n");
  $("alerts-now").hidden = !lines.length;
}

function draw() {
  pending = false;
  // While the link is down, what is on the page goes on growing older.
  const waited = picture.state === "disconnected" ? now() - received : 0;
  const signals = picture.signals.map((signal) => ({ ...signal, age_s: signal.age_s + waited }));
  const selected = signals.find((signal) => signal.id === chosen);
  drawHealth(picture, now());
  drawTable(signals, selected, select);
  drawReadout(selected);
  drawAlerts();
  listenTo(chosen, false);
  drawMap(picture.map, signals, selected);
  drawBand(signals, selected);
  drawCompass(signals, selected, music, picture.status?.heading_deg);
  drawHistory(signals, selected, now());
}

function drawSoon() {
  if (!pending) requestAnimationFrame(draw);
  pending = true;
}

function opened(description) {
  if (description.run !== about.run) chosen = null;
  describeMap((about = description));
  $("station").textContent = about.station;
  document.title = `${about.station} · Gonio`;
  $("open-controls").hidden = $("open-settings").hidden = !about.controls;
  if (about.controls && about.tunable) noteOnBand("drag the spectrum to tune");
  $("open-history").hidden = !about.history;
  clearBand();
}

function take(update) {
  [picture, received] = [update.now, now()];
  if (update.history) resetHistory(update.history, received);
  extendHistory(picture.signals, received);
  update.rows.forEach(addRow);
  if (!picture.signals.some((signal) => signal.id === chosen)) {
    chosen = least(picture.signals, (signal) => 100 * isOld(signal) - signal.snr_db)?.id;
  }
  music = update.selected === String(chosen) ? update.music : null;
  drawSoon();
  return String(chosen);
}

function lost() {
  const since = received ? `for ${Math.round(now() - received)} s` : "yet";
  picture = { ...picture, state: "disconnected", reason: `No word from the station ${since}. Trying again.` };
  drawSoon();
}

$("spectrum").onclick = $("waterfall").onclick = (event) => select(signalInBand(event, picture.signals)?.id);
$("compass").onclick = (event) => select(signalOnCompass(event, picture.signals)?.id);
addEventListener("resize", drawSoon);
$("alerts-now").onclick = () => drawSoon((dismissed = Math.max(dismissed, ...picture.alerts.map((alert) => alert.time_ns))));
setUpSound();
setUpDragging(
  () => about.controls && about.tunable,
  (hertz) => noteOnBand(`tune to ${megahertz(hertz)} MHz`),
  (hertz) => post("api/settings", { "source.center_hz": hertz }).then(() => "drag the spectrum to tune", (error) => error.message).then(noteOnBand),
);
setUpMap(drawSoon);
setUpControls(() => [about, picture.status]);
setUpExports(() => [picture.signals, received]);
stayConnected(opened, take, lost);
