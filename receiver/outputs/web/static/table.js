// The table of signals. Rows are kept and changed in place, so a tap never misses.

import { $, write } from "./dom.js";
import { colour, isOld } from "./draw.js";
import { angle, called, kind, margin, megahertz, notes } from "./words.js";

/** @type {Map<number, HTMLTableRowElement>} */
const rows = new Map();

/** @type {[string, (signal: Signal) => string][]} */
const COLUMNS = [
  ["name", (signal) => [called(signal), kind(signal)].filter(Boolean).join(", ")],
  ["", (signal) => megahertz(signal.frequency_hz)],
  ["wide", (signal) => (signal.bandwidth_hz / 1e3).toFixed(1)],
  ["wide", (signal) => signal.snr_db.toFixed(0)],
  ["bearing", (signal) => angle(signal.smoothed_deg)],
  ["margin", (signal) => margin(signal.sigma_deg)],
  ["wide", (signal) => (isOld(signal) ? `${Math.round(signal.age_s)} s ago` : "now")],
  ["wide text", (signal) => notes(signal).join(", ")],
];

/** Frequencies jitter, so sources on one channel stay in the order of their numbers. @param {Signal[]} signals */
function ordered(signals) {
  /** @type {Signal[][]} */
  const channels = [];
  for (const signal of signals) {
    const last = channels.at(-1)?.at(-1);
    if (last && signal.frequency_hz - last.frequency_hz < Math.min(signal.bandwidth_hz, last.bandwidth_hz) / 2)
      channels.at(-1).push(signal);
    else channels.push([signal]);
  }
  return channels.flatMap((channel) => channel.sort((a, b) => a.id - b.id));
}

/** @param {Signal[]} signals @param {Signal | undefined} selected @param {(id: number) => void} select */
export function drawTable(signals, selected, select) {
  const body = $("signals").querySelector("tbody");
  const known = new Set(signals.map((signal) => signal.id));
  for (const [id, row] of rows) if (!known.has(id) && rows.delete(id)) row.remove();
  ordered(signals).forEach((signal, index) => {
    let row = rows.get(signal.id);
    if (!row) {
      row = document.createElement("tr");
      rows.set(signal.id, row);
      for (const [classes] of COLUMNS) row.insertCell().className = classes;
      row.tabIndex = 0;
      row.onclick = row.onfocus = () => select(signal.id);
    }
    if (body.rows[index] !== row) body.insertBefore(row, body.rows[index] ?? null);
    for (const [column, [, value]] of COLUMNS.entries()) write(row.cells[column], value(signal));
    row.classList.toggle("selected", signal === selected);
    row.classList.toggle("old", isOld(signal));
    row.classList.toggle("doubted", notes(signal).length > 0);
    row.style.setProperty("--colour", colour(Math.round(signal.smoothed_deg)));
  });
  const live = signals.filter((signal) => !isOld(signal)).length;
  $("count").textContent = `${live} now${signals.length > live ? `, ${signals.length - live} earlier` : ""}`;
  $("empty").hidden = signals.length > 0;
}
