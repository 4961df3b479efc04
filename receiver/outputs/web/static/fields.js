// The settings page's fields: how each value is shown, and read back from what is typed.

function number(text) {
  const value = Number(text.trim().replace(",", ".") || NaN);
  if (!Number.isFinite(value)) throw new Error(`"${text.trim()}" is not a number`);
  return value;
}

const scaled = (unit) => ({ show: (value) => String(+(value / unit).toPrecision(12)), read: (text) => +(number(text) * unit).toPrecision(14) });
const listOf = (kind, shown, parted) => ({ show: (values) => [values].flat().map(kind.show).join(shown), read: (text) => text.split(parted).filter((part) => part.trim()).map(kind.read) });
const several = (kind) => listOf(kind, "; ", /;|, /);
const range = (kind) => listOf(kind, " to ", /to|(?<=\d) *- */);
const [NUMBER, MHZ, KHZ] = [1, 1e6, 1e3].map(scaled), TEXT = { show: String, read: String }, TICK = { tick: true };
const POINTS = listOf(listOf(NUMBER, ", ", /,| +/), "; ", ";");
const choice = (...options) => ({ ...TEXT, options });
const SOURCES = { ...choice("auto", "1", "2", "3", "4"), read: (text) => Number(text) || text };

export const GROUPS = {
  Tuning: [
    ["source.center_hz", "Centre, MHz", MHZ],
    ["source.gain_db", "Gain, dB", NUMBER],
    ["source.scan_hz", "Or scan these centres, MHz", several(MHZ), "433; 435"],
    ["source.dwell_s", "Seconds on each", NUMBER],
  ],
  Station: [
    ["station.name", "Name", TEXT],
    ["station.heading_deg", "Heading of antenna 0, degrees", NUMBER],
    ["station.mobile", "It is on a vehicle", TICK],
    ["station.latitude_deg", "Latitude", NUMBER],
    ["station.longitude_deg", "Longitude", NUMBER],
    ["station.deemphasis_us", "FM broadcasts' de-emphasis, µs", NUMBER, "75 in the Americas, else 50"],
  ],
  Array: [
    ["array.shape", "Shape", choice("", "ring", "line")],
    ["array.elements", "Antennas", NUMBER],
    ["array.radius_m", "A ring's radius, m", NUMBER],
    ["array.clockwise", "Numbered clockwise", TICK],
    ["array.spacing_m", "A line's spacing, m", NUMBER],
    ["array.offset_deg", "Turned clockwise by, degrees", NUMBER],
    ["array.positions_m", "Or, with no shape, each x, y in m", POINTS, "0.2, 0; -0.1, 0.17"],
  ],
  Signals: [
    ["detector.ignore_hz", "Ignore these ranges, MHz", several(range(MHZ)), "433.5 to 433.52"],
    ["detector.watched_only", "Only the watched channels", TICK],
    ["web.signal_hz", "For KrakenSDR's app, MHz", several(MHZ), "The strongest"],
    ["estimator.integration_s", "Seconds for each bearing", NUMBER],
    ["estimator.method", "Estimator", choice("music", "bartlett", "capon", "root-music")],
    ["estimator.sources", "Sources in each signal", SOURCES],
    ["estimator.azimuth_range_deg", "Azimuths to search", range(NUMBER)],
    ["estimator.coherent", "Fit more than one echo", TICK],
  ],
};

export const LISTS = {
  watch: ["Watched channels", "Add a channel", [["name", "Name", TEXT], ["frequency_hz", "MHz", MHZ], ["bandwidth_hz", "Width, kHz", KHZ, "12.5"], ["pulse_s", "A tag's pulses, ms", scaled(1e-3), "None"]]],
  alert: ["Alerts", "Add an alert", [
    ["name", "Name", TEXT],
    ["frequency_hz", "Frequencies, MHz", range(MHZ), "433 to 435"],
    ["bearing_deg", "Bearings, clockwise", range(NUMBER), "240 to 280"],
    ["min_snr_db", "At least this SNR, dB", NUMBER],
    ["min_duration_s", "For at least, seconds", NUMBER],
    ["hold_off_s", "Then keep quiet for, seconds", NUMBER, "60"],
    ["new_emitter", "Only new emitters", TICK],
    ["health", "The station's own health", TICK],
    ["area", "A fix inside these corners", POINTS, "48.1, 11.5; 48.2, 11.5; …"],
    ["keep", "Keep", choice("", "audio", "iq")],
    ["webhook", "Webhook", TEXT, "https://…"],
  ]],
};
