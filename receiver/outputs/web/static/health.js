// The line of facts at the top. A count is a warning only while it is rising.

import { $ } from "./draw.js";

const RECENT_S = 10;
const counts = new Map();

function rising(name, count, now) {
  const [before, at] = counts.get(name) ?? [count, -Infinity];
  counts.set(name, [count, count > before ? now : at]);
  return now - counts.get(name)[1] < RECENT_S ? "bad" : count ? "" : "good";
}

function facts(status, now) {
  const { alignment, center_hz: centre, sample_rate_hz: rate } = status;
  const lost = status.lost_blocks + status.bad_blocks + status.lost_integrations + status.bad_integrations;
  const [stage, load] = Object.entries(status.load).sort((a, b) => b[1] - a[1])[0] ?? ["", 0];
  const error = alignment?.error_deg == null ? "" : ` within ${alignment.error_deg.toFixed(2)}°`;
  const beacons = status.drift ? [status.drift.replace("_", " "), "bad"] : ["steady", "good"];
  return [
    ["Tuning", centre ? `${+(centre / 1e6).toFixed(6)} MHz, ${+(rate / 1e6).toFixed(6)} MS/s` : "–", ""],
    ["Calibration", status.calibration ?? "none", status.calibration ? "good" : "warn"],
    ["Alignment", ...(!alignment ? ["by the source", ""] : alignment.aligned ? [`aligned${error}`, "good"] : ["not aligned", "bad"])],
    ["Losses", lost || "none", rising("lost", lost, now)],
    ["Clipping", status.clipped_blocks ? `${status.clipped_blocks} blocks` : "none", rising("clipped", status.clipped_blocks, now)],
    ["Load", `${Math.round(100 * load)} % ${stage}`, load > 0.9 ? "bad" : load > 0.7 ? "warn" : "good"],
    ...(status.beacons.some((beacon) => beacon.error_deg != null) ? [["Beacons", ...beacons]] : []),
  ];
}

export function drawHealth({ state, reason, status }, now) {
  const stale = state === "silent" || state === "disconnected";
  document.body.classList.toggle("stale", stale);
  $("state").textContent = state.replaceAll("_", " ");
  $("state").className = `pill ${state === "running" ? "good" : stale ? "bad" : "warn"}`;
  const text = [reason, !stale && status?.drift_reason].filter(Boolean).join("; ");
  Object.assign($("banner"), { textContent: text && text[0].toUpperCase() + text.slice(1), hidden: !text });
  if (!status) return;
  const list = facts(status, now), health = $("health");
  while (health.children.length > list.length) health.lastChild.remove();
  list.forEach(([name, value, kind], index) => {
    const item = health.children[index] ?? health.appendChild(document.createElement("div"));
    if (!item.firstChild) item.append(document.createElement("dt"), document.createElement("dd"));
    item.firstChild.textContent = name;
    if (item.lastChild.textContent !== String(value)) item.lastChild.textContent = value;
    item.lastChild.className = kind;
  });
}
