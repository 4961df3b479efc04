// The hunt view, for a phone in a cradle.

import { download, get, post, token } from "./api.js";
import { $, $dialog, confirmed, pause, write } from "./dom.js";
import { isOld, least, turn } from "./draw.js";
import { Form } from "./form.js";
import { describeMap, drawCar, drawHeat, drawHunt, setUpMap } from "./huntmap.js";
import { keepAwake } from "./phone.js";
import { isInBand, onChannel, setUpPicker, side } from "./picker.js";
import { isSharing, sharingNotice } from "./sharing.js";
import { navigation } from "./shell.js";
import { connect, currentSignals, isStale, now, store, subscribe } from "./store.js";
import { toward, where } from "./streets.js";
import { setUpWalk } from "./walk.js";
import { distance, duration, megahertz, motion, stateWords } from "./words.js";

/** @type {Hunt} */
const NOTHING = { fix: null, trail: [] };
const menu = new Form($("menu"), $("menu-result"));
let hunt = NOTHING;
let frequency = Number(localStorage.huntedHz) || null;
/** The car's last known place, and when that was. @type {{place: Place | null, at: number}} */
let car = { place: null, at: 0 };

/** @param {Fix} fix */
function navigationAddress(fix) {
  const place = where(fix)
    .map((degrees) => degrees.toFixed(6))
    .join(",");
  if (/Android/.test(navigator.userAgent)) return `geo:${place}?q=${place}`;
  if (/iPhone|iPad|Macintosh/.test(navigator.userAgent)) return `https://maps.apple.com/?daddr=${place}`;
  return `https://www.openstreetmap.org/directions?to=${place}`;
}

/** Which way to go, as a passenger would say it. @param {number} bearing @param {number | null} nose */
function way(bearing, nose) {
  if (nose == null)
    return `to the ${["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"][Math.round(bearing / 45) % 8]}`;
  const off = turn(bearing - nose);
  const hand = off < 0 ? "left" : "right";
  return ["straight ahead", `ahead ${hand}`, `to the ${hand}`, `behind, ${hand}`, "behind you"][
    Math.round(Math.abs(off) / 45)
  ];
}

/** Notes where the car is, and returns the bearing of its nose. @param {Signal[]} signals */
function followCar(signals) {
  const status = isStale() ? null : store.picture.status;
  // A bearing's own pose is newer than the status, which comes once a second.
  const newest = least(
    signals.filter((one) => one.age_s < 1 && !one.withheld && one.latitude_deg != null),
    (one) => one.age_s,
  );
  const placed = newest ?? (status?.latitude_deg == null ? null : status);
  if (placed) car = { place: where(placed), at: now() };
  const heading = newest ? newest.bearing_deg + newest.azimuth_deg : status?.heading_deg;
  return heading == null || !store.about.moves ? null : heading - store.about.mounting_deg;
}

/** @param {Signal | null} signal @param {Fix | null} fix @param {number | null} nose @param {number} up */
function drawReadout(signal, fix, nose, up) {
  const [bearing, range] = fix && car.place ? toward(car.place, where(fix)) : [signal?.smoothed_deg, null];
  const arrow = range == null && signal?.withheld ? signal.smoothed_deg : bearing - (nose ?? up);
  const lost = range != null && now() > car.at + 3;
  const dead = isStale() || lost;
  $("bottom").classList.toggle("dead", dead);
  $("arrow").style.visibility = Number.isFinite(arrow) && !dead ? "visible" : "hidden";
  $("arrow").style.transform = `rotate(${arrow || 0}deg)`;
  const direction = signal && (signal.withheld ? side(signal.smoothed_deg) : `${Math.round(signal.smoothed_deg)}°`);
  write($("range"), range != null ? distance(range) : (direction ?? "–"));
  const unplaced = hunt.fix
    ? store.about.moves
      ? "drive across its bearing to find the distance"
      : "one station gives no distance"
    : "no bearing yet";
  const parts =
    dead && store.heard
      ? [
          `Not live: ${isStale() ? "no word from the station" : "no position"} for ${duration(Math.max(now() - (isStale() ? store.heard : car.at), 1))}`,
        ]
      : [
          range != null && (range < fix.semi_major_m ? "you are inside the ring" : way(bearing, nose)),
          fix ? `± ${distance(fix.semi_major_m)}`.replaceAll(" ", "\u00a0") : frequency && unplaced,
          fix && motion(fix),
          fix?.flags.includes("range_assumes_standing") && "if it stands still; a straight drive cannot tell",
          fix?.second && `${Math.round(100 * fix.second.probability)} % that it is at the dashed ring`,
          range == null && signal?.withheld && "the arrow is from the nose",
        ];
  write($("detail"), parts.filter(Boolean).join(" · "));
  const { advice } = hunt;
  const why = advice?.code === "close_in" ? "Its place is known. Close in" : "To learn the most, drive";
  write($("advice"), advice && !dead ? `${why}: ${way(advice.bearing_deg, nose)}.` : "");
  $("navigate").hidden = !fix;
  if (fix) $("navigate").setAttribute("href", navigationAddress(fix));
}

