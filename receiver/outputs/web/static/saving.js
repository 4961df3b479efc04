// The one way in which a page changes the station's settings. The answer is what came of it.

import { get, post } from "./api.js";
import { confirmed, pause } from "./dom.js";
import { same } from "./form.js";
import { isStale, now, store } from "./store.js";
import { sentence, stateWords } from "./words.js";

const RESTART_S = 180;
const SETTLE_S = 12;

/** @returns {Promise<Stored>} */
export const readSettings = () => get("api/settings");

/**
 * @typedef {{text: string, tone: Tone, kept: boolean}} Outcome
 * @param {string} path @param {Values} body @param {string} done
 * @returns {Promise<Outcome>}
 */
async function change(path, body, done) {
  const { run } = await get("page/about");
  const answer = await post(path, body).catch((problem) => {
    if (problem.facts.code === "unreachable") problem.message += " It may not have got this change.";
    throw problem;
  });
  const said = [done, answer.remark].filter(Boolean).join(" ");
  if (!answer.restarting) return { text: said, tone: "good", kept: true };
  for (let began = now(), back = 0; now() < began + RESTART_S; await pause(0.5)) {
    /** @type {Stored | null} */
    const stored = store.about.run === run ? null : await readSettings().catch(() => /** @type {null} */ (null));
    if (stored && stored.revision !== answer.revision) {
      const why = `The station could not start with this change, and took it back. ${sentence(stored.undone)}`;
      return {
        text: stored.undone ? why : "This was saved, and then changed again elsewhere.",
        tone: "bad",
        kept: false,
      };
    }
    if (!stored || isStale() || store.picture.state === "starting") continue;
    back ||= now();
    if (["running", "no_heading"].includes(store.picture.state)) return { text: said, tone: "good", kept: true };
    if (now() > back + SETTLE_S)
      return { text: `${said} ${stateWords(store.picture, store.about)[1]}`, tone: "warn", kept: true };
  }
  return {
    text: "This was saved, but the station has not come back. Switch it off and on again.",
    tone: "bad",
    kept: true,
  };
}

/**
 * Saves the values that differ from those read. The station refuses if they have changed meanwhile.
 * @param {Stored} stored @param {Values} values @returns {Promise<Outcome>}
 */
export async function saveSettings({ settings }, values) {
  const changes = Object.fromEntries(Object.entries(values).filter(([key, value]) => !same(value, settings[key])));
  const keys = Object.keys(changes);
  if (!keys.length) return { text: "Nothing has been changed.", tone: "", kept: true };
  if (changes["source.center_hz"] && settings["source.scan_hz"]?.length && !keys.includes("source.scan_hz")) {
    const sure = await confirmed("One centre ends the scan, and forgets its list.", "End the scan");
    if (!sure) return { text: "Nothing was saved. The scan goes on.", tone: "", kept: false };
  }
  // Either of these replaces the other.
  const tunes = ["source.center_hz", "source.scan_hz"];
  if (tunes.some((key) => keys.includes(key))) keys.push(...tunes);
  const was = Object.fromEntries(keys.map((key) => [key, settings[key] ?? null]));
  return change("api/settings", { ...changes, was }, "Saved.");
}

/** @param {Stored} stored */
export const undoSettings = ({ revision }) =>
  change(`api/settings/undo?revision=${revision}`, {}, "The last change is undone.");
