// Requests to the station, and the one prompt for its token.

import { button, make, saveFile } from "./dom.js";
import { PROBLEMS, sentence } from "./words.js";

/** A refusal. Pages act on its code, and show its message. */
export class Problem extends Error {
  /** @param {{code: string, field?: string, limit?: number, inclusive?: boolean, detail?: string}} facts @param {string} text */
  constructor(facts, text = "") {
    super(PROBLEMS[facts.code] ?? sentence(facts.detail ?? text.trim()));
    this.facts = facts;
  }
}

/** A token may come in the address. It is taken out, and kept in this browser. */
function adoptToken() {
  const address = new URL(location.href);
  const given = new URLSearchParams(address.hash.slice(1)).get("token") ?? address.searchParams.get("token");
  if (!given) return;
  localStorage.token = given;
  address.hash = "";
  address.searchParams.delete("token");
  history.replaceState(null, "", address);
}
addEventListener("hashchange", adoptToken);
adoptToken();

/** @returns {string} */
export const token = () => localStorage.token ?? "";

/** @type {Promise<string> | null} */
let asking = null;

/** Resolves with what was typed, or with nothing. @param {boolean} again @returns {Promise<string>} */
function askForToken(again) {
  const dialog = make("dialog", { id: "login" });
  const input = make("input", { id: "token", type: "password", autocomplete: "current-password", required: true });
  const form = make(
    "form",
    { method: "dialog" },
    make("h2", {}, "This needs the station's token"),
    make(
      "p",
      {},
      "It is in the address and the QR code that the station gave when it was set up. Paste the address, or scan the code again.",
    ),
    make(
      "label",
      { className: "field" },
      "Token",
      input,
      make("span", { className: "refusal" }, again ? "That token is wrong." : ""),
    ),
    make(
      "div",
      { className: "buttons" },
      button("Cancel", () => dialog.close()),
      make("button", { value: "yes" }, "Go on"),
    ),
  );
  dialog.append(form);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      asking = null;
      const pasted = input.value.includes("#token=") && new URLSearchParams(input.value.split("#")[1]).get("token");
      resolve(dialog.returnValue ? pasted || input.value : "");
    };
  });
}

/**
 * Resolves with the station's reply, or fails with a `Problem`. A token is kept once it has worked.
 * @param {string} path @param {RequestInit} options @param {number} patience Seconds, or 0 for no limit.
 */
export async function request(path, options = {}, patience = 0) {
  for (let secret = token(), typed = false; ; typed = true) {
    const headers = /^[ -~]+$/.test(secret) ? { Authorization: `Bearer ${secret}` } : {};
    const signal = patience ? AbortSignal.timeout(1000 * patience) : options.signal;
    const reply = await fetch(path, { ...options, headers, signal }).catch(() => {
      throw new Problem({ code: "unreachable" });
    });
    if (reply.status !== 401) {
      if (typed) localStorage.token = secret;
      if (reply.ok) return reply;
      const facts = JSON.parse(reply.headers.get("Gonio-Problem") ?? `{"code": "http_${reply.status}"}`);
      throw new Problem(facts, await reply.text());
    }
    asking ??= askForToken(typed);
    secret = await asking;
    if (!secret) throw new Problem({ code: "no_token" });
  }
}

/** @param {Response} reply */
const content = (reply) =>
  reply.json().catch(() => {
    throw new Problem({ code: "unreachable" });
  });

/** @param {string} path @param {Values} query */
export const get = (path, query = {}, patience = 60) =>
  request(`${path}?${new URLSearchParams(query)}`, {}, patience).then(content);

/** @param {string} path @param {object} body */
export const post = (path, body = {}, patience = 60) =>
  request(path, { method: "POST", body: JSON.stringify(body) }, patience).then(content);

/** @param {string} path @param {string} name */
export const download = async (path, name) => saveFile(await (await request(path)).blob(), name);
