// An axis of frequency that leaves out the gaps between some ranges, and the frame of a spectrum on it.
import { DIM, fill, LINE, label, roundStep, stroke, ticks } from "./draw.js";

export const LEFT = 38;
export const RIGHT = 10;

export class Axis {
  /** @param {Point[]} ranges In hertz. @param {number} width Of the canvas. */
  constructor(ranges, width) {
    this.ranges = ranges;
    this.span = width - LEFT - RIGHT;
    this.total = ranges.reduce((sum, [low, high]) => sum + high - low, 0);
  }

  /** How far along a frequency is, from 0 to 1. One in a gap is at that gap. @param {number} hertz */
  share(hertz) {
    return this.ranges.reduce((sum, [low, high]) => sum + Math.min(Math.max(hertz, low), high) - low, 0) / this.total;
  }

  /** @param {number} hertz */
  x(hertz) {
    return LEFT + this.share(hertz) * this.span;
  }

  /** @param {number} hertz */
  holds(hertz) {
    return this.ranges.some(([low, high]) => low <= hertz && hertz <= high);
  }

  /** The frequency at a place on the canvas. @param {number} x */
  hertz(x) {
    let left = ((x - LEFT) / this.span) * this.total;
    for (const [low, high] of this.ranges.slice(0, -1)) {
      if (left < high - low) return low + left;
      left -= high - low;
    }
    return this.ranges.at(-1)[0] + left;
  }

  /** The first and the last of so many points that a signal covers. @param {number} hertz @param {number} width @param {number} points */
  covered(hertz, width, points) {
    const ends = [hertz - width / 2, hertz + width / 2];
    if (![hertz, ...ends].some((one) => this.holds(one))) return [0, -1];
    return ends.map((end) => Math.min(Math.floor(this.share(end) * points), points - 1));
  }

  /**
   * Draws the grid, and returns the height of a level.
   * @param {Pen} pen @param {number} base @param {number} bottom @param {number} ceiling @param {string} unit
   */
  frame(pen, base, bottom, ceiling, unit) {
    /** @param {number} decibels */
    const y = (decibels) => Math.min(base, 14 + ((ceiling - decibels) / (ceiling - bottom)) * (base - 14));
    for (const decibels of ticks(bottom, ceiling, roundStep(((ceiling - bottom) * 26) / base))) {
      const ends = [LEFT, LEFT + this.span].map((x) => [x, y(decibels)]);
      stroke(pen, ends, LINE);
      if (decibels < ceiling) label(pen, decibels, LEFT - 6, y(decibels), DIM, "right");
    }
    const step = roundStep((this.total * 50) / this.span);
    const places = Math.max(0, Math.ceil(6 - Math.log10(step) - 1e-9));
    let labelled = -Infinity;
    this.ranges.forEach(([low, high], index) => {
      if (index) this.line(pen, low, base, DIM);
      const round = ticks(low + step / 4, high - step / 4, step);
      for (const hertz of round.length ? round : [(low + high) / 2]) {
        if (this.x(hertz) - labelled < 40) continue;
        labelled = this.x(hertz);
        this.line(pen, hertz, base + 3, LINE);
        label(pen, (hertz / 1e6).toFixed(places), labelled, base + 11);
      }
    });
    label(pen, unit, LEFT - 6, 8, DIM, "right");
    label(pen, "MHz", LEFT - 6, base + 11, DIM, "right");
    return y;
  }

  /** @param {Pen} pen @param {number} hertz @param {number} base @param {string} style */
  line(pen, hertz, base, style) {
    const ends = [14, base].map((y) => [this.x(hertz), y]);
    stroke(pen, ends, style);
  }

  /** @param {Pen} pen @param {number} low @param {number} high @param {number} base @param {string} style @param {number} more Pixels. */
  shade(pen, low, high, base, style, more = 0) {
    pen.fillStyle = style;
    pen.fillRect(this.x(low) - more, 14, this.x(high) - this.x(low) + 2 * more, base - 14);
  }

  /** Shades and names the parts in which the array is the wrong size. @param {Pen} pen @param {Point} suited @param {number} base */
  shadeUnsuited(pen, [lowest, highest], base) {
    /** @type {[number, number, string][]} */
    const parts = [
      [0, lowest, "array too small"],
      [highest, Infinity, "array too large"],
    ];
    for (const [low, high, words] of parts) {
      this.shade(pen, low, high, base, "#f5b94214");
      if (this.x(high) - this.x(low) > 80) label(pen, words, (this.x(low) + this.x(high)) / 2, 24, "#f5b942");
    }
  }

  /** The points of a curve. Where there is no level, it lies on the base. @param {number[]} levels @param {(level: number) => number} y */
  curve(levels, y) {
    return levels.map((level, n) => [LEFT + ((n + 0.5) / levels.length) * this.span, y(level ?? -Infinity)]);
  }

  /** @param {Pen} pen @param {number[][]} curve @param {number} base @param {string} style */
  fillUnder(pen, curve, base, style) {
    if (curve.length) fill(pen, [[curve[0][0], base], ...curve, [curve.at(-1)[0], base]], style);
  }
}

/** A level somewhat under the noise, to draw from. @param {number[]} levels */
export function bottomOf(levels) {
  const known = levels.filter((level) => level != null).sort((a, b) => a - b);
  return 5 * Math.floor((known[known.length >> 2] ?? -100) / 5) - 5;
}

/** A waterfall's colour, for a level from 0 to 1 and perhaps a bearing. @param {number} level @param {number} [bearing] */
export const water = (level, bearing) =>
  bearing === undefined ? `hsl(215 28% ${5 + 75 * level}%)` : `hsl(${bearing} 80% ${46 + 22 * level}%)`;
