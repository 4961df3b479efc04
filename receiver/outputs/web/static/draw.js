// What every plot shares.

export const LINE = "#232d3b", DIM = "#8b98a9", TEXT = "#e6edf3", PANEL = "#111720";

export const $ = (id) => document.getElementById(id);

export const make = (tag, properties) => Object.assign(document.createElement(tag), properties);

/** The shortest turn equal to an angle, from -180 up to 180. */
export const turn = (degrees) => ((((degrees + 180) % 360) + 360) % 360) - 180;

/** An angle to one place, with 359.99 as 0.0. */
export const angle = (degrees) => ((Math.round(degrees * 10) % 3600) / 10).toFixed(1);

export const megahertz = (hertz) => (hertz / 1e6).toFixed(4);

export const colour = (bearing, alpha = 1) => `hsl(${bearing} 85% 66% / ${alpha})`;

export const isOld = (signal) => signal.age_s > 2 + 2 * signal.duration_s;

/** Clear a canvas at the screen's own resolution; return its context and size. */
export function begin(canvas) {
  const width = canvas.clientWidth, height = canvas.clientHeight, scale = devicePixelRatio;
  canvas.width = Math.round(width * scale);
  canvas.height = Math.round(height * scale);
  const pen = canvas.getContext("2d");
  pen.scale(scale, scale);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  return [pen, width, height];
}

export function trace(pen, points) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
}

export function stroke(pen, points, style, width = 1, dashes = []) {
  trace(pen, points);
  Object.assign(pen, { strokeStyle: style, lineWidth: width });
  pen.setLineDash(dashes);
  pen.stroke();
  pen.setLineDash([]);
}

export function fill(pen, points, style) {
  trace(pen, points);
  pen.fillStyle = style;
  pen.fill();
}

export function label(pen, text, x, y, style = DIM, align = "center") {
  Object.assign(pen, { fillStyle: style, textAlign: align });
  pen.fillText(text, x, y);
}

/** The smallest of 1, 2 and 5 times a power of ten that is at least this. */
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

export function ticks(low, high, step) {
  const first = Math.ceil(low / step), count = Math.floor(high / step) - first + 1;
  return Array.from({ length: Math.max(count, 0) || 0 }, (_, index) => (first + index) * step);
}

/** The item with the least score. */
export const least = (items, score) =>
  items.reduce((best, item) => (!best || score(item) < score(best) ? item : best), null);
