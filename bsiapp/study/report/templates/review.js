// The page. The study's text only ever enters it as textContent.

const FLICKER_MS = 450;
// A letter alone is always text. On a Mac, so is a letter with Alt.
const MODIFIER = navigator.platform.startsWith("Mac") ? "Control" : "Alt";
const ARROWS = {ArrowUp: "\u2191", ArrowDown: "\u2193", ArrowLeft: "\u2190", ArrowRight: "\u2192"};
const byId = id => document.getElementById(id);
const study = JSON.parse(byId("study").textContent), people = study.participants;
const figures = [...document.querySelectorAll("figure")], controls = [...document.querySelectorAll("[data-action]")];
let unstored = false, unsaved = false, results = null;
const ratings = new Ratings(study.code, study.listed, () => { unstored = true; });
const everyVisit = people.flatMap((person, p) => Object.keys(person.visits).map((visit, v) => ({person, visit, p, v})));
const visitsByKey = new Map(everyVisit.map(each => [Ratings.key(rowOf(each)), each]));
const view = {place: 0, slices: 0, flickering: true, frame: 0};
const current = () => everyVisit[view.place];
const revealed = person => (byId("reveal")?.checked && results?.[person.code]) || undefined;
const nameOf = (person, visit) => revealed(person)?.sessions?.[visit] || visit;
const picturesOf = (person, visit, kind) => person.pictures[visit]?.[kind] || [];

function rowOf({person, visit}) {
  return {participant_id: person.code, session_id: visit, checksum: person.visits[visit]};
}

// A rating is of the scans that were seen. It lapses when they are replaced.
function isOutdated(row) {
  const shown = visitsByKey.get(Ratings.key(row));
  return Boolean(shown && row.checksum !== rowOf(shown).checksum);
}

// It may have a reason, and no rating yet.
function ownRow(each) {
  const row = ratings.get(rowOf(each));
  return row && !isOutdated(row) ? row : {...rowOf(each), review_rating: "", reason: ""};
}

const isRated = each => Boolean(ownRow(each).review_rating);

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), {textContent: text, className});
}

function say(text = "") {
  const warning = "This browser can't keep the ratings, so save them before you close it.";
  byId("message").textContent = [text, unstored && warning].filter(Boolean).join(" ");
  byId("message").hidden = !byId("message").textContent;
}

// Pictures are made anew, or the last participant's would show until the next one's had loaded.
function fill(id, pictures, caption) {
  const images = pictures.filter(([files]) => files.length).map(([files, alt]) => {
    const image = Object.assign(new Image(), {src: `${study.folder}/${files[view.slices % files.length]}`, alt});
    image.onerror = () => image.isConnected && say("A picture can't be read. Keep this page in its folder.");
    return image;
  });
  byId(id).firstElementChild.replaceChildren(...images);
  byId(id).lastElementChild.textContent = images.length ? caption : "";
}

function showPictures() {
  const {person, visit} = current(), name = nameOf(person, visit), own = kind => picturesOf(person, visit, kind);
  const aligned = Object.keys(person.visits).filter(each => picturesOf(person, each, "aligned").length);
  const place = aligned.indexOf(visit), other = aligned[place - 1] || aligned[place + 1];
  if (place < 0) {
    fill("flicker", [[own("scan"), name]], "");
    byId("flicker").lastElementChild.textContent = own("scan").length
      ? `${name} was not measured, and is shown as it lies. Accepting it can't bring it back.`
      : `There is no picture of ${name}.`;
  } else {
    fill("flicker", [visit, other].filter(Boolean).map(each => [picturesOf(person, each, "aligned"), nameOf(person, each)]), name);
  }
  const against = aligned.length > 2 ? "the median of all visits" : nameOf(person, other);
  if (own("difference").length || place < 0) fill("difference", [[own("difference"), "The difference"]], `${name} minus ${against}.`);
  else fill("difference", [[picturesOf(person, "", "difference"), "The difference"]], "The difference of two visits.");
  fill("outlines", [[picturesOf(person, "", "outlines"), "The outlines"]], "The regions, on the median of the visits.");
  view.frame = 0;
  showFrame();
}

function showFrame() {
  const images = [...byId("flicker").querySelectorAll("img")];
  if (images.length < 2) return;
  images.forEach((image, n) => image.classList.toggle("behind", n !== view.frame));
  const [own, other] = images.map(image => image.alt);
  byId("flicker").lastElementChild.textContent = `Showing ${images[view.frame].alt}. Rating ${own}, against ${other}. Only atrophy should move.`;
}

