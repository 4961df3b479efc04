// One stored transmission, opened: its bearings, its clip and its emitter's past.

import { get, post, token } from "./api.js";
import { $, $dialog, make, write } from "./dom.js";
import { optional } from "./fields.js";
import { Form } from "./form.js";
import { drawBearings } from "./historyplots.js";
import { store } from "./store.js";
import { TEXT } from "./units.js";
import { angle, called, duration, MODULATIONS, margin, measures, megahertz, moment, notes } from "./words.js";

const form = new Form($("naming"), $("naming-result"));
const name = form.add($("naming-fields"), optional("name", "Its transmitter's name", TEXT));
/** @type {Transmission} */
let shown = null;

/** What each plot shows, to be drawn again when the phone is turned. @type {Map<string, Point[]>} */
const plots = new Map();

/** @param {string} id @param {Point[]} points */
function plot(id, points) {
  plots.set(id, points);
  drawBearings(id, points);
}
addEventListener("resize", () => {
  for (const [id, points] of plots) drawBearings(id, points);
});

/** @param {Transmission} one */
export const began = (one) => one.time_ns / 1e9 - one.duration_s / 2;

/** @param {string} clip */
export const player = (clip) =>
  make("audio", {
    controls: true,
    preload: "none",
    src: `api/clips/${clip}.wav?${new URLSearchParams({ token: token() })}`,
    onerror: (event) =>
      /** @type {Element} */ (/** @type {Event} */ (event).target).replaceWith(" Its clip is no longer kept."),
  });

/** @param {Values} message */
const fields = (message) =>
  Object.entries(message)
    .map(([key, value]) => `${key}: ${typeof value === "string" ? value : JSON.stringify(value)}`)
    .join(", ");

/** @param {Transmission} one */
function facts(one) {
  const rows = [
    ["Began", moment(began(one))],
    ["Lasted", duration(one.duration_s) + (one.ended ? "" : " so far")],
    [
      "Frequency",
      `${(one.hops_hz ?? [one.frequency_hz]).map(megahertz).join(", ")} MHz, ${(one.bandwidth_hz / 1e3).toFixed(1)} kHz wide`,
    ],
    ["Bearing", `${angle(one.bearing_deg)} ${margin(one.sigma_deg)}`],
    ["Level", `${one.snr_db.toFixed(0)} dB above the noise`],
    ["Sender", one.identity],
    ["On its bearing", one.on_bearing.join(", ")],
    ["Signal", [MODULATIONS[one.modulation], ...measures(one)].filter(Boolean).join(", ")],
    ["Rhythm", one.period_s && `${duration(one.pulse_s)} every ${duration(one.period_s)}`],
    ["Notes", notes(one).join(", ")],
    ...one.decoded.map((message) => ["Decoded", fields(message)]),
  ];
  return rows.filter(([, text]) => text).flatMap(([title, text]) => [make("dt", {}, title), make("dd", {}, text)]);
}

/** @param {Transmission} one */
async function showMore(one) {
  const [since, until] = [began(one) - 1, began(one) + one.duration_s + 1].map((time) =>
    new Date(1000 * time).toISOString(),
  );
  /** @type {Past[]} */
  const [during, ever] = await Promise.all([
    get("api/history", { on: "", since, until, emitter: one.emitter, rows: 0 }),
    get("api/history", { on: "", emitter: one.emitter, rows: 0 }),
  ]);
  if (one !== shown) return;
  const clips = during.alerts.filter((alert) => alert.clip && alert.emitter === one.emitter);
  $("clips").replaceChildren(
    ...(clips.length ? clips.map((alert) => player(alert.clip)) : ["No alert kept a clip of it."]),
  );
  const first = Math.min(...ever.marks.map(([start]) => start));
  write(
    $("past-note"),
    ever.count ? `Heard ${ever.count === 1 ? "once," : `${ever.count} times since`} ${moment(first)}.` : "",
  );
  plot(
    "past",
    ever.marks.map(([start, end, , bearing]) => [(start + end) / 2, bearing]),
  );
}

/** @param {Transmission} one */
export function openTransmission(one) {
  shown = one;
  write($("opened-title"), called(one));
  $("facts").replaceChildren(...facts(one));
  $("clips").replaceChildren();
  write($("past-note"), "");
  name.set(one.name);
  form.say("");
  $("naming").hidden = !store.about.controls;
  $("all-of-it").setAttribute("href", `history?${new URLSearchParams({ on: "all", search: `#${one.emitter}` })}`);
  $dialog("opened").showModal();
  $("opened").scrollTop = 0;
  plot(
    "own",
    (one.bearings ?? [[one.duration_s / 2, one.bearing_deg]]).map(([after, bearing]) => [began(one) + after, bearing]),
  );
  plot("past", []);
  showMore(one).catch((problem) => write($("past-note"), problem.message));
}

/** @param {() => void} renamed */
export function setUpNaming(renamed) {
  form.onSubmit(async () => {
    const typed = form.read().name ?? "";
    await post("api/history/name", { emitter: shown.emitter, name: typed });
    write($("opened-title"), called({ ...shown, name: typed }));
    form.say("Saved.", "good");
    renamed();
  });
  $("opened").addEventListener("close", () => $("clips").replaceChildren());
}
