
// This part keeps a page current, and sounds the alarm for an unseen alert or a lost hub.

const TICKER = new URL("ticker.js", document.currentScript.src);
const ALERTS_PERIOD_MS = 900;
const ANSWER_TIME_MS = 10000;
// An answer that is this late makes the page say so.
const OVERDUE_MS = 5000;
// A restart of the hub is over sooner, and should wake nobody.
const LOST_BEFORE_SOUND_MS = 10000;
const CHIME_PERIOD_MS = 4000;
const ALERT_NOTES_HZ = [880, 1175, 880, 1175];
const LOST_NOTES_HZ = [587, 440];

// Changes only what differs, so that focus, a selection and a press in progress survive.
function update(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  const sameShell = shown.cloneNode().isEqualNode(fresh.cloneNode());
  if (sameShell && shown.childNodes.length === fresh.childNodes.length) {
    const children = [...fresh.childNodes];
    [...shown.childNodes].forEach((child, index) => update(child, children[index]));
  } else if (sameShell && shown.hasAttribute?.("aria-live")) {
    // A screen reader announces what changes in a live region, but not a new region.
    shown.replaceChildren(...fresh.childNodes);
  } else {
    shown.replaceWith(fresh);
  }
}

function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
  element.hidden = !text;
}

// A part of the page that is fetched again and again.
class LivePart {
  answered = Date.now();
  asked = Date.now();
  isAsking = false;
  isLoggedOut = false;

  constructor(selector, url, periodMs) {
    Object.assign(this, { selector, url, periodMs });
  }

  isOverdue() {
    return Date.now() - this.answered > this.periodMs + OVERDUE_MS;
  }

  // Resolves to whether the part has changed.
  async refresh(isUrgent) {
    const sinceAsked = Math.abs(Date.now() - this.asked);
    if (this.isAsking || (!isUrgent && sinceAsked < this.periodMs)) return false;
    [this.isAsking, this.asked] = [true, Date.now()];
    try {
      const answer = await fetch(this.url, { signal: AbortSignal.timeout(ANSWER_TIME_MS) });
      this.isLoggedOut = answer.status === 401;
      if (!answer.ok) return false;
      const page = new DOMParser().parseFromString(await answer.text(), "text/html");
      const [shown, fresh] = [document, page].map((it) => it.querySelector(this.selector));
      const hasChanged = !shown.isEqualNode(fresh);
      update(shown, fresh);
      this.answered = Date.now();
      return hasChanged;
    } catch {
      return false; // It becomes overdue.
    } finally {
      this.isAsking = false;
    }
  }
}

// Browsers allow sound only after a tap or a key, so the button says when it is still blocked.
class Alarm {
  chimed = 0;

  constructor(button) {
    if (document.body.classList.contains("ward")) remember("sessionStorage", "ward", "yes");
    const isWatching = document.body.classList.contains("ward") || recall("sessionStorage", "ward");
    const choice = recall("localStorage", "sound");
    this.isWanted = choice ? choice === "on" : Boolean(isWatching);
    this.button = button;
    button.addEventListener("click", () => this.toggle());
    for (const gesture of ["click", "keydown"]) {
      document.addEventListener(gesture, ({ target }) => target === button || this.unblock());
    }
    this.open();
  }

  open() {
    if (this.isWanted && !this.audio) {
      this.audio = new AudioContext();
      this.audio.addEventListener("statechange", () => this.label());
    }
    this.label();
  }

  isOn() {
    return this.isWanted && this.audio.state === "running";
  }

  label() {
    const isBlocked = this.isWanted && !this.isOn();
    say(this.button, isBlocked ? "Tap for sound" : this.isWanted ? "Sound is on" : "Sound is off");
    this.button.classList.toggle("blocked", isBlocked);
  }

  async unblock() {
    this.open();
    if (this.isWanted) await this.audio.resume();
  }

  async toggle() {
    this.isWanted = !this.isOn();
    remember("localStorage", "sound", this.isWanted ? "on" : "off");
    await this.unblock();
    this.play([ALERT_NOTES_HZ[0]]); // So that the volume can be checked.
  }

