// What a page knows of its station. It is asked for again and again, and views subscribe to it.

import { get } from "./api.js";
import { pause } from "./dom.js";

const SILENT_S = 4;

/** The page's own clock, in seconds. */
export const now = () => performance.now() / 1000;

export const store = {
  about: /** @type {About} */ ({ station: "Gonio" }),
  /** @type {Picture} */
  picture: {
    state: "connecting",
    reason: "",
    status: null,
    signals: [],
    map: { stations: [], fixes: [] },
    announced: [],
    alerts: [],
    mishaps: [],
  },
  /** When the picture came. */
  heard: 0,
};

/** Whether the picture is of the past. */
export const isStale = () => ["connecting", "disconnected", "silent"].includes(store.picture.state);

/** The signals, which go on growing older while the link is down. */
export function currentSignals() {
  const waited = store.picture.state === "disconnected" ? now() - store.heard : 0;
  return store.picture.signals.map((signal) => ({ ...signal, age_s: signal.age_s + waited }));
}

/** @typedef {(update: Update | null, restarted: boolean) => void} View */
/** @type {View[]} */
const views = [];

/** A view gets each update, or null when the link is down. @param {View} view */
export const subscribe = (view) => views.push(view);

/** Keeps the store fresh. `query` says what else the page wants. @param {number} period @param {() => Values} query */
export async function connect(period, query = () => ({})) {
  for (;;) {
    /** @type {Update | null} */
    let update = null;
    let restarted = false;
    try {
      const answer = await get("page/view", query(), SILENT_S);
      restarted = answer.run !== store.about.run;
      if (restarted) store.about = await get("page/about", {}, SILENT_S);
      update = answer;
      [store.picture, store.heard] = [update.picture, now()];
    } catch {
      store.picture = { ...store.picture, state: "disconnected", reason: "" };
    }
    for (const view of views) view(update, restarted && update !== null);
    await pause(update && !document.hidden ? period : 1);
  }
}
