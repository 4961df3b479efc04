// The set-up page. What is typed is kept over a reload, and never overwritten.

import { get, post, request } from "./api.js";
import { $, $input, make, pause, write } from "./dom.js";
import { isOld, least } from "./draw.js";
import { optional, required } from "./fields.js";
import { Form } from "./form.js";
import { followPosition } from "./phone.js";
import { drawArray } from "./setuparray.js";
import { heading } from "./shell.js";
import { connect, isStale, store, subscribe } from "./store.js";
import { CENTIMETRES, DEGREES, MHZ, PLACE, TEXT, tick } from "./units.js";
import { angle, margin, megahertz, radioAdvice, sentence, stateWords } from "./words.js";

/** @type {Record<string, string>} */
const SUBJECTS = {
  config: "Settings",
  devices: "Radio",
  source: "Radio",
  rate: "Samples",
  channels: "Antennas",
  alignment: "Matching",
};
/** @type {Record<string, Tone>} */
const TONES = { ok: "good", warn: "warn", FAIL: "bad" };
/** The fields, by the settings that the station makes of them. @type {Record<string, string>} */
const SETTINGS = {
  array: "size_m",
  source: "frequency_hz",
  "station.name": "name",
  "station.heading_deg": "heading_deg",
  station: "place",
};

const form = new Form($("answers"), $("result"));
const frequency = form.add($("band"), required("frequency_hz", "Frequency of interest, MHz", MHZ), 433.92e6);
const size = form.add($("band"), required("size_m", "Radius as built, cm", CENTIMETRES));
const name = form.add($("site"), required("name", "The station's name", TEXT), "roof");
const mobile = form.add($("site"), optional("mobile", "It is on a car", tick()), false);
const turned = form.add($("site"), required("heading_deg", "", DEGREES), 0);
const place = form.add($("site"), optional("place", "Latitude, longitude", PLACE, "48.137, 11.575"));
const handheld = form.add($("handheld"), optional("handheld", "Its frequency, MHz", MHZ, "As above"));
const bearing = form.add($("handheld"), optional("bearing", "Its compass bearing from here, degrees", DEGREES));
/** @type {Values} */
const typed = JSON.parse(sessionStorage.setup ?? "{}");
/** @type {import("./setuparray.js").Plan | null} */
let plan = null;
let asked = 0;

const preset = () => /** @type {HTMLInputElement} */ (document.querySelector("[name=radio]:checked"))?.value;

function draw() {
  const car = mobile.input.checked;
  write(turned.title, car ? "Degrees from the nose to the arrow" : "Compass bearing of the arrow, from true north");
  place.element.hidden = $("here").hidden = car;
  if (!plan) return;
  write(size.title, `${plan.ring ? "Radius" : "Spacing"} as built, cm`);
  try {
    drawArray(plan, size.read(), car);
  } catch {
    drawArray(plan, plan.size_m, car);
  }
}

async function planArray() {
  const own = ++asked;
  try {
    const answer = await get("setup/plan", { preset: preset(), frequency_hz: frequency.read() });
    if (own !== asked) return;
    plan = answer;
    if (!size.touched) size.set(plan.size_m);
    draw();
  } catch (error) {
    frequency.refuse(error.message);
  }
}

async function findRadios() {
  /** @type {Radio[]} */
  const radios = await get("setup/radios").catch((problem) => {
    if (problem.facts.code === "http_404") location.assign("./"); // The station is set up, and has taken this port over.
    throw problem;
  });
  const rows = radios.map(({ preset: value, name: words, evidence }) => {
    const input = make("input", {
      type: "radio",
      name: "radio",
      value,
      checked: value === (typed.radio ?? radios[0].preset),
      onchange: planArray,
    });
    return make(
      "label",
      { className: "field tick" },
      input,
      make("span", {}, `${words} `, make("small", { className: "good" }, evidence)),
    );
  });
  $("radios").replaceChildren(...rows);
  $("no-radio").hidden = radios.some((radio) => radio.evidence);
  await planArray();
}

