// The page. The study's text only ever enters it as textContent.

const FLICKER_MS = 450;
const byId = id => document.getElementById(id);
const study = JSON.parse(byId("study").textContent), people = study.participants;
const figures = [...document.querySelectorAll("figure")];
let unstored = false, unsaved = false, results = null;
const ratings = new Ratings(study.listed, () => { unstored = true; });
const everyVisit = people.flatMap((person, p) => person.visits.map((visit, v) => ({person, visit, p, v})));
const visitsByKey = new Map(everyVisit.map(each => [Ratings.key(rowOf(each)), each]));
const view = {place: 0, slices: 0, flickering: true, frame: 0};
const current = () => everyVisit[view.place];
const revealed = () => byId("reveal").checked && results;

function rowOf({person, visit}) {
  return {participant_id: person.id, session_id: visit.id, checksum: visit.checksum};
}

// A rating is of the scans that were seen. It lapses when they are replaced.
function isOutdated(row) {
  const shown = visitsByKey.get(Ratings.key(row));
  return Boolean(shown && row.checksum && row.checksum !== shown.visit.checksum);
}

function ratingOf(each) {
  const row = ratings.get(rowOf(each));
  return row?.review_rating && !isOutdated(row) ? row : null;
}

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
  const images = pictures.filter(([urls]) => urls.length).map(([urls, alt]) => {
    const image = Object.assign(new Image(), {src: urls[view.slices % urls.length], alt});
    image.onerror = () => image.isConnected && say("A picture can't be read. Keep this page beside the participants' folders.");
    return image;
  });
  byId(id).firstElementChild.replaceChildren(...images);
  byId(id).lastElementChild.textContent = images.length ? caption : "";
}

function showPictures() {
  const {person, visit} = current(), aligned = person.visits.filter(each => each.aligned.length);
  const place = aligned.indexOf(visit), other = aligned[place - 1] || aligned[place + 1];
  if (place < 0) {
    fill("flicker", [[visit.scan, visit.id]], "");
    byId("flicker").lastElementChild.textContent = visit.scan.length
      ? `${visit.id} was not measured, and is shown as it lies. Accepting it can't bring it back.`
      : `There is no picture of ${visit.id}. See the findings.`;
  } else {
    fill("flicker", [visit, other].filter(Boolean).map(each => [each.aligned, each.id]), visit.id);
  }
  fill("difference", [[visit.difference, "The difference"]], `${visit.subtraction}. Dark means less tissue.`);
  fill("outlines", [[person.outlines, "The outlines"]], "The regions, on the median of the visits.");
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
  byId("visits").replaceChildren(...person.visits.map((visit, n) => {
    const row = ratingOf({person, visit}), lapsed = !row && ratings.get(rowOf({person, visit}))?.review_rating;
    const verdict = row ? [row.review_rating, row.reason].filter(Boolean).join(": ") : lapsed ? "its scan has changed: rate it again" : "unrated";
    const flag = ["warn", "fail"].includes(visit.level) ? ` (${visit.level})` : "";
    const button = element("button", `${visit.id}${flag} \u2013 ${verdict}`, row?.review_rating);
    button.ariaCurrent = n === v;
    button.onclick = () => go(first + n);
    return button;
  }));
  const rated = everyVisit.filter(ratingOf).length, others = ratings.all().filter(row => !visitsByKey.has(Ratings.key(row))).length;
  byId("progress").textContent = `${current().p + 1} of ${people.length}, the most doubtful first. Visits rated: ${rated} of ${everyVisit.length}.`;
  byId("elsewhere").textContent = others ? `The file will also keep the rows that are of no visit on this page: ${others}.` : "";
}

function showFindings() {
  const {person} = current(), whole = ratings.get({participant_id: person.id, session_id: ""});
  const boxes = person.findings.map(({code, level, lines}) => {
    const box = element("div", "", `box ${level}`);
    box.append(element("b", `${study.titles[code] || "A finding"} (${level})`), ...lines.map(line => element("p", line)));
    for (const url of code === "focal-change" ? person.focal : []) {
      const link = Object.assign(element("a", ""), {href: url, target: "_blank"});
      link.append(Object.assign(new Image(), {src: url, alt: "A visit, through the place that changed"}));
      box.append(link);
    }
    return box;
  });
  if (whole?.review_rating === "reject") boxes.unshift(element("p", "The table leaves this participant out, whatever you rate.", "box fail"));
  byId("findings").replaceChildren(...(boxes.length ? boxes : [element("p", "None.")]));
}

function showWho() {
  const {person, p} = current(), own = revealed() && results[person.id];
  byId("participant").textContent = revealed() ? person.id : person.label;
  byId("jump").selectedIndex = p;
  byId("results").hidden = !own;
  byId("results").replaceChildren();
  if (!own) return;
  const link = Object.assign(element("a", "The participant's report"), {href: own.report});
  byId("results").append(element("b", `Group: ${own.group}`), ...own.lines.map(line => element("p", line)), link);
}

function listPeople() {
  byId("jump").replaceChildren(...people.map(person => new Option(revealed() ? person.id : person.label)));
  showWho();
}

// The script of results calls this.
function showResults(loaded) {
  results = loaded;
  listPeople();
}

function go(place) {
  view.place = Math.max(0, Math.min(place, everyVisit.length - 1));
  document.activeElement?.blur();
  byId("reason").value = ratingOf(current())?.reason || "";
  byId("reason").disabled = !ratingOf(current());
  showWho();
  showPictures();
  showRatings();
  showFindings();
  byId("visits").children[current().v].scrollIntoView({block: "nearest"});
  say();
}

