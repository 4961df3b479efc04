// The line of facts above the live panels. A count is a warning only while it is rising.

import { $, make, write } from "./dom.js";

const RECENT_S = 10;
/** @type {Map<string, number[]>} */
const counts = new Map();

/** @param {string} name @param {number} count @param {number} now */
function rising(name, count, now) {
  const [before, at] = counts.get(name) ?? [count, -Infinity];
  counts.set(name, [count, count > before ? now : at]);
  return now - counts.get(name)[1] < RECENT_S ? "bad" : count ? "" : "good";
}

/** @param {Scan} scan */
function scanWords({ ranges_hz: ranges, pass_s: seconds }) {
  const [low, high] = [ranges[0][0], ranges.at(-1)[1]].map((hertz) => +(hertz / 1e6).toFixed(1));
  return `${low} to ${high} MHz, ${seconds ? `${Math.round(seconds)} s a pass` : "first pass"}`;
}

/** @param {Status} status @param {number} now */
function facts(status, now) {
  const { alignment, scan, center_hz: centre, sample_rate_hz: rate } = status;
  const lost = status.lost_blocks + status.bad_blocks + status.lost_integrations + status.bad_integrations;
  const load = Math.max(0, ...Object.values(status.load));
  const error = alignment?.error_deg == null ? "" : ` within ${alignment.error_deg.toFixed(2)}°`;
  const beacons = status.drift ? [status.drift.replace("_", " "), "bad"] : ["steady", "good"];
  return [
    scan && !scan.held
      ? ["Scanning", scanWords(scan), ""]
      : ["Tuning", centre ? `${+(centre / 1e6).toFixed(6)} MHz, ${+(rate / 1e6).toFixed(3)} wide` : "–", ""],
    ["Calibration", status.calibration ? "in use" : "none", status.calibration ? "good" : "warn"],
    ...(alignment ? [["Channels", ...(alignment.aligned ? [`matched${error}`, "good"] : ["not matched", "bad"])]] : []),
    ["Losses", String(lost || "none"), rising("lost", lost, now)],
    [
      "Overload",
      status.clipped_blocks ? `${status.clipped_blocks} times` : "none",
      rising("clipped", status.clipped_blocks, now),
    ],
    ["Load", `${Math.round(100 * load)} %`, load > 0.9 ? "bad" : load > 0.7 ? "warn" : "good"],
    ...(status.beacons.some((beacon) => beacon.error_deg != null) ? [["Beacons", ...beacons]] : []),
    ...status.decoders.map((one) => [one.name, ...(one.fault ? [one.fault, "bad"] : [`${one.messages} read`, ""])]),
  ];
}

/** @param {Status | null} status @param {number} now */
export function drawHealth(status, now) {
  const list = status ? facts(status, now) : [];
  const health = $("health");
  while (health.children.length > list.length) health.lastChild.remove();
  list.forEach(([name, value, tone], index) => {
    const item = health.children[index] ?? health.appendChild(make("div", {}, make("dt"), make("dd")));
    write(item.firstElementChild, name);
    write(item.lastElementChild, value, /** @type {Tone} */ (tone));
  });
}
