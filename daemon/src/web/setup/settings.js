// The forms work without this script. It fills in the time zone, looks for sensors, asks before
// something is removed, and keeps a slow form from being sent twice.
"use strict";

function note(text) {
  return Object.assign(document.createElement("p"), { className: "notice", textContent: text });
}

async function scan(list, button) {
  button.hidden = true;
  list.replaceChildren(note("Looking for sensors. This takes from ten seconds to a minute…"));
  try {
    const answer = await fetch(list.dataset.url, { method: "POST" });
    if (!answer.ok) throw new Error(answer.statusText);
    const found = new DOMParser().parseFromString(await answer.text(), "text/html");
    list.replaceChildren(...found.body.childNodes);
  } catch {
    list.replaceChildren(note("The search did not work. Try again, or enter the sensor by hand."));
  }
  button.hidden = false;
}

const zone = document.querySelector("input[name=timezone]");
if (zone && !zone.value) zone.value = Intl.DateTimeFormat().resolvedOptions().timeZone ?? "";

const found = document.getElementById("found");
if (found) {
  const button = document.getElementById("scan");
  button.addEventListener("click", () => scan(found, button));
  scan(found, button);
}

document.addEventListener("submit", (event) => {
  const question = event.submitter?.dataset.question;
  if (event.target.ariaBusy || (question && !confirm(question))) event.preventDefault();
  else event.target.ariaBusy = "true";
});

// Going back can bring a page up as it was left.
addEventListener("pageshow", () => document.querySelectorAll("form").forEach((form) => (form.ariaBusy = null)));