  chime(notesHz) {
    if (!this.isOn() || Math.abs(Date.now() - this.chimed) < CHIME_PERIOD_MS) return;
    this.chimed = Date.now();
    this.play(notesHz);
  }

  play(notesHz) {
    if (!this.isOn()) return;
    notesHz.forEach((frequency, index) => {
      const start = this.audio.currentTime + 0.25 * index;
      const tone = new OscillatorNode(this.audio, { type: "triangle", frequency });
      const volume = new GainNode(this.audio, { gain: 0 });
      volume.gain.setTargetAtTime(0.8, start, 0.005).setTargetAtTime(0, start + 0.15, 0.02);
      tone.connect(volume).connect(this.audio.destination);
      tone.start(start);
      tone.stop(start + 0.25);
    });
  }
}

async function markSeen(form) {
  const signal = AbortSignal.timeout(ANSWER_TIME_MS);
  const answer = await fetch(form.action, { method: "POST", redirect: "manual", signal }).catch(() => null);
  if (answer?.type === "opaqueredirect") return "";
  const page = new DOMParser().parseFromString((await answer?.text()) ?? "", "text/html");
  const cause = page.querySelector("#cause")?.textContent ?? "Try again.";
  return `The alert was not marked as seen. ${cause}`;
}

// An old value must never pass for a live one: without an answer, the page fades and says so.
function keepCurrent(banner, periodMs) {
  const alerts = banner && new LivePart("#alerts", banner.dataset.url, ALERTS_PERIOD_MS);
  const main = periodMs && new LivePart("main", location.href, periodMs - 100);
  const alarm = banner && new Alarm(document.getElementById("sound"));
  const [stale, failed] = ["stale", "failed"].map((id) => document.getElementById(id));
  const title = document.title;
  let lostAt = null;

  function show() {
    const lost = [alerts, !document.hidden && main].find((part) => part && part.isOverdue());
    const time = lost && new Date(lost.answered).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
    const cause = lost?.isLoggedOut ? "You are logged out. Reload the page to log in." : "No answer from hypnod.";
    say(stale, lost ? `${cause} This page shows how things were on ${time}.` : "");
    lostAt = lost ? (lostAt ?? Date.now()) : null;
    // A screen that keeps watch must not turn into a silent login form.
    if (lost?.isLoggedOut && !alarm?.isWanted) location.reload();

    const unseen = document.querySelectorAll("#alerts .unseen").length;
    document.title = unseen ? `(${unseen}) ${title}` : title;
    if (!unseen) say(failed, "");
    if (lost && Date.now() - lostAt > LOST_BEFORE_SOUND_MS) alarm?.chime(LOST_NOTES_HZ);
    else if (unseen) alarm?.chime(ALERT_NOTES_HZ);
  }

  async function tick(isUrgent) {
    show();
    const isShown = main && !document.hidden;
    if (isShown) main.refresh(main.isOverdue());
    if (alerts && (await alerts.refresh(isUrgent)) && isShown) await main.refresh(true);
    show();
  }

  // The second half of a double tap would hit the next alert, which has just moved up.
  document.addEventListener("click", (event) => {
    if (event.detail > 1 && event.target.closest("#alerts button")) event.preventDefault();
  });
  document.addEventListener("submit", async (event) => {
    if (!event.target.closest("#alerts")) return;
    event.preventDefault();
    say(failed, await markSeen(event.target));
    tick(true);
  });
  document.addEventListener("visibilitychange", () => tick(true));
  const ticker = new Worker(TICKER);
  ticker.onmessage = () => tick(false);
  ticker.onerror = () => setInterval(() => tick(false), 500);
  show();
}

// A phone that has locked itself shows no alert. Browsers allow this only over HTTPS.
function keepScreenOn() {
  if (!document.hidden) navigator.wakeLock?.request("screen").catch(() => {});
}

document.addEventListener("DOMContentLoaded", () => {
  const banner = document.getElementById("alerts");
  const periodMs = 1000 * Number(document.body.dataset.refreshS ?? 0);
  if (banner || periodMs) keepCurrent(banner, periodMs);
  if (document.body.classList.contains("ward")) {
    keepScreenOn();
    document.addEventListener("visibilitychange", keepScreenOn);
  }
});
