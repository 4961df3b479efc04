// The phone's own position and screen.

/** @type {Set<{take: (fix: PhoneFix) => void, fail: (text: string) => void}>} */
const listeners = new Set();
/** @type {number | null} */
let watch = null;

/** @param {GeolocationPosition} position */
function take({ coords, timestamp }) {
  const fix = {
    time_s: timestamp / 1000,
    latitude_deg: coords.latitude,
    longitude_deg: coords.longitude,
    speed_m_s: coords.speed >= 0 ? coords.speed : null,
    course_deg: coords.heading >= 0 ? coords.heading : null,
    accuracy_m: coords.accuracy,
  };
  for (const listener of listeners) listener.take(fix);
}

/** @param {GeolocationPositionError} error */
function fail(error) {
  const refused = error.code === error.PERMISSION_DENIED;
  const text = refused
    ? "Allow this page to use the location, in the browser's settings for this site."
    : "The phone has no position yet.";
  for (const listener of listeners) listener.fail(text);
}

/** A watch that was refused stays dead, so a new one is made whenever the answer may have changed. */
function watchAgain() {
  if (watch !== null) navigator.geolocation.clearWatch(watch);
  watch = listeners.size
    ? navigator.geolocation.watchPosition(take, fail, { enableHighAccuracy: true, maximumAge: 0 })
    : null;
}
document.addEventListener("visibilitychange", () => document.hidden || watchAgain());
/** It is kept, since the browser stops telling of changes to one that is not. */
const permission = navigator.permissions?.query({ name: "geolocation" });
permission?.then(
  (status) => status.addEventListener("change", watchAgain),
  () => {},
);

/**
 * Calls `take` with each fix, and `fail` with a sentence. Returns a function that stops it.
 * @param {(fix: PhoneFix) => void} take @param {(text: string) => void} fail
 */
export function followPosition(take, fail) {
  const listener = { take, fail };
  if (isSecureContext) listeners.add(listener);
  else
    fail(
      "The browser gives its position only to an address that starts with https, and this station was set up without one.",
    );
  watchAgain();
  return () => listeners.delete(listener) && !listeners.size && watchAgain();
}

/** The browser lets go of the lock whenever the page is hidden. */
export function keepAwake() {
  const lock = () => document.hidden || navigator.wakeLock?.request("screen").catch(() => {});
  document.addEventListener("visibilitychange", lock);
  addEventListener("click", lock, { once: true });
  lock();
}
