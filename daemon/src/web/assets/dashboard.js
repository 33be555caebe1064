// The pages are whole without a script. This part switches the theme, prints, and reads out the
// moment under the pointer.
"use strict";

const root = document.documentElement;

// A browser can have its storage switched off, and then even naming it throws.
function recall(storage, key) {
  try {
    return window[storage].getItem(key);
  } catch {
    return null;
  }
}

function remember(storage, key, value) {
  try {
    window[storage].setItem(key, value);
  } catch {
    // The choice then lasts as long as the page.
  }
}

function offerThemes(button) {
  const other = () => (root.dataset.theme === "light" ? "dark" : "light");
  const label = () => (button.textContent = other() === "light" ? "Light theme" : "Dark theme");
  button.addEventListener("click", () => {
    root.dataset.theme = other();
    label();
    remember("localStorage", "theme", root.dataset.theme);
  });
  label();
  button.hidden = false;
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
root.dataset.theme = recall("localStorage", "theme") ?? "dark";

document.addEventListener("DOMContentLoaded", () => {
  offerThemes(document.getElementById("theme"));
  for (const button of document.querySelectorAll("button.print")) {
    button.addEventListener("click", () => print());
    button.hidden = false;
  }
  document.addEventListener("pointermove", readOut);
  document.addEventListener("pointerdown", readOut);
});
