// The history's plots.

import { begin, colour, DIM, fill, LINE, label, polar, roundStep, stroke, TEXT, ticks, turn } from "./draw.js";
import { megahertz } from "./words.js";

const LEFT = 62;
const TIME_STEPS_S = [1, 5, 15, 60, 300, 900, 3600, 10800, 21600, 43200, 86400, 604800, 2592000];
/** The height of a channel's bar, which can be tapped. */
export const ROW = 44;

/** Round times of the browser's own, each with its words. @param {number} since @param {number} until @param {number} most @returns {[number, string][]} */
export function timeTicks(since, until, most) {
  const step = TIME_STEPS_S.find((one) => (until - since) / one < most) ?? TIME_STEPS_S.at(-1);
  const zone = 60 * new Date(1000 * until).getTimezoneOffset();
  /** @type {Intl.DateTimeFormatOptions} */
  const format = step < 86400 ? { timeStyle: step < 60 ? "medium" : "short" } : { month: "short", day: "numeric" };
  const times = ticks(since - zone, until - zone, step).map((local) => local + zone);
  return times.map((time) => [time, new Date(1000 * time).toLocaleString([], format)]);
}

/** @param {Pen} pen @param {(time: number) => number} x @param {number} since @param {number} until @param {number} bottom */
function drawTimeAxis(pen, x, since, until, bottom) {
  for (const [time, words] of timeTicks(since, until, (x(until) - x(since)) / 75)) {
    stroke(
      pen,
      [
        [x(time), 0],
        [x(time), bottom],
      ],
      LINE,
    );
    if (x(time) < x(until) - 20) label(pen, words, x(time), bottom + 11);
  }
}

/** @param {Past} past */
export function drawMarks(past) {
  const [pen, width, height] = begin("marks");
  const { marks, since_s: since, until_s: until } = past;
  const bottom = height - 22;
  const [lowest, highest] = [Math.min, Math.max].map((pick) =>
    marks.reduce((end, mark) => pick(end, mark[2]), marks[0]?.[2] ?? 0),
  );
  const margin = Math.max((highest - lowest) * 0.05, 10e3);
  const [low, high] = [lowest - margin, highest + margin];
  /** @param {number} time */
  const x = (time) => LEFT + ((width - LEFT - 10) * (Math.min(Math.max(time, since), until) - since)) / (until - since);
  /** @param {number} hertz */
  const y = (hertz) => bottom - (bottom - 14) * ((hertz - low) / (high - low));
  drawTimeAxis(pen, x, since, until, bottom);
  label(
    pen,
    marks.length ? "MHz" : "Nothing was heard.",
    marks.length ? LEFT - 6 : width / 2,
    6,
    DIM,
    marks.length ? "right" : "center",
  );
  for (const hertz of marks.length ? ticks(low, high, roundStep((high - low) / 7)) : []) {
    stroke(
      pen,
      [
        [LEFT, y(hertz)],
        [width - 10, y(hertz)],
      ],
      LINE,
    );
    label(pen, (hertz / 1e6).toFixed(3), LEFT - 6, y(hertz), DIM, "right");
  }
  pen.fillStyle = "#ff6b6b30";
  for (const outage of past.outages)
    pen.fillRect(x(outage.start_ns / 1e9), 0, Math.max(x(outage.end_ns / 1e9) - x(outage.start_ns / 1e9), 1), bottom);
  for (const [start, end, hertz, bearing] of marks) {
    pen.fillStyle = colour(bearing);
    pen.fillRect(x(start), y(hertz) - 2, Math.max(x(end) - x(start), 2), 4);
  }
}

/** @param {Past} past */
export function drawRose(past) {
  const [pen, width, height] = begin("rose");
  const radius = Math.min(width, height) / 2 - 22;
  const most = Math.max(...past.rose_s) || 1;
  const at = polar(width, height);
  past.rose_s.forEach((seconds, sector) => {
    const reach = radius * Math.sqrt(seconds / most);
    const [first, last] = [10 * sector, 10 * sector + 10];
    fill(pen, [at(0, 0), at(first, reach), at(last, reach)], colour(first + 5));
    stroke(pen, [at(first, radius), at(last, radius)], colour(first + 5), 2);
  });
  for (const [index, letter] of [..."NESW"].entries()) label(pen, letter, ...at(90 * index, radius + 11), TEXT);
}

/** @param {Past} past */
export function drawOccupancy(past) {
  const [pen, width, height] = begin("occupancy");
  const most = past.occupancy[0]?.[1] || 1;
  past.occupancy.slice(0, Math.floor(height / ROW)).forEach(([hertz, share], row) => {
    const length = Math.max(((width - LEFT - 70) * share) / most, 1);
    const middle = (row + 0.5) * ROW;
    label(pen, megahertz(hertz), LEFT - 6, middle, TEXT, "right");
    label(pen, `${+(100 * share).toPrecision(2)} %`, LEFT + length + 6, middle, DIM, "left");
    pen.fillStyle = "#7fb7ff";
    pen.fillRect(LEFT, middle - 6, length, 12);
  });
}

/** Bearings against the time, on a scale that fits them. @param {string} id @param {Point[]} points */
export function drawBearings(id, points) {
  const [pen, width, height] = begin(id);
  if (!points.length) return;
  const [times, bottom, usual] = [points.map(([time]) => time), height - 22, points.at(-1)[1]];
  const bearings = points.map(([, bearing]) => usual + turn(bearing - usual));
  const [since, until] = [Math.min(...times) - 1, Math.max(...times) + 1];
  const [low, high] = [Math.min(...bearings) - 3, Math.max(...bearings) + 3];
  /** @param {number} time */
  const x = (time) => 40 + ((width - 48) * (time - since)) / (until - since);
  /** @param {number} bearing */
  const y = (bearing) => bottom - ((bottom - 6) * (bearing - low)) / (high - low);
  drawTimeAxis(pen, x, since, until, bottom);
  for (const bearing of ticks(low, high, roundStep((high - low) / 4))) {
    stroke(
      pen,
      [
        [40, y(bearing)],
        [width - 8, y(bearing)],
      ],
      LINE,
    );
    label(pen, `${(bearing + 360) % 360}°`, 34, y(bearing), DIM, "right");
  }
  bearings.forEach((bearing, index) => {
    pen.fillStyle = colour(bearing);
    pen.fillRect(x(times[index]) - 2, y(bearing) - 2, 4, 4);
  });
}
