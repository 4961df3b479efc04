// The spectrum, and the waterfall under it.

import { Axis, bottomOf, LEFT, water } from "./axis.js";
import { $ } from "./dom.js";
import { begin, colour, DIM, isOld, label, least, stroke } from "./draw.js";

const ROWS = 150;
const RANGE_DB = 25;
const strip = document.createElement("canvas");
/** @type {Row | null} */
let latest = null;
let top = -Infinity;
let added = 0;

const axis = () => new Axis(latest.ranges_hz, $("spectrum").clientWidth);

export function clearBand() {
  latest = null;
}

/** Push a spectrum onto the waterfall. Another range starts it again. @param {Row} row */
export function addRow(row) {
  const points = row.power_db.length;
  const pen = strip.getContext("2d");
  if (!latest || String(latest.ranges_hz) !== String(row.ranges_hz)) {
    Object.assign(strip, { width: points, height: ROWS });
    top = -Infinity;
  }
  latest = row;
  /** @type {number[][][]} */
  const hues = new Array(points);
  const along = axis();
  for (const [hertz, width, bearing] of row.marks) {
    const [first, last] = along.covered(hertz, width, points);
    // Sources that share a channel take turns, a row each.
    for (let n = first; n <= last; n++) hues[n] = [...(hues[n] ?? []), [width, bearing]];
  }
  pen.drawImage(strip, 0, 1);
  added++;
  row.power_db.forEach((power, n) => {
    const level = Math.min(Math.max((power - row.floor_db[n] + 1.5) / RANGE_DB, 0), 1);
    const narrowest = hues[n]
      ?.filter(([width]) => width < 1.5 * hues[n].at(-1)[0])
      .map(([, hue]) => hue)
      .sort();
    pen.fillStyle = water(level, narrowest?.[(added >> 2) % narrowest.length]);
    pen.fillRect(n, 0, 1, 1);
  });
}

/** @param {Signal[]} signals @param {Signal | undefined} selected @param {Status | null} status */
export function drawBand(signals, selected, status) {
  const [pen, width, height] = begin("spectrum");
  const [fall, , depth] = begin("waterfall");
  if (!latest) return label(pen, "No samples have come yet.", width / 2, height / 2);
  const along = axis();
  const { span } = along;
  const base = height - 20;
  const bottom = bottomOf(latest.floor_db);
  top = Math.max(top - 0.02, ...latest.power_db.map((level) => level ?? bottom), bottom + 20);
  const y = along.frame(pen, base, bottom, 10 * Math.ceil((top + 3) / 10), "dB");
  if (status?.scan) along.shadeUnsuited(pen, status.scan.suited_hz, base);
  if (status?.scan && !status.scan.held) {
    const half = status.sample_rate_hz / 2;
    along.shade(pen, status.center_hz - half, status.center_hz + half, base, "#7fb7ff26");
  }

  const power = along.curve(latest.power_db, y);
  along.fillUnder(pen, power, base, "#8b98a91c");
  stroke(pen, power, DIM);
  stroke(pen, along.curve(latest.floor_db, y), "#e6edf355", 1, [3, 4]);

  const heard = signals.filter((signal) => !isOld(signal) && along.holds(signal.frequency_hz));
  let labelled = -Infinity;
  for (const signal of heard.toSorted(
    (a, b) => Number(a === selected) - Number(b === selected) || b.bandwidth_hz - a.bandwidth_hz,
  )) {
    const { frequency_hz: hertz, bandwidth_hz: wide } = signal;
    const [first, last] = along.covered(hertz, wide, power.length);
    const own = power.slice(Math.max(first - 1, 0), last + 2);
    if (signal === selected) along.shade(pen, hertz - wide / 2, hertz + wide / 2, base, "#e6edf314", 4);
    along.fillUnder(pen, own, base, colour(signal.smoothed_deg, 0.45));
    stroke(pen, own, colour(signal.smoothed_deg), 1.5);
  }
  for (const signal of heard) {
    const text = `${Math.round(signal.smoothed_deg) % 360}°`;
    const at = Math.max(along.x(signal.frequency_hz), labelled + 32);
    if (at - along.x(signal.frequency_hz) > 33 || heard.length > span / 40) continue;
    labelled = at;
    label(pen, text, at, 6, colour(signal.smoothed_deg));
  }
  fall.imageSmoothingEnabled = span < strip.width;
  fall.fillStyle = "#090c11";
  fall.fillRect(LEFT, 0, span, depth - 10);
  fall.drawImage(strip, LEFT, 0, span, depth - 10);
  label(fall, "now", LEFT - 6, 7, DIM, "right");
  label(fall, `−${Math.round(ROWS * latest.period_s)} s`, LEFT - 1, depth - 16, DIM, "right");
}

/** The signal nearest to a click on either plot. @param {MouseEvent} event @param {Signal[]} signals */
export function signalInBand(event, signals) {
  if (!latest) return null;
  const hertz = axis().hertz(event.offsetX);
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
    const moved = event.clientX - from;
    return Math.abs(moved) < 24 ? null : 1e3 * Math.round(axis().hertz(LEFT + axis().span / 2 - moved) / 1e3);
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
