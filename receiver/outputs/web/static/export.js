// Saving what is shown.

import { $ } from "./draw.js";
import { history } from "./trend.js";
import { download, save } from "./link.js";

const KEYS = [
  "id", "station", "time", "age_s", "frequency_hz", "bandwidth_hz", "snr_db", "smoothed_deg", "bearing_deg", "sigma_deg",
  "sigma_scope", "azimuth_deg", "elevation_deg", "calibration", "sector", "flags", "latitude_deg", "longitude_deg",
];

/** Text is quoted, and kept from running as a spreadsheet's formula. */
function cell(value) {
  if (Array.isArray(value)) value = value.join(" ");
  if (typeof value !== "string") return value ?? "";
  return `"${value.replace(/^(?=[-=+@\t\r])/, "'").replaceAll('"', '""')}"`;
}

function saveTable(name, keys, rows) {
  const lines = [keys.join(","), ...rows.map((row) => keys.map((key) => cell(row[key])).join(","))];
  save(new Blob([`\ufeff${lines.join("\r\n")}\r\n`], { type: "text/csv" }), name);
}

const clock = (milliseconds) => new Date(milliseconds).toISOString();

/** `current` returns the signals, and the page's time at which they came. */
export function setUpExports(current) {
  $("export-table").onclick = () =>
    saveTable("signals.csv", KEYS, current()[0].map((signal) => ({ ...signal, time: clock(signal.time_ns / 1e6) })));
  $("export-history").onclick = () => {
    const [signals, now] = current();
    const rows = signals.flatMap((signal) =>
      (history.get(signal.id) ?? []).map(([heard, bearing]) => ({
        ...signal,
        time: clock(signal.time_ns / 1e6 + 1000 * (heard - now + signal.age_s)),
        smoothed_deg: bearing,
      })),
    );
    saveTable("history.csv", ["id", "station", "time", "frequency_hz", "smoothed_deg"], rows);
  };
  for (const form of ["geojson", "kml"]) {
    $(`export-${form}`).onclick = () => download(`api/fixes.${form}`, `fixes.${form}`);
  }
}