function draw() {
  const signals = currentSignals();
  const fix = hunt.fix?.latitude_deg == null ? null : hunt.fix;
  const signal = frequency
    ? least(
        signals.filter((one) => !isOld(one) && onChannel(one, frequency)),
        (one) => one.age_s,
      )
    : null;
  const nose = followCar(signals);
  drawReadout(signal, fix, nose, drawCar(car.place, nose, signal, fix));
  const level = signal
    ? [`${Math.round(signal.snr_db)} dB`, signal.name || signal.identity || signal.channel]
    : [isStale() ? "" : "silent"];
  write($("pick"), frequency ? [`${megahertz(frequency)} MHz`, ...level].filter(Boolean).join(" · ") : "Pick a signal");
  const waiting = store.picture.state === "no_heading" && isSharing();
  const notices = [
    !isStale() && sharingNotice(),
    waiting ? "Drive a little, so that the station learns where north is." : stateWords(store.picture, store.about)[1],
    signal?.flags.includes("clipped") && "The signal overloads the radio. Lower the gain, under Settings.",
    frequency && !isInBand(frequency) && "The radio is not tuned to this frequency now. Tune it under Settings.",
  ];
  write($("notice"), notices.find(Boolean) || "");
  $("notice").hidden = !$("notice").textContent;
}

/** @param {number} hertz */
function choose(hertz) {
  [localStorage.huntedHz, frequency, hunt] = [hertz, hertz, NOTHING];
  drawHunt(hunt);
  drawHeat(null);
  draw();
}

async function follow() {
  for (let round = 0; ; round++, await pause(1)) {
    const asked = frequency;
    if (!asked || isStale() || document.hidden) continue;
    try {
      const answer = await get("api/hunt", { frequency_hz: asked }, 10);
      if (asked !== frequency) continue;
      hunt = answer;
      drawHunt(hunt);
      if (round % 2) await drawHeat(frequency);
    } catch {
      // The notice already says that the station does not answer.
    }
  }
}

/** @param {() => Promise<unknown>} work */
const withHunt = (work) => menu.run(async () => (frequency ? work() : menu.say("Pick a signal first.", "warn")));

for (const form of ["geojson", "kml", "gpx"]) {
  $(`export-${form}`).onclick = () =>
    withHunt(() => download(`api/hunt.${form}?frequency_hz=${frequency}`, `hunt.${form}`));
}
$("open-menu").onclick = () => {
  menu.say("");
  $dialog("menu").showModal();
};
$("reset").onclick = () =>
  withHunt(async () => {
    if (!(await confirmed("This forgets the trail and the best place.", "Forget them"))) return;
    await post("api/hunt/reset", { frequency_hz: frequency });
    $dialog("menu").close();
    choose(frequency);
  });
$("navigate").onclick = async (event) => {
  if (!isSharing()) return;
  event.preventDefault();
  const question =
    "While another app is in front, this phone stops giving the station its position, and the hunt stands still. The arrow here leads to the same place.";
  if (await confirmed(question, "Open it anyway")) open($("navigate").getAttribute("href"));
};
subscribe((_, restarted) => {
  if (restarted) {
    const { controls, named_url: lasting } = store.about;
    describeMap(store.about);
    $("reset").hidden = $("open-walk").hidden = !controls;
    $("lasting").hidden = !lasting || location.href.startsWith(lasting);
    $("lasting").setAttribute("href", `${lasting}hunt#${new URLSearchParams({ token: token() })}`);
  }
  draw();
});
$("menu-pages").append(navigation("Hunt"));
setUpMap(draw);
setUpPicker(choose);
setUpWalk(() => frequency);
if (location.hash === "#walk") {
  history.replaceState(null, "", location.pathname + location.search);
  $("open-walk").click();
}
keepAwake();
follow();
connect(0.25);