function showRatings() {
  const {person, v} = current(), first = view.place - v;
  byId("visits").replaceChildren(...Object.keys(person.visits).map((visit, n) => {
    const row = ownRow({person, visit}), lapsed = ratings.get(row)?.review_rating;
    const verdict = row.review_rating || (lapsed ? "its scan has changed: rate it again" : "unrated");
    const flag = person.faults.some(fault => fault.visits.includes(visit)) ? " (flagged)" : "";
    const button = element("button", `${nameOf(person, visit)}${flag} \u2013 ${verdict}${row.reason && `: ${row.reason}`}`, row.review_rating);
    button.ariaCurrent = n === v;
    button.onclick = () => go(first + n);
    return button;
  }));
  const rated = everyVisit.filter(isRated).length, others = ratings.all().filter(row => !visitsByKey.has(Ratings.key(row))).length;
  byId("progress").textContent = `${current().p + 1} of ${people.length}. Visits rated: ${rated} of ${everyVisit.length}.`;
  byId("elsewhere").textContent = others ? `The file will also keep the ratings of visits that are not on this page: ${others}.` : "";
}

function showWho() {
  const {person, p} = current(), own = revealed(person);
  byId("participant").textContent = own?.label || person.code;
  byId("jump").selectedIndex = p;
  byId("findings").replaceChildren(...person.faults.map(({title, level, visits}) => {
    const where = visits.map(visit => nameOf(person, visit)).join(", ");
    return element("p", `${level === "fail" ? "Failed" : "Warning"}: ${title}${where && ` (${where})`}.`, `box ${level}`);
  }));
  byId("results").hidden = !own;
  byId("results").replaceChildren();
  if (!own) return;
  const link = Object.assign(element("a", "The participant's report"), {href: own.report});
  byId("results").append(element("b", `Group: ${own.group}`), ...own.lines.map(line => element("p", line)), link);
}

function listPeople() {
  byId("jump").replaceChildren(...people.map(person => new Option(revealed(person)?.label || person.code)));
  go(view.place);
}

// The script of results calls this.
function showResults(loaded) {
  results = loaded;
  listPeople();
}

function go(place) {
  view.place = Math.max(0, Math.min(place, everyVisit.length - 1));
  document.activeElement?.blur();
  byId("reason").value = ownRow(current()).reason;
  showWho();
  showPictures();
  showRatings();
  const list = byId("visits");
  list.scrollTop = list.children[current().v].offsetTop - list.offsetTop - list.clientHeight / 2;
  say();
}

function goToPerson(p) {
  if (people[p]) go(everyVisit.findIndex(each => each.p === p));
}

function goToUnrated(from) {
  const place = [from, 0].map(start => everyVisit.findIndex((each, n) => n >= start && !isRated(each))).find(n => n >= 0);
  go(place ?? view.place);
  if (place === undefined) say("Every visit is rated. Save the ratings.");
}

function advance() {
  if (view.place + 1 < everyVisit.length) go(view.place + 1);
  else goToUnrated(0);
}

function change(rows, run) {
  ratings.change(rows, view.place, run);
  unsaved = true;
}

function rate(rating) {
  change([{...ownRow(current()), review_rating: rating}]);
  if (rating === "accept") return advance();
  go(view.place);
  byId("reason").focus();
}

function clear(rows) {
  change(rows.map(row => ({...row, review_rating: "", reason: ""})));
  go(view.place);
}

function undo() {
  const place = ratings.undo();
  go(place ?? view.place);
  say(place === undefined ? "There is nothing to undo." : "Undone.");
}

function enlarge(figure) {
  figures.forEach(each => each.classList.toggle("large", each === figure));
}

const ACTIONS = {
  accept: () => rate("accept"),
  unsure: () => rate("unsure"),
  reject: () => rate("reject"),
  clear: () => clear([ownRow(current())]),
  undo,
  unrated: () => goToUnrated(view.place + 1),
  flicker: () => { view.flickering = !view.flickering; view.frame = 0; showFrame(); },
  slices: () => { view.slices += 1; showPictures(); },
  enlarge: () => enlarge(figures[(figures.findIndex(each => each.classList.contains("large")) + 1) % figures.length]),
  nextVisit: () => go(view.place + 1),
  previousVisit: () => go(view.place - 1),
  nextPerson: () => goToPerson(current().p + 1),
  previousPerson: () => goToPerson(current().p - 1),
};

function onKey(event) {
  const key = event.key || "", typing = event.target === byId("reason");
  const held = ["Alt", "Control", "Meta"].filter(name => event.getModifierState(name)).join();
  const commands = key in ARROWS ? !held && !typing && event.target !== byId("jump") : held === MODIFIER;
  const control = commands && controls.find(each => each.dataset.key.toLowerCase() === key.toLowerCase());
  if (control) {
    event.preventDefault();
    // A key that is held down must not rate scans that nobody saw.
    if (!event.repeat || key in ARROWS) ACTIONS[control.dataset.action]();
  } else if (typing && key === "Enter" && !event.isComposing) {
    if (isRated(current())) advance();
    else say("The reason is kept. Now choose Accept, Unsure or Reject.");
  } else if (typing && key === "Escape") {
    event.target.blur();
  } else if (!typing && !held && /^\S$/u.test(key)) {
    byId("reason").focus();
    byId("reason").selectionStart = byId("reason").value.length;
  }
}

