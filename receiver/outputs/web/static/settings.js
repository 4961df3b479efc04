// The settings page. Only what has been changed is sent, so the rest of the config stays as it is.

import { $, make } from "./draw.js";
import { GROUPS, LISTS } from "./fields.js";
import { adoptToken, askForToken, post, request } from "./link.js";

let readers = [], run = null;

const say = (text, kind = "") => Object.assign($("result"), { textContent: text, className: kind });

/** Adds a field, and returns a function that gives its key and value if they have changed. */
function addField(parent, [key, title, kind, placeholder = ""], value) {
  const input = make(kind.options ? "select" : "input", { name: key }), row = make("label", { className: kind.tick ? "tick" : "" });
  const shown = kind.tick ? Boolean(value) : value == null ? "" : kind.show(value), property = kind.tick ? "checked" : "value";
  if (kind.options) input.append(...[...new Set([...kind.options, shown])].map((option) => new Option(option)));
  else Object.assign(input, kind.tick ? { type: "checkbox" } : { placeholder });
  input[property] = shown;
  row.append(...(kind.tick ? [input, title] : [title, input]));
  parent.append(row);
  return () => {
    try {
      return input[property] === shown ? [] : [[key, kind.tick ? input.checked || null : input.value.trim() ? kind.read(input.value) : null]];
    } catch (error) {
      throw new Error(`${title}: ${error.message}`);
    }
  };
}

function addGroup(parent, title) {
  const group = parent.appendChild(make("fieldset"));
  if (title) group.append(make("legend", { textContent: title }));
  return group;
}

function addList(key, [title, action, fields], entries) {
  const group = addGroup($("groups"), title), rows = new Set(), more = make("button", { type: "button", textContent: action });
  const add = (entry) => {
    const box = addGroup(group), own = fields.map((field) => addField(box, field, entry[field[0]]));
    const read = () => ({ ...entry, ...Object.fromEntries(own.flatMap((one) => one())) });
    box.append(make("button", { type: "button", textContent: "Remove", onclick: () => rows.delete(read) && box.remove() }));
    group.append(more);
    rows.add(read);
  };
  more.onclick = () => add({});
  group.append(more);
  entries.forEach(add);
  return () => {
    const now = [...rows].map((read) => read());
    return JSON.stringify(now) === JSON.stringify(entries) ? [] : [[key, now]];
  };
}

async function load() {
  const reply = await request("api/settings");
  if (reply.status === 401) return askForToken().then(load);
  if (!reply.ok) return say(await reply.text(), "bad");
  const { settings, can_undo: canUndo } = await reply.json();
  run = (await (await request("page/about")).json()).run;
  $("groups").replaceChildren();
  readers = Object.entries(GROUPS).flatMap(([title, fields]) => {
    const present = fields.filter(([key]) => key in settings), group = present.length && addGroup($("groups"), title);
    return present.map((field) => addField(group, field, settings[field[0]]));
  });
  readers.push(...Object.entries(LISTS).map(([key, list]) => addList(key, list, settings[key])));
  $("undo").disabled = !canUndo;
}

async function restarted() {
  for (let tries = 0; tries < 240; tries++) {
    await new Promise((resolve) => setTimeout(resolve, 500));
    const [about, health] = await Promise.all(["page/about", "healthz"].map((path) => request(path).then((reply) => reply.json()).catch(() => null)));
    if (about && health && about.run !== run && health.state !== "starting" && (health.state !== "waiting" || tries > 20)) return health;
  }
  throw new Error("The station has not come back. Look at its log.");
}

async function apply(path, changes) {
  $("save").disabled = true;
  try {
    say("Applying…");
    const { restarting, remark } = await post(path, changes()), health = restarting ? await restarted() : { state: "running" };
    await load();
    say(`Done. ${remark} ${health.state === "running" ? "" : `The station says: ${health.reason}`}`.trim(), health.state === "running" ? "good" : "warn");
  } catch (error) {
    say(error.message, "bad");
  }
  $("save").disabled = false;
}

$("settings").onsubmit = (event) => {
  event.preventDefault();
  apply("api/settings", () => {
    const changes = readers.flatMap((read) => read());
    if (!changes.length) throw new Error("Nothing has been changed.");
    return Object.fromEntries(changes);
  });
};
$("undo").onclick = () => apply("api/settings/undo", () => ({}));
adoptToken();
load();
