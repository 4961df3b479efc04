// Bearing against time. Times are the page's own, in seconds.

import { begin, colour, DIM, LINE, label, stroke, ticks } from "./draw.js";

const LEFT = 38;
const KEEP_S = 300;
const STEP_S = 0.5;
const PAUSE_S = 3;
/** @type {Map<number, Point[]>} */
export const history = new Map();

/** @param {Record<string, Point[]>} past @param {number} now */
export function resetHistory(past, now) {
  history.clear();
  for (const [id, points] of Object.entries(past))
    history.set(
      Number(id),
      points.map(([age, bearing]) => [now - age, bearing]),
    );
}

/** @param {Signal[]} signals @param {number} now */
export function extendHistory(signals, now) {
  const known = new Set(signals.map((signal) => signal.id));
  for (const id of history.keys()) if (!known.has(id)) history.delete(id);
  for (const signal of signals) {
    const points = history.get(signal.id) ?? history.set(signal.id, []).get(signal.id);
    const heard = now - signal.age_s;
    if (!points.length || heard - points.at(-1)[0] >= STEP_S) points.push([heard, signal.smoothed_deg]);
    while (points.length && now - points[0][0] > KEEP_S) points.shift();
  }
}

/** Cut at pauses. At north, run off one edge and on at the other. @param {Point[]} points */
export function pieces(points) {
  /** @type {Point[][]} */
  const runs = [];
  points.forEach(([time, bearing], index) => {
    const [before, last] = points[index - 1] ?? [-Infinity, 0];
    const laps = Math.round((bearing - last) / 360);
    if (time - before > PAUSE_S) runs.push([]);
    else if (laps) {
      runs.at(-1).push([time, bearing - 360 * laps]);
      runs.push([[before, last + 360 * laps]]);
    }
    runs.at(-1).push([time, bearing]);
  });
  return runs;
}

/** @param {Signal[]} signals @param {Signal | undefined} selected @param {number} now */
export function drawHistory(signals, selected, now) {
  const [pen, width, height] = begin("history");
  const right = width - 14;
  const base = height - 24;
  const oldest = Math.max(0, ...[...history.values()].map((points) => now - (points[0]?.[0] ?? now)));
  const span = [30, 60, 120].find((seconds) => seconds > oldest) ?? KEEP_S;
  /** @param {number} time */
  const x = (time) => right - ((now - time) / span) * (right - LEFT);
  /** @param {number} bearing */
  const y = (bearing) => base - (bearing / 360) * (base - 8);
  for (const bearing of ticks(0, 360, 90)) {
    stroke(
      pen,
      [
        [LEFT, y(bearing)],
        [right, y(bearing)],
      ],
      LINE,
    );
    label(pen, `${bearing}°`, LEFT - 5, y(bearing), DIM, "right");
  }
  for (const age of ticks(0, span, span / (span === KEEP_S ? 5 : 3))) {
    stroke(
      pen,
      [
        [x(now - age), 8],
        [x(now - age), base + 3],
      ],
      LINE,
    );
    label(pen, age ? `−${age} s` : "now", x(now - age), base + 12);
  }
  pen.beginPath();
  pen.rect(LEFT, 6, right - LEFT + 3, base - 4);
  pen.clip();
  pen.lineCap = "round";
  for (const signal of signals) {
    const style = colour(signal.smoothed_deg, signal === selected ? 1 : 0.65);
    const weight = signal === selected ? 3 : 1.5;
    for (const run of pieces(history.get(signal.id) ?? [])) {
      const points = run.map(([time, bearing]) => [x(time), y(bearing)]);
      stroke(pen, [[points[0][0] - 1, points[0][1]], ...points], style, points.length > 1 ? weight : 4);
    }
  }
}
