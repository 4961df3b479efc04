// The spectrum, and the waterfall under it.

import { $ } from "./dom.js";
import { begin, colour, DIM, fill, isOld, LINE, label, least, roundStep, stroke, ticks } from "./draw.js";

const LEFT = 38;
const RIGHT = 10;
const ROWS = 150;
const RANGE_DB = 25;
const strip = document.createElement("canvas");
/** @type {Row | null} */
let latest = null;
let top = -Infinity;
let added = 0;

/** @param {Row} row */
const edges = (row) => [row.start_hz - row.step_hz / 2, row.start_hz + row.step_hz * (row.power_db.length - 0.5)];

export function clearBand() {
  latest = null;
}

/** Push a spectrum onto the waterfall. A retune starts it again. @param {Row} row */
export function addRow(row) {
  const points = row.power_db.length;
  const pen = strip.getContext("2d");
  if (!latest || latest.start_hz !== row.start_hz || latest.step_hz !== row.step_hz) {
    Object.assign(strip, { width: points, height: ROWS });
    top = -Infinity;
  }
  latest = row;
  /** @type {number[][][]} */
  const hues = new Array(points);
  for (const [hertz, width, bearing] of row.marks) {
    const first = Math.round((hertz - width / 2 - row.start_hz) / row.step_hz);
    const last = Math.round((hertz + width / 2 - row.start_hz) / row.step_hz);
    // Sources that share a channel take turns, a row each.
    for (let n = Math.max(first, 0); n <= Math.min(last, points - 1); n++)
      hues[n] = [...(hues[n] ?? []), [width, bearing]];
  }
  pen.drawImage(strip, 0, 1);
  added++;
  row.power_db.forEach((power, n) => {
    const level = Math.min(Math.max((power - row.floor_db[n] + 1.5) / RANGE_DB, 0), 1);
    const narrowest = hues[n]
      ?.filter(([width]) => width < 1.5 * hues[n].at(-1)[0])
      .map(([, hue]) => hue)
      .sort();
    pen.fillStyle = narrowest
      ? `hsl(${narrowest[(added >> 2) % narrowest.length]} 80% ${46 + 22 * level}%)`
      : `hsl(215 28% ${5 + 75 * level}%)`;
    pen.fillRect(n, 0, 1, 1);
  });
}

