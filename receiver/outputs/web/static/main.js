// The live page. It draws every panel from the store.

import { addRow, clearBand, drawBand, setUpDragging, signalInBand } from "./band.js";
import { drawCompass, signalOnCompass } from "./compass.js";
import { $, $input, write } from "./dom.js";
import { colour, isOld, least } from "./draw.js";
import "./export.js";
import { drawHealth } from "./health.js";
import { describeMap, drawMap, setUpMap } from "./map.js";
import { canHold, hold } from "./scan.js";
import { startShell } from "./shell.js";
import { listenTo } from "./sound.js";
import { connect, currentSignals, now, store, subscribe } from "./store.js";
import { drawTable } from "./table.js";
import { drawHistory, extendHistory, resetHistory } from "./trend.js";
import { showDrag, tuneByDrag } from "./tuning.js";
import { angle, called, kind, margin, measures, megahertz, mishapWords, moment, notes, sentence } from "./words.js";

/** @type {number | null} */
let chosen = null;
/** @type {Music | null} */
let music = null;
/** @type {number | null} */
let asked = null;
let row = -1;
let pending = false;

/** @param {number | undefined} id */
function select(id) {
  if (id == null || id === chosen) return;
  [chosen, music] = [id, null];
  listenTo(chosen, true);
  drawSoon();
}

/** @param {Signal | undefined} signal */
function drawReadout(signal) {
  write($("readout-bearing"), signal ? `${angle(signal.smoothed_deg)} ${margin(signal.sigma_deg)}` : "–");
  $("readout-bearing").style.color = signal && !isOld(signal) ? colour(signal.smoothed_deg) : "var(--dim)";
  const parts = signal && [
    called(signal),
    `${megahertz(signal.frequency_hz)} MHz`,
    kind(signal),
    ...measures(signal),
    !signal.calibration && "not calibrated",
    isOld(signal) && `${Math.round(signal.age_s)} s ago`,
    ...notes(signal),
  ];
  write($("readout-detail"), (parts ?? []).filter(Boolean).join(" · "));
}

/** The alerts and mishaps, each by a key that stays the same until there is news. @returns {[string, string][]} */
const news = () => [
  ...store.picture.alerts.map(
    (one) =>
      /** @type {[string, string]} */ ([
        `${one.time_ns}${one.alert}`,
        `${moment(one.time_ns / 1e9)}, ${one.alert}: ${one.text}`,
      ]),
  ),
  ...store.picture.mishaps.map(
    (one) => /** @type {[string, string]} */ ([`${one.time_s}${one.code}`, mishapWords(one)]),
  ),
];

function drawNotices() {
  const { status } = store.picture;
  const dismissed = JSON.parse(localStorage.dismissed ?? "[]");
  const fresh = news()
    .filter(([key]) => !dismissed.includes(key))
    .slice(-2);
  const lines = [
    ...fresh.map(([, text]) => text),
    status?.shedding && "The computer is short of time, so echoes are not fitted and pictures are few.",
    status?.history_fault && `The history is not being stored: ${status.history_fault}`,
    sentence(status?.drift_reason),
    sentence(status?.advice),
  ];
  write($("alerts-now"), lines.filter(Boolean).join("\n"));
  $("notices").hidden = !$("alerts-now").textContent;
  $("dismiss").hidden = !fresh.length;
}

function draw() {
  pending = false;
  const { status } = store.picture;
  const signals = currentSignals();
  const selected = signals.find((signal) => signal.id === chosen);
  drawHealth(status, now());
  drawTable(signals, selected, select);
  drawReadout(selected);
  drawNotices();
  drawMap(store.picture, signals, selected);
  drawBand(signals, selected, status);
  $("hold").hidden = !selected || !canHold();
  if (!$("band-note").className && !$("spectrum").style.translate) {
    const usual =
      canDrag() && !status?.scan ? "Drag the spectrum to tune." : "Signals take the colour of their bearing.";
    write($("band-note"), status?.scan?.held === false ? "The scan is at the blue band." : usual);
  }
  drawCompass(signals, selected, music, status?.heading_deg);
  drawHistory(signals, selected, now());
}

function drawSoon() {
  if (!pending) requestAnimationFrame(draw);
  pending = true;
}

const canDrag = () => store.about.controls && store.about.tunable;

subscribe((update, restarted) => {
  if (restarted) {
    // Emitters' numbers start again, and so do the waterfall's rows.
    chosen = null;
    listenTo(null, false);
    clearBand();
    describeMap(store.about);
    $("open-tuning").hidden = !store.about.controls;
  }
  if (update) {
    const { signals } = update.picture;
    if (update.history) resetHistory(update.history, store.heard);
    extendHistory(signals, store.heard);
    row = restarted && !update.history ? -1 : update.row;
    if (row >= 0) update.rows.forEach(addRow);
    if (!signals.some((signal) => signal.id === chosen)) {
      chosen = least(signals, (signal) => (isOld(signal) ? 100 : 0) - signal.snr_db)?.id ?? null;
      listenTo(chosen, false);
    }
    music = asked === chosen ? update.music : null;
  }
  drawSoon();
});

for (const id of ["spectrum", "waterfall"])
  $(id).onclick = (event) => select(signalInBand(event, store.picture.signals)?.id);
$("compass").onclick = (event) => select(signalOnCompass(event, store.picture.signals)?.id);
$("hold").onclick = async () => {
  const signal = store.picture.signals.find((one) => one.id === chosen);
  $input("hold").disabled = true;
  await hold(signal).catch((problem) => write($("listen-result"), problem.message));
  $input("hold").disabled = false;
};
// Sound needs the scan to stand still.
$("listen").addEventListener("click", () => canHold() && !$("player").hidden && $("hold").click());
$("dismiss").onclick = () => {
  localStorage.dismissed = JSON.stringify(news().map(([key]) => key));
  drawSoon();
};
addEventListener("resize", drawSoon);
setUpDragging(canDrag, showDrag, tuneByDrag);
setUpMap(drawSoon);
startShell("Live");
connect(0.25, () => {
  asked = chosen;
  return { row, selected: chosen };
});
