// Numbers as people type them. Every form reads with these, and nothing else parses what is typed.

const DECIMAL = String.raw`[-+]?(?:\d+\.?\d*|\.\d+)`;
const FREQUENCY = new RegExp(String.raw`^(${DECIMAL})(?:e([-+]?\d+))?\s*(?:([kmg])(?:hz)?|(hz))?$`);
const RANGE = /\s*(?:to|:|\.\.|–|—)\s*|(?<=[\da-df-z°])\s*-\s*/i;

/** A decimal comma, and a word processor's minus, are taken. @param {string} text */
const plain = (text) => text.trim().toLowerCase().replace("−", "-").replace(",", ".");
/** @param {number} value */
const tidy = (value) => Number(value.toPrecision(14));

/**
 * A number, which may be followed by its unit.
 * @param {string} unit @param {number} scale How many of the station's units make one of these.
 * @returns {Kind}
 */
export function quantity(unit = "", scale = 1) {
  const pattern = new RegExp(String.raw`^(${DECIMAL})\s*(?:${unit === "°" ? "°|deg|degrees" : unit})?$`, "i");
  /** @param {number} value */
  const show = (value) => String(Number((value / scale).toPrecision(12)));
  return {
    show,
    limit: (value) => `${show(value)}${unit === "°" ? "" : " "}${unit}`.trim(),
    read(text) {
      const match = pattern.exec(plain(text));
      if (!match) throw new Error(`“${text.trim()}” is not a number.`);
      return tidy(Number(match[1]) * scale);
    },
  };
}

/**
 * A frequency. A bare number is in the field's unit, unless it is so large that it can only be hertz.
 * @param {string} unit @param {number} scale @returns {Kind}
 */
function frequency(unit, scale) {
  return {
    ...quantity(unit, scale),
    read(text) {
      const match = FREQUENCY.exec(plain(text));
      if (!match) throw new Error(`“${text.trim()}” is not a frequency such as 433.92 or 433.92 MHz.`);
      const value = Number(`${match[1]}e${match[2] ?? 0}`);
      const named = match[3] ? 1e3 ** ("kmg".indexOf(match[3]) + 1) : match[4] && 1;
      if (!(value > 0)) throw new Error("A frequency must be above zero.");
      return tidy(value * (named ?? (value >= 1e6 ? 1 : scale)));
    },
  };
}

/** Two values, such as 240 to 280, or 240:280. @param {Kind} kind @param {boolean} rising @returns {Kind} */
export function range(kind, rising = true) {
  return {
    limit: kind.limit,
    show: (pair) => pair.map(kind.show).join(" to "),
    read(text) {
      const parts = text.trim().split(RANGE);
      if (parts.length !== 2 || parts.includes("")) throw new Error("Give two values, with “to” between them.");
      // The unit at the end is that of both.
      if (/\d$/.test(parts[0])) parts[0] += /[a-z]*$/i.exec(parts[1])[0];
      const pair = parts.map(kind.read);
      if (rising && pair[0] > pair[1]) throw new Error("Give the lower one first.");
      return pair;
    },
  };
}

/** @param {string} text */
const isRange = (text) => text.trim().split(RANGE).length > 1;

/**
 * Cuts a list at semicolons, spaces and commas. Without a space after it, a comma is a decimal
 * comma, unless the numbers have points, or it stands alone between numbers of one length.
 * @param {string} text
 */
function entries(text) {
  const parts = text.trim().split(/\s*;\s*|,\s+|(?<=[\dkmgz°]),?\s+(?=-?\d)|(?<=[a-z]),/i);
  const listed = parts.flatMap((part) => {
    const pieces = part.split(",");
    const alike = parts.length === 1 && pieces[0].length === pieces.at(-1).length && !isRange(part);
    return part.includes(".") || alike || (pieces.length > 2 && !isRange(part)) ? pieces : [part];
  });
  return listed.filter((part) => part.trim());
}

/** @param {Kind} kind @returns {Kind} */
export const several = (kind) => ({
  limit: kind.limit,
  show: (values) => (Array.isArray(values) ? values : [values]).map(kind.show).join("; "),
  read: (text) => entries(text).map(kind.read),
});

/** Two or three numbers. @param {string} example @param {number} most @returns {Kind} */
function point(example, most) {
  return {
    limit: String,
    show: (values) => values.join(", "),
    read(text) {
      const spaced = text.trim().split(/\s*;\s*|,?\s+/);
      const parts = spaced.length > 1 ? spaced : text.split(",");
      if (parts.length < 2 || parts.length > most) throw new Error(`Write numbers such as ${example}.`);
      return parts.map(DEGREES.read);
    },
  };
}

/** @param {Kind} kind @returns {Kind} */
const points = (kind) => ({
  limit: String,
  show: (values) => values.map(kind.show).join("; "),
  read: (text) =>
    text
      .split(";")
      .filter((part) => part.trim())
      .map(kind.read),
});

export const DEGREES = quantity("°");
export const SECONDS = quantity("s");
export const DECIBELS = quantity("dB");
export const CENTIMETRES = quantity("cm", 0.01);
export const MHZ = frequency("MHz", 1e6);
export const KHZ = frequency("kHz", 1e3);
/** One frequency, or a range. @type {Kind} */
export const MHZ_OR_RANGE = {
  limit: MHZ.limit,
  show: (value) => [value].flat().map(MHZ.show).join(" to "),
  read: (text) => (isRange(text) ? range(MHZ).read(text) : MHZ.read(text)),
};
/** The same as a filter takes it, which is always a list. @type {Kind} */
export const BAND = {
  ...MHZ_OR_RANGE,
  read(text) {
    const values = [MHZ_OR_RANGE.read(text)].flat();
    if (values[0] < 1e4 || values.at(-1) > 1e12) throw new Error("That is no radio frequency. Write megahertz.");
    return values;
  },
};
export const SECTOR = range(DEGREES, false);
export const PLACE = point("48.137, 11.575", 2);
export const PLACES = points(PLACE);
export const POSITIONS = points(point("0.2, 0; -0.1, 0.17", 3));
/** @type {Kind} */
export const TEXT = { show: String, read: (text) => text.trim() };
/** @param {boolean} usual @returns {Kind} */
export const tick = (usual = false) => ({ ...TEXT, tick: usual });
/** @param {Record<string, string>} words @returns {Kind} */
export const choice = (words) => ({ ...TEXT, options: Object.entries(words) });
