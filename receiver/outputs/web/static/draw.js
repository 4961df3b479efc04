// What every plot shares.

import { $ } from "./dom.js";

export const LINE = "#232d3b",
  DIM = "#8b98a9",
  TEXT = "#e6edf3";

/** The shortest turn equal to an angle, from -180 up to 180. @param {number} degrees */
export const turn = (degrees) => ((((degrees + 180) % 360) + 360) % 360) - 180;

/** @param {number} bearing */
export const colour = (bearing, alpha = 1) => `hsl(${bearing} 85% 66% / ${alpha})`;

/** @param {Signal} signal */
export const isOld = (signal) => signal.age_s > 2 + 2 * signal.duration_s + signal.revisit_s;

/** Clear a canvas at the screen's own resolution; return its context and size. @param {string} id @returns {[Pen, number, number]} */
export function begin(id) {
  const canvas = /** @type {HTMLCanvasElement} */ ($(id));
  const width = canvas.clientWidth;
  const height = canvas.clientHeight;
  const scale = devicePixelRatio;
  canvas.width = Math.round(width * scale);
  canvas.height = Math.round(height * scale);
  const pen = canvas.getContext("2d");
  pen.scale(scale, scale);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  return [pen, width, height];
}

/** @param {Pen} pen @param {number[][]} points */
function trace(pen, points) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
}

/** @param {Pen} pen @param {number[][]} points @param {string} style @param {number} width @param {number[]} dashes */
export function stroke(pen, points, style, width = 1, dashes = []) {
  trace(pen, points);
  Object.assign(pen, { strokeStyle: style, lineWidth: width });
  pen.setLineDash(dashes);
  pen.stroke();
  pen.setLineDash([]);
}

/** @param {Pen} pen @param {number[][]} points @param {string} style */
export function fill(pen, points, style) {
  trace(pen, points);
  pen.fillStyle = style;
  pen.fill();
}

/** @param {Pen} pen @param {string | number} text @param {number} x @param {number} y */
export function label(pen, text, x, y, style = DIM, align = "center") {
  Object.assign(pen, { fillStyle: style, textAlign: align });
  pen.fillText(String(text), x, y);
}

/** The smallest of 1, 2 and 5 times a power of ten that is at least this. @param {number} least */
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

/** @param {number} low @param {number} high @param {number} step */
export function ticks(low, high, step) {
  const first = Math.ceil(low / step);
  const count = Math.floor(high / step) - first + 1;
  return Array.from({ length: Math.max(count, 0) || 0 }, (_, index) => (first + index) * step);
}

/**
 * The item with the least score.
 * @template T @param {T[]} items @param {(item: T) => number} score @returns {T | null}
 */
export const least = (items, score) =>
  items.reduce((best, item) => (!best || score(item) < score(best) ? item : best), null);

/**
 * Returns a function that gives the point at a compass bearing and a distance from a canvas's middle.
 * @param {number} width @param {number} height @returns {(bearing: number, reach: number) => Point}
 */
export const polar = (width, height) => (bearing, reach) => [
  width / 2 + reach * Math.sin((bearing * Math.PI) / 180),
  height / 2 - reach * Math.cos((bearing * Math.PI) / 180),
];