function goToPerson(p) {
  if (people[p]) go(everyVisit.findIndex(each => each.p === p));
}

function goToUnrated(from) {
  const place = [from, 0].map(start => everyVisit.findIndex((each, n) => n >= start && !ratingOf(each))).find(n => n >= 0);
  go(place ?? view.place);
  if (place === undefined) say("Every visit is rated. Save the ratings, and give bsiapp the file as --exclude.");
}

function advance() {
  if (view.place + 1 < everyVisit.length) go(view.place + 1);
  else goToUnrated(0);
}

function store(rating, reason) {
  ratings.set({...rowOf(current()), review_rating: rating, reason});
  unsaved = true;
}

function rate(rating) {
  const earlier = ratingOf(current());
  // A doubt keeps its reason when it turns into another doubt. Acceptance must not inherit one.
  const keeps = earlier && (earlier.review_rating === "accept") === (rating === "accept");
  store(rating, rating && keeps ? earlier.reason : "");
  if (rating === "accept") return advance();
  go(view.place);
  if (rating) byId("reason").focus();
}

function enlarge(figure) {
  figures.forEach(each => each.classList.toggle("large", each === figure));
}

const KEYS = new Map(Object.entries({
  a: () => rate("accept"),
  u: () => rate("unsure"),
  r: () => rate("reject"),
  x: () => rate(""),
  e: () => byId("reason").focus(),
  n: () => goToUnrated(view.place + 1),
  f: () => { view.flickering = !view.flickering; view.frame = 0; showFrame(); },
  s: () => { view.slices += 1; showPictures(); },
  v: () => enlarge(figures[(figures.findIndex(each => each.classList.contains("large")) + 1) % figures.length]),
  arrowdown: () => go(view.place + 1),
  arrowup: () => go(view.place - 1),
  arrowright: () => goToPerson(current().p + 1),
  arrowleft: () => goToPerson(current().p - 1),
}));

function onKey(event) {
  const key = (event.key || "").toLowerCase();
  if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing || event.target === byId("jump")) return;
  if (event.target === byId("reason")) {
    if (key === "enter") advance();
    if (key === "escape") event.target.blur();
    return;
  }
  if (!KEYS.has(key)) return;
  event.preventDefault();
  // A key that is held down must not rate scans that nobody saw.
  if (!event.repeat || key.startsWith("arrow")) KEYS.get(key)();
}

function save() {
  const table = new Blob([tableText(ratings.all().filter(row => !isOutdated(row)))], {type: "text/tab-separated-values"});
  Object.assign(element("a", ""), {href: URL.createObjectURL(table), download: "ratings.tsv"}).click();
  unsaved = false;
}

async function load(file) {
  let rows;
  try {
    rows = tableRows(new Uint8Array(await file.arrayBuffer()));
  } catch (error) {
    return say(`${file.name} was not loaded: ${error.message}`);
  }
  // A rating of scans that were replaced since must not push out one of the new scans.
  const [outdated, fresh] = [true, false].map(wanted => rows.filter(row => isOutdated(row) === wanted));
  const differ = fresh.filter(row => {
    const own = ratings.get(row);
    return own?.review_rating && !isOutdated(own) && own.review_rating !== row.review_rating;
  }).length;
  if (differ && !confirm(`${file.name} differs from the ratings here in ${differ} of its rows. Replace those?`)) return;
  fresh.forEach(row => ratings.set(row));
  go(view.place);
  say(`Rows loaded from ${file.name}: ${fresh.length}.` + (outdated.length ? ` Passed over, as they are of other scans: ${outdated.length}.` : ""));
}

function reveal() {
  if (results || !byId("reveal").checked) return listPeople();
  const onerror = () => {
    byId("reveal").checked = false;
    say(`This copy has no groups or results: ${study.results} is absent.`);
  };
  document.head.append(Object.assign(document.createElement("script"), {src: study.results, onerror}));
}

function start() {
  document.addEventListener("keydown", onKey);
  for (const button of document.querySelectorAll("[data-key]")) button.onclick = KEYS.get(button.dataset.key);
  for (const figure of figures) figure.onclick = () => enlarge(figure);
  byId("reason").oninput = () => { store(ratingOf(current()).review_rating, byId("reason").value); showRatings(); };
  byId("jump").onchange = () => goToPerson(byId("jump").selectedIndex);
  byId("reveal").onchange = reveal;
  byId("save").onclick = save;
  byId("load").onclick = () => byId("file").click();
  byId("file").onchange = async ({target}) => {
    if (target.files.length) await load(target.files[0]);
    target.value = "";
  };
  byId("forget").onclick = () => {
    if (!confirm("Forget all ratings that this browser keeps for this page? Saved tables stay.")) return;
    ratings.forget();
    go(0);
  };
  addEventListener("storage", () => { ratings.read(); showRatings(); });
  addEventListener("beforeunload", event => { if (unstored && unsaved) event.preventDefault(); });
  setInterval(() => { if (view.flickering) { view.frame = 1 - view.frame; showFrame(); } }, FLICKER_MS);
  view.flickering = !matchMedia("(prefers-reduced-motion: reduce)").matches;
  listPeople();
  goToUnrated(0);
}

if (people.length) start();
else say("No participant has a selected visit.");
