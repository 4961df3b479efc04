// The connection to the station, which is made again whenever it is lost.

import { $ } from "./draw.js";

const RETRY_MS = 1000, SILENT_MS = 4000;

/** A token may come in the address, after #token=. It is taken out, and kept for this tab. */
function adoptToken() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token") ?? new URLSearchParams(location.search).get("token");
  if (!given) return;
  sessionStorage.token = given;
  window.history.replaceState(null, "", location.pathname);
}

export const token = () => sessionStorage.token ?? "";

export function request(path, body, secret = token()) {
  const headers = /^[ -~]+$/.test(secret) ? { Authorization: `Bearer ${secret}` } : {};
  if (body) return fetch(path, { method: "POST", headers, body: JSON.stringify(body) });
  return fetch(path, { headers, signal: AbortSignal.timeout(SILENT_MS) });
}

function askForToken() {
  $("login-result").textContent = token() ? "That token is wrong." : "";
  $("login").showModal();
  return new Promise((resolve) => {
    $("login").oncancel = (event) => event.preventDefault();
    $("login").onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.token = $("login-token").value;
      $("login").close();
      resolve();
    };
  });
}

/** Resolves when the connection closes or falls silent. */
function listen(take) {
  const url = new URL(`page/view?token=${encodeURIComponent(token())}`, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  return new Promise((resolve) => {
    const socket = new WebSocket(url);
    const end = () => {
      clearTimeout(timer);
      socket.onmessage = socket.onclose = null;
      socket.close();
      resolve();
    };
    let timer = setTimeout(end, SILENT_MS);
    socket.onclose = end;
    socket.onmessage = (event) => {
      clearTimeout(timer);
      timer = setTimeout(end, SILENT_MS);
      socket.send(take(JSON.parse(event.data)));
    };
  });
}

/** `take` gets each update, and returns the answer that asks for the next. */
export async function stayConnected(opened, take, lost) {
  addEventListener("hashchange", adoptToken);
  for (adoptToken(); ; ) {
    const about = await request("page/about").then((reply) => (reply.ok ? reply.json() : reply.status)).catch(() => 0);
    if (about === 401) {
      lost();
      await askForToken();
      continue;
    }
    if (typeof about === "object") {
      opened(about);
      await listen(take);
    }
    lost();
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}