async function save() {
  const { place: position, ...answers } = form.read([frequency, size, name, mobile, turned, place]);
  if (position && !(Math.abs(position[0]) <= 90 && Math.abs(position[1]) <= 180))
    form.refuse("place", "A latitude is at most 90°, and a longitude 180°.");
  await post("setup/config", {
    ...answers,
    preset: preset(),
    latitude_deg: position?.[0],
    longitude_deg: position?.[1],
  }).catch((problem) => {
    const key = problem.facts.field ?? "";
    problem.facts.field = SETTINGS[key] ?? SETTINGS[key.split(".")[0]] ?? key;
    throw problem;
  });
}

/** @param {string[]} finding */
function report([verdict, subject, text]) {
  const line = make("div", { className: TONES[verdict] ?? "" });
  if (verdict === "FAIL" && ["devices", "source", "driver"].includes(subject)) {
    line.append(radioAdvice(preset()), make("details", {}, make("summary", {}, "Details"), text));
  } else {
    line.append(subject ? `${SUBJECTS[subject] ?? sentence(subject).slice(0, -1)}: ${text}` : text);
  }
  $("findings").append(line);
}

async function check() {
  const heard = form.read([handheld, bearing]);
  await save();
  $("findings").replaceChildren();
  $input("start").disabled = true;
  form.say("Saved. Checking; a radio can take a minute.");
  const body = JSON.stringify({ frequency_hz: heard.handheld ?? frequency.read(), bearing_deg: heard.bearing });
  const reply = await request("setup/check", { method: "POST", body });
  const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", piece = await reader.read(); !piece.done; piece = await reader.read()) {
    const lines = (rest + piece.value).split("\n");
    rest = lines.pop();
    for (const line of lines) report(JSON.parse(line));
  }
  const failed = $("findings").querySelector(".bad");
  form.say(
    failed ? "The check found a fault. Mend it and check again, or start anyway." : "The check is passed.",
    failed ? "bad" : "good",
  );
  $input("start").disabled = false;
}

function showFirstBearing() {
  const { state, signals } = store.picture;
  if (isStale()) return;
  const wanted = frequency.read();
  const signal = least(
    signals.filter((one) => !isOld(one) && !one.withheld),
    (one) => Math.abs(one.frequency_hz - wanted),
  );
  $("dashboard").hidden = false;
  if (state === "no_heading") Object.assign($("dashboard"), { href: "hunt", textContent: "Open the hunt view" });
  const waiting = state === "running" ? "Listening. Key the handheld." : stateWords(store.picture, store.about)[1];
  write(
    $("first"),
    signal
      ? `${megahertz(signal.frequency_hz)} MHz comes from ${angle(signal.smoothed_deg)} ${margin(signal.sigma_deg)}.`
      : waiting,
  );
}

async function start() {
  await save();
  await post("setup/finish");
  sessionStorage.removeItem("setup");
  for (const group of $("answers").querySelectorAll("fieldset")) group.disabled = true;
  write($("first"), "Starting…");
  subscribe(showFirstBearing);
  await pause(1);
  connect(0.7);
}

for (const field of form.fields.filter(({ spec }) => spec.key in typed)) {
  Object.assign(field.input, { [field.ticks ? "checked" : "value"]: typed[field.spec.key] });
  field.touched = true;
}
$("answers").oninput = (event) => {
  const input = /** @type {HTMLInputElement} */ (event.target);
  typed[input.name] = input.type === "checkbox" ? input.checked : input.value;
  sessionStorage.setup = JSON.stringify(typed);
  draw();
};
frequency.input.onchange = planArray;
form.onSubmit(check);
$("look").onclick = () => form.run(findRadios);
$("start").onclick = () => form.run(start);
$("here").onclick = () => {
  const stop = followPosition(
    (fix) => {
      place.set([fix.latitude_deg, fix.longitude_deg].map((degrees) => +degrees.toFixed(6)));
      place.input.dispatchEvent(new Event("input", { bubbles: true }));
      stop();
    },
    (text) => place.refuse(text),
  );
};
addEventListener("resize", draw);
document.body.prepend(make("header", {}, heading("Set-up")));
draw();
form.run(findRadios);