/** @param {Signal[]} signals @param {Signal | undefined} selected */
export function drawBand(signals, selected) {
  const [pen, width, height] = begin("spectrum");
  const [water, , depth] = begin("waterfall");
  if (!latest) return label(pen, "No samples have come yet.", width / 2, height / 2);
  const [low, high] = edges(latest);
  const span = width - LEFT - RIGHT;
  const base = height - 20;
  /** @param {number} hertz */
  const x = (hertz) => LEFT + ((hertz - low) / (high - low)) * span;
  const bottom = 5 * Math.floor(latest.floor_db.toSorted((a, b) => a - b)[latest.floor_db.length >> 2] / 5) - 5;
  top = Math.max(top - 0.02, ...latest.power_db, bottom + 20);
  const ceiling = 10 * Math.ceil((top + 3) / 10);
  /** @param {number} decibels */
  const y = (decibels) => Math.min(base, 14 + ((ceiling - decibels) / (ceiling - bottom)) * (base - 14));
  for (const decibels of ticks(bottom, ceiling, roundStep(((ceiling - bottom) * 26) / base))) {
    stroke(
      pen,
      [
        [LEFT, y(decibels)],
        [LEFT + span, y(decibels)],
      ],
      LINE,
    );
    if (decibels < ceiling) label(pen, decibels, LEFT - 6, y(decibels), DIM, "right");
  }
  const step = roundStep(((high - low) * 50) / span);
  const places = Math.max(0, Math.ceil(6 - Math.log10(step) - 1e-9));
  for (const hertz of ticks(low + step / 4, high - step / 4, step)) {
    stroke(
      pen,
      [
        [x(hertz), 14],
        [x(hertz), base + 3],
      ],
      LINE,
    );
    label(pen, (hertz / 1e6).toFixed(places), x(hertz), base + 11);
  }
  label(pen, "dB", LEFT - 6, 8, DIM, "right");
  label(pen, "MHz", LEFT - 6, base + 11, DIM, "right");
  /** @param {number[]} levels */
  const curve = (levels) => levels.map((level, n) => [x(latest.start_hz + n * latest.step_hz), y(level)]);
  const power = curve(latest.power_db);
  const area = [[LEFT, base], ...power, [LEFT + span, base]];
  fill(pen, area, "#8b98a91c");
  stroke(pen, power, DIM);
  stroke(pen, curve(latest.floor_db), "#e6edf355", 1, [3, 4]);
  const heard = signals.filter((signal) => !isOld(signal) && signal.frequency_hz > low && signal.frequency_hz < high);
  let labelled = -Infinity;
  for (const signal of heard.toSorted(
    (a, b) => Number(a === selected) - Number(b === selected) || b.bandwidth_hz - a.bandwidth_hz,
  )) {
    const half = signal.bandwidth_hz / 2 + latest.step_hz;
    const [left, right] = [x(signal.frequency_hz - half), x(signal.frequency_hz + half)];
    const own = power.filter(([at]) => at >= left && at <= right);
    if (signal === selected)
      fill(
        pen,
        [
          [left - 3, 14],
          [right + 3, 14],
          [right + 3, base],
          [left - 3, base],
        ],
        "#e6edf314",
      );
    fill(pen, [[left, base], ...own, [right, base]], colour(signal.smoothed_deg, 0.45));
    stroke(pen, own, colour(signal.smoothed_deg), 1.5);
  }
  for (const signal of heard) {
    const text = `${Math.round(signal.smoothed_deg) % 360}°`;
    const at = Math.max(x(signal.frequency_hz), labelled + 32);
    if (at - x(signal.frequency_hz) > 33 || heard.length > span / 40) continue;
    labelled = at;
    label(pen, text, at, 6, colour(signal.smoothed_deg));
  }
  water.imageSmoothingEnabled = span < strip.width;
  water.fillStyle = "#090c11";
  water.fillRect(LEFT, 0, span, depth - 10);
  water.drawImage(strip, LEFT, 0, span, depth - 10);
  label(water, "now", LEFT - 6, 7, DIM, "right");
  label(water, "−30 s", LEFT - 3, depth - 16, DIM, "right");
}

/** The signal nearest to a click on either plot. @param {MouseEvent} event @param {Signal[]} signals */
export function signalInBand(event, signals) {
  if (!latest) return null;
  const [low, high] = edges(latest);
  const hertz = low + ((event.offsetX - LEFT) / ($("spectrum").clientWidth - LEFT - RIGHT)) * (high - low);
  return least(signals, (signal) => Math.abs(signal.frequency_hz - hertz) * (isOld(signal) ? 4 : 1));
}

/**
 * Dragging the spectrum sideways tunes. `tune` gets the new centre; `show` gets it on the way.
 * @param {() => boolean} allowed @param {(hertz: number) => void} show @param {(hertz: number) => void} tune
 */
export function setUpDragging(allowed, show, tune) {
  const canvas = $("spectrum");
  /** @type {number | null} */
  let from = null;
  /** @param {PointerEvent} event */
  const centre = (event) => {
    const [low, high] = edges(latest);
    const moved = event.clientX - from;
    return Math.abs(moved) < 24
      ? null
      : 1e3 * Math.round(((low + high) / 2 - (moved / (canvas.clientWidth - LEFT - RIGHT)) * (high - low)) / 1e3);
  };
  canvas.onpointerdown = (event) => {
    from = latest && allowed() ? event.clientX : null;
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (from === null || !centre(event)) return;
    canvas.style.translate = `${event.clientX - from}px`;
    show(centre(event));
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => {
    const hertz = from !== null && event.type === "pointerup" && centre(event);
    [from, canvas.style.translate] = [null, ""];
    if (hertz) tune(hertz);
  };
}
