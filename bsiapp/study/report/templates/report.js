"use strict";
// What both reports do: sort and save tables, save figures, print whole, and flicker.

const PRINTED_PX = 680; // the width of A4 within its margins; Letter is wider
const PNG_ZOOM = 4;
const all = selector => [...document.querySelectorAll(selector)];

function download(href, name, suffix) {
  const stem = `${document.querySelector("h1").textContent} ${name}`.replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 100);
  Object.assign(document.createElement("a"), {href, download: `${stem}.${suffix}`}).click();
}

function saveButton(words, onclick) {
  return Object.assign(document.createElement("button"), {type: "button", className: "save", textContent: words, onclick});
}

function csv(table) {
  // A spreadsheet would run text that starts as a formula does. A number is none.
  const cell = ({textContent: text}) => {
    const inert = /^[=+@-]/.test(text) && !/^[-+][\d.][\d.e+\-to() ]*$/.test(text) ? `'${text}` : text;
    return `"${inert.replaceAll('"', '""')}"`;
  };
  return "\ufeff" + [...table.rows].map(row => [...row.cells].map(cell).join() + "\r\n").join("");
}

function png(image) {
  const canvas = Object.assign(document.createElement("canvas"), {width: PNG_ZOOM * image.naturalWidth, height: PNG_ZOOM * image.naturalHeight});
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return canvas.toDataURL();
}

for (const box of all(".scroll")) {
  const save = () => download(URL.createObjectURL(new Blob([csv(box.firstChild)], {type: "text/csv"})), box.dataset.name, "csv");
  box.after(saveButton("Save table", save));
}

for (const figure of all("figure")) {
  const shown = () => figure.querySelector("img:not([hidden])"), caption = figure.querySelector("figcaption");
  const drawn = shown().src.startsWith("data:image/svg");
  caption.append(" ", saveButton(drawn ? "Save as SVG" : "Save picture", () => download(shown().src, shown().alt, drawn ? "svg" : "jpg")));
  if (drawn) caption.append(saveButton("Save as PNG", () => download(png(shown()), shown().alt, "png")));
}

const inOrder = new Intl.Collator("en", {numeric: true}).compare;
for (const header of all("th")) {
  const button = Object.assign(document.createElement("button"), {title: "Sort"});
  button.append(...header.childNodes);
  header.append(button);
  header.addEventListener("click", () => {
    const body = header.closest("table").tBodies[0], sign = header.ariaSort === "ascending" ? -1 : 1;
    const text = row => row.cells[header.cellIndex].textContent, empty = row => /^\u2013?$/.test(text(row));
    const compare = (a, b) => parseFloat(a) - parseFloat(b) || inOrder(a, b);
    const rows = [...body.rows].sort((a, b) => empty(a) - empty(b) || sign * compare(text(a), text(b)));
    for (const each of header.parentNode.cells) each.ariaSort = null;
    header.ariaSort = sign > 0 ? "ascending" : "descending";
    for (const row of rows) body.append(row);
  });
}

for (const link of all('a[href^="#"]')) link.addEventListener("click", () => { document.querySelector(link.hash).open = true; });

// Paper can't be unfolded or scrolled, so everything is opened, and a table that is too wide is made smaller.
let folded = [];
addEventListener("beforeprint", () => {
  folded = all("details:not([open])");
  for (const each of folded) each.open = true;
  document.body.className = "printing";
  const tables = all("table");
  for (const table of tables) table.style.cssText = "width: min-content";
  const widths = tables.map(table => table.offsetWidth);
  tables.forEach((table, n) => { table.style.cssText = `--fit: ${Math.min(1, 0.97 * PRINTED_PX / widths[n])}`; });
});
addEventListener("afterprint", () => {
  document.body.className = "";
  for (const each of folded) each.open = false;
});

for (const slide of all("#slide")) {
  const images = all("#visits img"), button = document.getElementById("flicker");
  let timer = null;
  const show = index => {
    images.forEach((image, n) => { image.hidden = n !== index; });
    slide.value = index;
    document.getElementById("shown").textContent = images[index].alt;
  };
  slide.addEventListener("input", () => show(Number(slide.value)));
  button.addEventListener("click", () => {
    timer = timer ? clearInterval(timer) : setInterval(() => show((Number(slide.value) + 1) % images.length), 450);
    button.textContent = timer ? "Stop" : "Flicker";
  });
}