function download(text, name) {
  const href = URL.createObjectURL(new Blob([text], {type: "text/tab-separated-values"}));
  Object.assign(element("a", ""), {href, download: name}).click();
}

function save() {
  download(tableText(ratings.all().filter(row => !isOutdated(row)).map(row => ({...row, study: study.code}))), "ratings.tsv");
  unsaved = false;
  const drafts = everyVisit.filter(each => !isRated(each) && ownRow(each).reason).length;
  if (drafts) say(`Reasons that have no rating yet are not in the file: ${drafts}.`);
}

async function load(file) {
  let rows;
  try {
    rows = tableRows(new Uint8Array(await file.arrayBuffer()));
    if (rows.some(row => !row.study)) throw new Error("it names no study. Give it to bsiapp as --exclude, which puts its ratings on this page.");
    if (rows.some(row => row.study !== study.code)) throw new Error("it is of another study.");
  } catch (error) {
    return say(`${file.name} was not loaded: ${error.message}`);
  }
  // A rating of scans that were replaced since must not push out one of the new scans.
  const outdated = rows.filter(isOutdated), fresh = [], clashes = [];
  for (const row of rows.filter(row => !isOutdated(row))) {
    const stored = ratings.get(row), own = stored && !isOutdated(stored) ? stored : {};
    const merged = {...row, reason: row.reason || own.reason || ""};
    const differs = name => own[name] && own[name].trim() !== merged[name].trim();
    (differs("review_rating") || differs("reason") ? clashes : fresh).push(merged);
  }
  const question = `${file.name} has another rating or reason than yours in ${clashes.length} of its rows. Replace yours? Cancel keeps them, and loads the rest.`;
  if (clashes.length && confirm(question)) fresh.push(...clashes.splice(0));
  change(fresh);
  go(view.place);
  say([
    `Rows loaded from ${file.name}: ${fresh.length}.`,
    clashes.length && `Yours were kept: ${clashes.length}.`,
    outdated.length && `Passed over, as they are of other scans: ${outdated.length}.`,
  ].filter(Boolean).join(" "));
}

function reveal() {
  if (results || !byId("reveal").checked) return listPeople();
  const onerror = () => {
    byId("reveal").checked = false;
    say(`This copy has no groups or results: ${study.results} is absent.`);
  };
  document.head.append(Object.assign(document.createElement("script"), {src: study.results, onerror}));
}

// Before it had codes, the page stored its ratings by labels, under its own path.
function offerLabelled() {
  const rows = ratings.stored(`bsiapp review ${location.pathname} `).filter(row => row.review_rating);
  byId("labelled").hidden = !rows.length;
  byId("labelled").onclick = () => download(tableText(rows, [...COLUMNS.slice(0, -1), "filename"]), "earlier-ratings.tsv");
}

function start() {
  document.addEventListener("keydown", onKey);
  for (const button of controls) {
    const {action, key} = button.dataset;
    button.append(element("kbd", ARROWS[key] || `${MODIFIER}+${key.toUpperCase()}`));
    // The second click of a double one would rate the next visit.
    button.onclick = event => { if (event.detail < 2 || !RATINGS.includes(action)) ACTIONS[action](); };
  }
  for (const figure of figures) figure.onclick = () => enlarge(figure);
  byId("reason").oninput = () => {
    change([{...ownRow(current()), reason: byId("reason").value}], `typing at ${view.place}`);
    showRatings();
  };
  byId("jump").onchange = () => goToPerson(byId("jump").selectedIndex);
  byId("reveal")?.addEventListener("change", reveal);
  byId("save").onclick = save;
  byId("load").onclick = () => byId("file").click();
  byId("file").onchange = async ({target}) => {
    if (target.files.length) await load(target.files[0]);
    target.value = "";
  };
  byId("forget").onclick = () => confirm("Clear all ratings on this page? Saved tables stay.") && clear([...ratings.rows.values()]);
  addEventListener("storage", () => { ratings.read(); showRatings(); });
  addEventListener("beforeunload", event => { if (unstored && unsaved) event.preventDefault(); });
  setInterval(() => { if (view.flickering) { view.frame = 1 - view.frame; showFrame(); } }, FLICKER_MS);
  view.flickering = !matchMedia("(prefers-reduced-motion: reduce)").matches;
  offerLabelled();
  listPeople();
  goToUnrated(0);
}

start();
