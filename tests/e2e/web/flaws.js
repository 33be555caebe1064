// Runs in a page, and returns what a reader would find wrong with it.
const flaws = [];
const width = document.documentElement.clientWidth;
if (document.documentElement.scrollWidth > width) flaws.push("it scrolls sideways");
if (/NaN|\binf\b|undefined|\bnull\b/.test(document.body.innerHTML)) flaws.push("a value is no number");
if (getComputedStyle(document.body).marginTop !== "0px") flaws.push("it has no style");
if (!document.body.innerText.includes("not a medical device")) flaws.push("it has no disclaimer");

for (const { name } of performance.getEntriesByType("resource")) {
  if (!name.startsWith(`${location.origin}/`)) flaws.push(`it loads ${name}`);
}

const labels = [...document.querySelectorAll(".plot text")]
  .map((label) => ({ text: label.textContent, box: label.getBoundingClientRect() }))
  .filter(({ box }) => box.width > 0);
const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top + 2 < b.bottom && b.top + 2 < a.bottom;
labels.forEach(({ text, box }, index) => {
  if (box.left < 0 || box.right > width) flaws.push(`the label ${text} is cut off`);
  const other = labels.slice(0, index).find((other) => overlap(box, other.box));
  if (other) flaws.push(`the labels ${text} and ${other.text} overlap`);
});

for (const bar of document.querySelectorAll(".plot rect")) {
  const [box, plot] = [bar.getBBox(), bar.closest(".plot").getBoundingClientRect()];
  const inside = box.x > -1 && box.y > -1 && box.x + box.width < plot.width + 1 && box.y + box.height < plot.height + 1;
  if (!inside) flaws.push(`a bar leaves its chart: ${bar.outerHTML}`);
}
return flaws;
