// The settings that the pages show, in the owner's words and units.

import {
  CENTIMETRES,
  choice,
  DECIBELS,
  DEGREES,
  KHZ,
  MHZ,
  MHZ_OR_RANGE,
  PLACES,
  POSITIONS,
  quantity,
  range,
  SECONDS,
  SECTOR,
  several,
  TEXT,
  tick,
} from "./units.js";
import { MODULATIONS } from "./words.js";

/** @param {string} key @param {string} title @param {Kind} kind @param {string} [hint] @returns {FieldSpec} */
export const optional = (key, title, kind, hint) => ({ key, title, kind, hint });
/** @param {string} key @param {string} title @param {Kind} kind @param {string} [hint] @returns {FieldSpec} */
export const required = (key, title, kind, hint) => ({ key, title, kind, hint, required: true });

/** @type {Kind} */
const SOURCES = {
  ...choice({ auto: "As many as are found", 1: "1", 2: "2", 3: "3", 4: "4" }),
  read: (text) => Number(text) || text,
};

export const MODULATION = optional("modulation", "Modulation", choice({ "": "Any", ...MODULATIONS }));

export const TUNING = [
  optional("source.center_hz", "Centre, MHz", MHZ),
  optional("source.gain_db", "Gain, dB", DECIBELS),
  optional("source.scan_hz", "Or scan a range, or centres, MHz", several(MHZ_OR_RANGE), "400 to 470"),
  optional("source.dwell_s", "Seconds on each", SECONDS, "1, or 0.1 in a range"),
];

/** @param {Radio[]} radios @returns {Record<string, FieldSpec[]>} */
export const groups = (radios) => ({
  "Radio and tuning": [
    optional(
      "radio",
      "Radio",
      choice({
        "": "Another, as it was set up",
        ...Object.fromEntries(radios.map((one) => [one.preset, one.name + (one.evidence && " (found)")])),
      }),
    ),
    ...TUNING,
  ],
  Station: [
    required("station.name", "Name", TEXT),
    optional("station.heading_deg", "Heading of antenna 0, degrees", DEGREES),
    optional("station.mobile", "It is on a vehicle", tick()),
    optional("station.latitude_deg", "Latitude, degrees north", DEGREES),
    optional("station.longitude_deg", "Longitude, degrees east", DEGREES),
    optional("station.dbm_offset_db", "For levels in dBm, add to dBFS", DECIBELS),
    optional("station.deemphasis_us", "FM broadcasts' de-emphasis, µs", quantity("µs"), "75 in the Americas, else 50"),
  ],
  Antennas: [
    optional("array.shape", "Shape", choice({ "": "Each has its own place", ring: "A ring", line: "A line" })),
    optional("array.elements", "How many", quantity()),
    optional("array.radius_m", "A ring's radius, cm", CENTIMETRES),
    optional("array.clockwise", "Numbered clockwise", tick()),
    optional("array.spacing_m", "A line's spacing, cm", CENTIMETRES),
    optional("array.offset_deg", "Turned clockwise by, degrees", DEGREES),
    optional("array.positions_m", "Or each one's x, y in metres", POSITIONS, "0.2, 0; -0.1, 0.17"),
  ],
  Signals: [
    optional("detector.ignore_hz", "Ignore these ranges, MHz", several(range(MHZ)), "433.5 to 433.52"),
    optional("detector.watched_only", "Only the named channels", tick()),
    optional("web.signal_hz", "For KrakenSDR's app, MHz", several(MHZ), "The strongest"),
    optional("estimator.integration_s", "Seconds for each bearing", SECONDS),
    optional(
      "estimator.method",
      "Method",
      choice({ music: "MUSIC", bartlett: "Bartlett", capon: "Capon", "root-music": "Root-MUSIC" }),
    ),
    optional("estimator.sources", "Transmitters in each signal", SOURCES),
    optional("estimator.azimuth_range_deg", "Search these azimuths, degrees", SECTOR),
    optional("estimator.coherent", "Fit more than one echo", tick()),
  ],
  "Decoders (check what your law lets you decode)": [
    optional("decoder.rtl_433", "Sensors and remote controls, with rtl_433", tick()),
    optional("decoder.ais", "Ships (AIS)", tick()),
    optional("decoder.adsb", "Aircraft (ADS-B)", tick()),
    optional("decoder.aprs", "Radio amateurs (APRS)", tick()),
    optional("decoder.pocsag", "Pagers' addresses (POCSAG)", tick()),
  ],
});

/** @type {Record<string, {title: string, more: string, fields: FieldSpec[]}>} */
export const LISTS = {
  watch: {
    title: "Named channels",
    more: "Add a channel",
    fields: [
      optional("name", "Name", TEXT),
      required("frequency_hz", "Frequency, MHz", MHZ),
      optional("bandwidth_hz", "Width, kHz", KHZ, "12.5"),
      optional("pulse_s", "A tag's pulses, ms", quantity("ms", 1e-3), "None"),
    ],
  },
  alert: {
    title: "Alerts",
    more: "Add an alert",
    fields: [
      required("name", "Name", TEXT),
      optional("enabled", "Switched on", tick(true)),
      optional("frequency_hz", "Frequencies, MHz", range(MHZ), "433 to 435"),
      optional("bearing_deg", "Bearings, degrees clockwise", SECTOR, "240 to 280"),
      optional("identity", "Sender, with * for any text", TEXT, "Nexus-TH*"),
      MODULATION,
      optional(
        "flag",
        "Only if it",
        choice({
          "": "Is of any kind",
          swept_tone: "Has a distress beacon's tone",
          mains_keyed: "Is keyed by the mains",
          false_position: "Is not where it says it is",
        }),
      ),
      optional("min_snr_db", "At least this far above the noise, dB", DECIBELS),
      optional("min_duration_s", "For at least, seconds", SECONDS),
      optional("hold_off_s", "Then keep quiet for, seconds", SECONDS, "60"),
      optional("new_emitter", "Only new transmitters", tick()),
      optional("health", "The station's own health", tick()),
      optional("area", "Located inside these corners", PLACES, "48.1, 11.5; 48.2, 11.5; …"),
      optional("keep", "Keep a clip", choice({ "": "No", audio: "Of the sound", iq: "Of the sound and samples" })),
      optional("webhook", "Send it to this web address", TEXT, "https://…"),
    ],
  },
};
