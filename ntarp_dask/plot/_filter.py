"""The report's one script. It is constant, and reads the user's text from the page, as text."""

FILTER_SCRIPT = """
const list = document.getElementById("clusters"), filter = document.getElementById("filter");
const box = filter.querySelector("input"), count = filter.querySelector("output");
const plain = (text) => text.normalize("NFC").toLowerCase().replace(/\\s+/g, " ").trim();
const texts = new Map([...list.querySelectorAll(".item")].map((item) => [item, ""]));
for (const part of list.querySelectorAll("b, h3, li, code, th, td, h3 + p")) {
  const item = part.closest(".item");
  texts.set(item, texts.get(item) + plain(part.textContent) + "\\n");
}
const folds = [...list.querySelectorAll("details")];
let openBefore = null;

function apply() {
  const wanted = plain(box.value);
  openBefore ??= new Set(folds.filter((fold) => fold.open));
  const found = new Set(), holders = new Set();
  for (const [item, text] of texts) {
    if (!wanted || !text.includes(wanted)) continue;
    found.add(item);
    for (let up = item.parentElement; up !== list; up = up.parentElement) holders.add(up);
  }
  // A match keeps all that it holds, unless some of that matches too.
  const whole = new Set();
  for (const item of texts.keys()) {
    const isHeld = whole.has(item.parentElement.closest(".item"));
    if (isHeld || (found.has(item) && !holders.has(item))) whole.add(item);
    item.hidden = Boolean(wanted) && !whole.has(item) && !holders.has(item);
  }
  for (const fold of folds) fold.open = openBefore.has(fold) || holders.has(fold);
  count.textContent = wanted && `${found.size} of ${texts.size} match`;
  if (!wanted) openBefore = null;
}
box.addEventListener("input", apply);
filter.hidden = false;
"""
