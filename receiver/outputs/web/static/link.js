// The connection to the station, which is made again whenever it is lost.

import { $ } from "./draw.js";

const RETRY_MS = 1000, SILENT_MS = 4000;

/** A token may come in the address, after #token=. It is taken out, and kept for this tab. */
export function adoptToken() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token") ?? new URLSearchParams(location.search).get("token");
  if (!given) return;
  sessionStorage.token = given;
  window.history.replaceState(null, "", location.pathname);
}

export const token = () => sessionStorage.token ?? "";

export function request(path, body, secret = token(), patience = SILENT_MS) {
  const headers = /^[ -~]+$/.test(secret) ? { Authorization: `Bearer ${secret}` } : {};
  if (body) return fetch(path, { method: "POST", headers, body: JSON.stringify(body) });
  return fetch(path, { headers, signal: AbortSignal.timeout(patience) });
}

/** Resolves with the station's answer, or fails with its sentence. */
export async function post(path, body) {
  const reply = await request(path, body).catch(() => null);
  if (reply?.ok) return reply.json();
  throw new Error(reply ? (await reply.text()).trim() : "The station does not answer.");
}

export function save(content, name) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(content), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60e3);
}

export const download = async (path, name) => save(await (await request(path)).blob(), name);

const LOGIN = `<dialog id="login"><form>
  <h2>This station needs its token</h2>
  <label>Token <input id="login-token" type="password" autocomplete="current-password" required></label>
  <button>Open</button>
  <p id="login-result" role="status"></p>
</form></dialog>`;

export function askForToken() {
  if (!$("login")) document.body.insertAdjacentHTML("beforeend", LOGIN);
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
function listen(path, take) {
  const url = new URL(path, location.href);
  url.searchParams.set("token", token());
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
export async function stayConnected(opened, take, lost, path = "page/view") {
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
      await listen(path, take);
    }
    lost();
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}
