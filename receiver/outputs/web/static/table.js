// The table of signals. Rows are kept and changed in place, so a tap never misses.

import { $, angle, colour, isOld, megahertz } from "./draw.js";

const rows = new Map();

const COLUMNS = [
  ["", (signal) => `${signal.id} ${signal.name.slice(0, 16)}`.trim()],
  ["", (signal) => megahertz(signal.frequency_hz)],
  ["wide", (signal) => (signal.bandwidth_hz / 1e3).toFixed(1)],
  ["", (signal) => signal.snr_db.toFixed(1)],
  ["", (signal) => `${angle(signal.smoothed_deg)}°`],
  ["", (signal) => `${signal.sigma_deg.toFixed(2)}°`],
  ["wide", (signal) => signal.sector ?? "–"],
  ["", (signal) => (isOld(signal) ? `${Math.round(signal.age_s)} s ago` : "now")],
  ["wide text", (signal) => notes(signal).join(", ")],
];

export const notes = (signal) => [...(signal.withheld ? ["no heading: from the nose"] : []), ...signal.flags.map((flag) => flag.replaceAll("_", " "))];

/** Frequencies jitter, so sources on one channel stay in the order of their numbers. */
function ordered(signals) {
  const channels = [];
  for (const signal of signals) {
    const last = channels.at(-1)?.at(-1);
    if (last && signal.frequency_hz - last.frequency_hz < Math.min(signal.bandwidth_hz, last.bandwidth_hz) / 2) channels.at(-1).push(signal);
    else channels.push([signal]);
  }
  return channels.flatMap((channel) => channel.sort((a, b) => a.id - b.id));
}

export function drawTable(signals, selected, select) {
  const body = $("signals").tBodies[0], known = new Set(signals.map((signal) => signal.id));
  for (const [id, row] of rows) if (!known.has(id) && rows.delete(id)) row.remove();
  ordered(signals).forEach((signal, index) => {
    let row = rows.get(signal.id);
    if (!row) {
      rows.set(signal.id, (row = document.createElement("tr")));
      for (const [kind] of COLUMNS) row.insertCell().className = kind;
      row.tabIndex = 0;
      row.onclick = row.onfocus = () => select(signal.id);
    }
    if (body.rows[index] !== row) body.insertBefore(row, body.rows[index] ?? null);
    COLUMNS.forEach(([, value], column) => {
      const text = String(value(signal));
      if (row.cells[column].textContent !== text) row.cells[column].textContent = text;
    });
    row.classList.toggle("selected", signal === selected);
    row.classList.toggle("old", isOld(signal));
    row.classList.toggle("doubted", notes(signal).length > 0);
    row.style.setProperty("--colour", colour(Math.round(signal.smoothed_deg)));
  });
  const live = signals.filter((signal) => !isOld(signal)).length;
  $("count").textContent = `${live} now` + (signals.length > live ? `, ${signals.length - live} earlier` : "");
  $("empty").hidden = signals.length > 0;
}
