// The set-up page's drawing of the array, and its advice on building it.

import { $, write } from "./dom.js";
import { begin, DIM, LINE, label, stroke, TEXT } from "./draw.js";

/** @typedef {{ring: boolean, clockwise: boolean, elements: number, size_m: number, sizes_m: number[], whip_m: number}} Plan */

/** @param {number} metres */
const centimetres = (metres) => `${+(100 * metres).toFixed(1)} cm`;

/** @param {Plan} plan @param {number} size The radius or the spacing as built. @param {boolean} mobile */
export function drawArray(plan, size, mobile) {
  const [pen, width, height] = begin("drawing");
  const radius = Math.min(height / 2 - 48, width / 2 - 18);
  const middle = [width / 2, height / 2 + 18];
  /** @param {number} n @returns {Point} */
  const at = (n) => {
    const angle = ((2 * Math.PI * n) / plan.elements) * (plan.clockwise ? 1 : -1);
    return plan.ring
      ? [middle[0] + radius * Math.sin(angle), middle[1] - radius * Math.cos(angle)]
      : [middle[0], middle[1] + radius * (n ? -1 : 1)];
  };
  pen.font = "14px system-ui, sans-serif";
  if (plan.ring)
    stroke(
      pen,
      Array.from({ length: 61 }, (_, n) => at((n * plan.elements) / 60)),
      LINE,
      2,
    );
  stroke(pen, [plan.ring ? middle : at(0), [middle[0], 24]], DIM, 1, [4, 4]);
  label(pen, mobile ? "▲ the car's nose" : "▲ the heading", middle[0], 12, TEXT);
  label(pen, centimetres(size), middle[0] + 8, middle[1] - radius / 2, "#ffb454", "left");
  for (let n = 0; n < plan.elements; n++) {
    pen.beginPath();
    pen.arc(...at(n), 15, 0, 2 * Math.PI);
    pen.fillStyle = "#7fb7ff";
    pen.fill();
    label(pen, n, ...at(n), "#000");
  }
  const [low, high] = plan.sizes_m;
  const apart = plan.ring ? 2 * size * Math.sin(Math.PI / plan.elements) : size;
  const advice = [
    `Seen from above. Make each whip ${centimetres(plan.whip_m)} long, and stand them on metal, ${centimetres(apart)} from their neighbours.`,
    "Cable each to the radio's input of the same number, with cables of one length.",
    size > high
      ? `Over ${centimetres(high)}, two directions can look alike.`
      : size < low
        ? `Under ${centimetres(low)}, bearings get coarse.`
        : `A ${plan.ring ? "radius" : "spacing"} of ${centimetres(low)} to ${centimetres(high)} works.`,
  ];
  write($("advice"), advice.join(" "), size > high || size < low ? "warn" : "");
}
