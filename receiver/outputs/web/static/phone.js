// The phone's own position and screen.

const listeners = new Set();
let watch = null;

/** Calls `take` with each fix, and `fail` with a sentence. Returns a function that stops it. */
export function followPosition(take, fail) {
  const listener = { take, fail };
  if (!isSecureContext) fail("The browser gives its position only over HTTPS. Set tls = true in [web].");
  else {
    listeners.add(listener);
    watch ??= navigator.geolocation.watchPosition(
      ({ coords, timestamp }) => {
        const fix = {
          time_s: timestamp / 1000,
          latitude_deg: coords.latitude,
          longitude_deg: coords.longitude,
          speed_m_s: coords.speed >= 0 ? coords.speed : null,
          course_deg: coords.heading >= 0 ? coords.heading : null,
          accuracy_m: coords.accuracy,
        };
        listeners.forEach((one) => one.take(fix));
      },
      (error) => listeners.forEach((one) => one.fail(error.code === error.PERMISSION_DENIED ? "Allow this page to use the location." : "The phone has no position yet.")),
      { enableHighAccuracy: true, maximumAge: 0 },
    );
  }
  return () => {
    listeners.delete(listener);
    if (listeners.size || watch === null) return;
    navigator.geolocation.clearWatch(watch);
    watch = null;
  };
}

/** The browser lets go of the lock whenever the page is hidden. */
export function keepAwake() {
  const lock = () => document.hidden || navigator.wakeLock?.request("screen").catch(() => {});
  document.addEventListener("visibilitychange", lock);
  addEventListener("click", lock, { once: true });
  lock();
}
