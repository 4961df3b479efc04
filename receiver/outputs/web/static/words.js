// What the station's codes and numbers are called on every page.

/** An angle to one place, with 359.99 as 0.0. @param {number} degrees */
export const angle = (degrees) => `${((Math.round(degrees * 10) % 3600) / 10).toFixed(1)}°`;

/** On every page, ± is the span that holds the truth 95 times in 100. @param {number} sigma */
export const margin = (sigma) => `± ${(2 * sigma).toFixed(sigma < 0.05 ? 2 : sigma < 5 ? 1 : 0)}°`;

/** @param {number} hertz */
export const megahertz = (hertz) => (hertz / 1e6).toFixed(4);

/** @param {number} metres */
export const distance = (metres) => (metres < 1000 ? `${Math.round(metres)} m` : `${+(metres / 1000).toFixed(1)} km`);

/** @param {number} seconds */
export const duration = (seconds) =>
  seconds < 1
    ? `${+(1000 * seconds).toPrecision(2)} ms`
    : seconds < 100
      ? `${+seconds.toPrecision(2)} s`
      : seconds < 6000
        ? `${Math.round(seconds / 60)} min`
        : `${+(seconds / 3600).toFixed(1)} h`;

/** @param {number} seconds */
export const moment = (seconds) =>
  new Date(1000 * seconds).toLocaleString([], { dateStyle: "short", timeStyle: "medium" });

/** @param {string} text */
export const sentence = (text) => text && text[0].toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".");

/** An emitter's own name, its sender's and its channel's. @param {Named} one */
export const called = (one) =>
  [...new Set([`#${one.emitter}`, one.name, one.identity, one.channel])].filter(Boolean).join(" ");

/** @type {Record<string, string>} */
export const MODULATIONS = {
  carrier: "carrier",
  am: "AM",
  fm: "FM",
  ssb: "SSB",
  ook: "OOK",
  fsk: "FSK",
  psk: "PSK",
  ofdm: "OFDM",
  chirp: "chirp",
  noise: "noise",
};

/** What kind of signal it is, such as "OOK, every 57 s". @param {Traits} one */
export const kind = (one) =>
  [
    MODULATIONS[one.modulation],
    one.period_s && `every ${duration(one.period_s)}`,
    one.on_bearing?.length && `on the bearing of ${one.on_bearing.join(" or ")}`,
  ]
    .filter(Boolean)
    .join(", ");

/** What has been measured of its modulation. @param {Traits} one */
export const measures = (one) =>
  [
    one.obw_hz && `${+(one.obw_hz / 1e3).toPrecision(3)} kHz occupied`,
    one.deviation_hz && `${+(one.deviation_hz / 1e3).toPrecision(2)} kHz deviation`,
    one.symbol_rate_hz && `${+one.symbol_rate_hz.toPrecision(3)} symbols a second`,
    one.ctcss_hz && `CTCSS ${one.ctcss_hz} Hz`,
    one.hop_rate_hz && `${+one.hop_rate_hz.toPrecision(2)} hops a second`,
  ].filter(Boolean);

/** @type {Record<string, string>} */
const FLAGS = {
  mirror: "may be its mirror image",
  clipped: "overload",
  ambiguous: "another direction fits too",
  poor_fit: "among echoes",
  outside_calibration: "not calibrated here",
  gain_step: "the gain changed",
  partial: "may be wider",
  array_too_small: "array too small here",
  array_too_large: "array too large here",
  swept_tone: "distress beacon's tone",
  mains_keyed: "keyed by the mains",
  false_position: "not where it says it is",
};

/** @param {{flags: string[], withheld?: string | null}} one */
export const notes = (one) => [
  ...(one.withheld ? ["from the nose"] : []),
  ...one.flags.map((flag) => FLAGS[flag] ?? flag.replaceAll("_", " ")),
];

/** What to do about a radio that gives nothing. @param {string} radio */
export function radioAdvice(radio) {
  if (radio === "kraken") {
    return "The KrakenSDR does not answer. Check its power and its USB cable, and that its firmware, heimdall, is running.";
  }
  return "The radio gives no samples. Check its power and its USB cable, and that no other program is using it.";
}

/** @type {Record<string, [string, string]>} */
const STATES = {
  connecting: ["connecting", ""],
  running: ["running", ""],
  starting: ["starting", "The station is starting."],
  aligning: ["tuning", "The radio is tuning, and matching its channels."],
  unaligned: ["no bearings", "The radio's channels cannot be matched, so there are no bearings."],
  overloaded: ["too slow", "The computer does not keep up, and drops samples."],
  bad_samples: ["bad samples", "The radio's samples are damaged."],
  no_heading: ["no heading", "North is not known yet. In the hunt view tap GPS, and drive a little."],
  silent: ["silent", "The station has fallen silent."],
  disconnected: ["disconnected", "No word from the station. Trying again."],
};

/**
 * The station's state in a word, what the owner should know of it, and the station's own detail.
 * @param {Picture} picture @param {About} about @returns {[string, string, string]}
 */
export function stateWords({ state, reason }, about) {
  if (state === "no_radio" || state === "waiting") {
    return [
      "no radio",
      radioAdvice(about.radio) + (about.controls ? " Settings can choose another radio." : ""),
      reason,
    ];
  }
  const [word, text] = STATES[state] ?? [state.replaceAll("_", " "), ""];
  return text ? [word, text, reason] : [word, sentence(reason), ""];
}

/** @param {Mishap} mishap */
export function mishapWords({ time_s, alert, code, detail, count }) {
  const what = {
    not_delivered: "was not delivered",
    clip_skipped: "got no clip",
    clip_cut_short: "had its clip cut short",
  };
  return `${moment(time_s)}: the alert “${alert}” ${what[code]}${count > 1 ? ` (${count} times so far)` : ""}. ${sentence(detail)}`;
}

/** @type {Record<string, string>} */
export const PROBLEMS = {
  unreachable: "The station does not answer.",
  no_token: "Nothing was done, because that needs the token.",
  no_token_set: "This station was set up without a token, so it cannot be changed from a page.",
  busy: "The station is still busy with the last request. Try again in a moment.",
  stale: "This was changed elsewhere after this page read it, so nothing was saved. Reload to see the change.",
  missing: "Fill this in.",
  no_history: "This station was set up to keep no history.",
  too_many_rows: "That is over 100,000 transmissions. Choose a shorter time.",
  not_heard: "That signal has not been heard lately.",
  too_many_listeners: "Four people are listening already.",
  coarse_position: "The phone's position is too coarse. Waiting for its GPS.",
  other_phone: "Another phone is giving the position, so this one is not used.",
  not_running: "The station is not running. Wait until it is.",
  no_place: "Stand at the antenna until the phone has its position.",
  no_heading: "The car's heading is not known. Drive straight ahead, and park.",
  no_walk: "No walk is under way.",
  calibration_file: "This station is set to use one fixed calibration file, so it cannot take this one.",
  superseded: "Another calibration has been put in use since, so this one cannot be undone.",
};

/** A fix's speed, course and height, where it has them. @param {Fix} fix */
export const motion = (fix) =>
  [
    fix.moving && `${Math.round(3.6 * fix.speed_m_s)} km/h toward ${Math.round(fix.course_deg)}°`,
    fix.height_m != null && `${distance(fix.height_m)} up`,
  ]
    .filter(Boolean)
    .join(", ");
