// The settings page. Only what has been changed is sent, so the rest of the config stays as it is.

import { post } from "./api.js";
import { $, $input, button, confirmed, make, write } from "./dom.js";
import { groups, LISTS } from "./fields.js";
import { Form, same } from "./form.js";
import { readSettings, saveSettings, undoSettings } from "./saving.js";
import { startShell } from "./shell.js";
import { connect, store, subscribe } from "./store.js";
import { mishapWords, sentence } from "./words.js";

/** @typedef {{given: Values, fields: import("./form.js").Field[], box: HTMLElement}} Entry */

const form = new Form($("settings"), $("result"));
/** @type {Stored} */
let stored = null;
/** @type {import("./form.js").Field[]} */
let singles = [];
/** @type {Record<string, Entry[]>} */
let lists = {};
let edited = false;

/** @param {HTMLElement} parent @param {string} title */
const addGroup = (parent, title) => parent.appendChild(make("fieldset", {}, make("legend", {}, title)));

/** @param {Entry} entry */
const readEntry = ({ given, fields }) => ({ ...given, ...form.read(fields) });

/** Names the fields as the station does in a refusal. @param {string} key */
function renumber(key) {
  lists[key].forEach(({ fields }, index) => {
    for (const field of fields) field.input.name = `${key}[${index}].${field.spec.key}`;
  });
}

/** @param {Entry} entry @param {HTMLElement} result */
async function testRule(entry, result) {
  const index = stored.settings.alert.indexOf(entry.given);
  if (index < 0 || !same(readEntry(entry), entry.given)) return write(result, "Save this alert first.", "warn");
  write(result, "Sending…", "");
  try {
    /** @type {{failures: string[]}} */
    const { failures } = await post("api/alerts/test", { index, name: entry.given.name });
    const failure = failures.find(Boolean);
    if (failure) write(result, `The test was not delivered. ${sentence(failure)}`, "bad");
    else if (failures.length) write(result, "The test was delivered.", "good");
    else write(result, "This alert has no address to send to. It shows on the Live page and in the history.", "");
  } catch (problem) {
    write(result, problem.message, "bad");
  }
}

/** @param {string} key */
function addList(key) {
  const { title, more, fields } = LISTS[key];
  const group = addGroup($("groups"), title);
  const last = make(
    "div",
    { className: "whole buttons" },
    button(more, () => add({}).fields[0].input.focus()),
  );
  /** @param {Values} given */
  const add = (given) => {
    const box = make("fieldset");
    const entry = { given, box, fields: fields.map((spec) => form.add(box, spec, given[spec.key])) };
    const result = make("span", { role: "status" });
    const remove = button("Remove", () => {
      lists[key] = lists[key].filter((other) => other !== entry);
      box.remove();
      renumber(key);
      edited = true;
      form.say("It is removed when you save.");
    });
    const test = key === "alert" ? [button("Send a test", () => form.run(() => testRule(entry, result))), result] : [];
    box.append(make("div", { className: "whole buttons" }, remove, ...test));
    last.before(box);
    lists[key].push(entry);
    renumber(key);
    return entry;
  };
  lists[key] = [];
  group.append(last);
  if (key === "alert") group.append(make("p", { id: "mishaps", className: "whole warn lines" }));
  stored.settings[key].forEach(add);
}

async function load() {
  stored = await readSettings();
  $("groups").replaceChildren();
  [form.fields, lists, edited] = [[], {}, false];
  singles = Object.entries(groups(stored.radios)).flatMap(([title, specs]) => {
    const group = addGroup($("groups"), title);
    return specs
      .filter(({ key }) => key in stored.settings)
      .map((spec) => form.add(group, spec, stored.settings[spec.key]));
  });
  form.field("radio").input.querySelector("option").hidden = true;
  Object.keys(LISTS).forEach(addList);
  $input("undo").disabled = !stored.can_undo;
}

/** @param {Promise<import("./saving.js").Outcome>} change */
async function report(change) {
  form.say("Applying…");
  const { text, tone, kept } = await change;
  // What was refused stays on the page, to be mended.
  if (kept) await load().catch(() => {});
  form.say(text, tone);
}

const mayDiscard = async () => !edited || confirmed("This page has changes that are not saved.", "Discard them");

form.onSubmit(async () => {
  form.read();
  const entries = Object.entries(lists).map(([key, list]) => [key, list.map(readEntry)]);
  await report(saveSettings(stored, { ...form.read(singles), ...Object.fromEntries(entries) }));
});
$("undo").onclick = () => form.run(async () => (await mayDiscard()) && report(undoSettings(stored)));
$("reload").onclick = () => form.run(async () => (await mayDiscard()) && load());
$("settings").oninput = () => {
  edited = true;
};
addEventListener("beforeunload", (event) => edited && !form.busy && event.preventDefault());
subscribe(() => $("mishaps") && write($("mishaps"), store.picture.mishaps.map(mishapWords).join("\n")));
startShell("Settings");
connect(1);
form.run(load);
