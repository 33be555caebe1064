// The pages are whole without this script. It keeps them current, reads out the moment under
// the pointer, and switches the theme.
"use strict";

const ANSWER_TIME_MS = 10000;
const root = document.documentElement;

function storedTheme() {
  try {
    return localStorage.getItem("theme");
  } catch {
    return null; // Storage can be switched off.
  }
}

function offerThemes(button) {
  const other = () => (root.dataset.theme === "light" ? "dark" : "light");
  const label = () => (button.textContent = other() === "light" ? "Light theme" : "Dark theme");
  button.addEventListener("click", () => {
    root.dataset.theme = other();
    label();
    localStorage.setItem("theme", root.dataset.theme);
  });
  label();
  button.hidden = false;
}

// Changes only what differs, so that focus, a selection and a press in progress survive.
function update(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  const sameShell = shown.cloneNode().isEqualNode(fresh.cloneNode());
  if (sameShell && shown.childNodes.length === fresh.childNodes.length) {
    const children = [...fresh.childNodes];
    [...shown.childNodes].forEach((child, index) => update(child, children[index]));
  } else {
    shown.replaceWith(fresh);
  }
}

// An old value must never pass for a live one: without an answer, the page dims and says so.
function keepCurrent(periodMs) {
  const warning = document.getElementById("stale");
  let answered = new Date();
  let asking = false;

  function warn() {
    const time = answered.toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
    const text = `No answer from hypnod. This is how things were on ${time}.`;
    if (warning.textContent !== text) warning.textContent = text;
    warning.hidden = false;
  }

  async function refresh() {
    if (asking || document.hidden) return;
    asking = true;
    if (Date.now() - answered > periodMs + ANSWER_TIME_MS) warn();
    try {
      const answer = await fetch(location.href, { signal: AbortSignal.timeout(ANSWER_TIME_MS) });
      if (answer.status === 401) location.reload();
      if (!answer.ok) throw new Error(answer.statusText);
      const page = new DOMParser().parseFromString(await answer.text(), "text/html");
      update(document.querySelector("main"), page.querySelector("main"));
      answered = new Date();
      warning.hidden = true;
    } catch {
      warn();
    }
    asking = false;
  }

  setInterval(refresh, periodMs);
  document.addEventListener("visibilitychange", refresh);
}

function readOut(event) {
  document.querySelectorAll(".cursor, .readout").forEach((mark) => mark.remove());
  const panels = event.target.closest?.("[data-readout]");
  if (!panels) return;
  const plot = panels.querySelector(".plot").getBoundingClientRect();
  const lines = panels.dataset.readout.split("\n");
  const line = lines[Math.floor(((event.clientX - plot.left) / plot.width) * lines.length)];
  if (!line) return;
  const mark = (className) => Object.assign(document.createElement("div"), { className });
  const [cursor, readout] = [mark("cursor"), mark("readout")];
  cursor.style.left = `${event.clientX - panels.getBoundingClientRect().left}px`;
  readout.textContent = line;
  panels.append(cursor, readout);
}

// Before the first paint, so that the other theme never flashes.
root.dataset.theme = storedTheme() ?? "dark";

document.addEventListener("DOMContentLoaded", () => {
  offerThemes(document.getElementById("theme"));
  const seconds = Number(document.body.dataset.refreshS);
  if (seconds) keepCurrent(seconds * 1000);
  document.addEventListener("pointermove", readOut);
  document.addEventListener("pointerdown", readOut);
});
