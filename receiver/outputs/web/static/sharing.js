// The phone as the station's GPS.

import { post } from "./api.js";
import { $ } from "./dom.js";
import { followPosition } from "./phone.js";
import { now, store, subscribe } from "./store.js";
import { isWalking } from "./walk.js";
import { duration } from "./words.js";

const NOTE_S = 15;
/** The station takes one phone at a time, and tells them apart by this. */
localStorage.device ??= String(Math.random());
/** @type {(() => void) | null} */
let stop = null;
let trouble = "";
let [hiddenAt, shownAt] = [0, 0];

export const isSharing = () => stop !== null;

/** What the owner should know about the position, if anything. */
export function sharingNotice() {
  const source = store.picture.status?.position_source;
  if (!isSharing()) return "";
  if (source && source !== "phone") return "The station has a position of its own, so the phone's is not used.";
  const away = shownAt > hiddenAt + 3 && now() < shownAt + NOTE_S;
  return (
    trouble ||
    (away ? `This page was hidden for ${duration(shownAt - hiddenAt)}, and the station had no position meanwhile.` : "")
  );
}

/** @param {PhoneFix} fix */
async function send(fix) {
  if (isWalking()) return; // On a walk the phone leaves the car.
  try {
    await post("api/position", { ...fix, device: localStorage.device }, 4);
    trouble = "";
  } catch (problem) {
    trouble = problem.message;
    if (problem.facts.code === "no_token") share(false);
  }
}

/** @param {boolean} on */
function share(on) {
  localStorage.sharePosition = on ? "on" : "off";
  $("share").ariaPressed = String(on);
  stop?.();
  trouble = "";
  /** @param {string} text */
  const fail = (text) => {
    trouble = text;
  };
  stop = on ? followPosition(send, fail) : null;
}

$("share").onclick = () => share(!isSharing());
document.addEventListener("visibilitychange", () => {
  if (document.hidden) hiddenAt = now();
  else if (hiddenAt) shownAt = now();
});
subscribe((_, restarted) => {
  if (!restarted) return;
  $("share").hidden = !store.about.moves || !store.about.controls;
  share(!$("share").hidden && localStorage.sharePosition === "on");
});
