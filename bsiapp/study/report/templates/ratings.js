"use strict";
// The ratings: in the browser's storage, and as the table that --exclude reads.

const COLUMNS = ["participant_id", "session_id", "review_rating", "reason", "checksum", "study"];
const RATINGS = ["accept", "unsure", "reject"];

class Ratings {
  // `listed` are the rows that the group level was given. What this browser has stored outranks them.
  constructor(study, listed, onUnstored) {
    // Browsers may give all local files one storage, so each study's keys start with its code.
    this.prefix = `bsiapp review ${study} `;
    this.listed = listed;
    this.onUnstored = onUnstored;
    this.history = [];
    this.read();
  }

  static key(row) {
    return JSON.stringify([row.participant_id, row.session_id]);
  }

  stored(prefix) {
    const rows = [];
    this.withStorage(() => {
      for (const key of Object.keys(localStorage)) if (key.startsWith(prefix)) rows.push(JSON.parse(localStorage[key]));
    });
    return rows;
  }

  read() {
    this.rows = new Map([...this.listed, ...this.stored(this.prefix)].map(row => [Ratings.key(row), row]));
  }

  withStorage(work) {
    try {
      work();
    } catch {
      this.onUnstored();
    }
  }

  get(row) {
    return this.rows.get(Ratings.key(row));
  }

  // Each row is stored alone, so that two tabs can't undo each other's work. A cleared rating is an empty one.
  set(row) {
    this.rows.set(Ratings.key(row), row);
    this.withStorage(() => localStorage.setItem(this.prefix + Ratings.key(row), JSON.stringify(row)));
  }

  // One step for `undo`, which returns to its `place`. Steps in a row that have the same `run` are one.
  change(rows, place, run) {
    const before = rows.map(row => this.get(row) || {...row, review_rating: "", reason: ""});
    if (!run || this.history.at(-1)?.run !== run) this.history.push({before, place, run});
    rows.forEach(row => this.set(row));
  }

  undo() {
    const step = this.history.pop();
    step?.before.forEach(row => this.set(row));
    return step?.place;
  }

  all() {
    return [...this.rows.values()].filter(row => row.review_rating);
  }
}

function tableText(rows, columns = COLUMNS) {
  const cell = value => {
    // A spreadsheet would run text that starts as a formula does.
    const text = (value || "").replace(/[\t\r\n]/g, " ").trim().replace(/^(?=[=+@-])/, "'") || "n/a";
    return text.includes('"') ? `"${text.replaceAll('"', '""')}"` : text;
  };
  const lines = rows.map(row => columns.map(name => cell(row[name])).join("\t"));
  lines.sort(new Intl.Collator("en", {numeric: true}).compare);
  return [columns.join("\t"), ...lines, ""].join("\n");
}

// The rows of a saved table, also after a spreadsheet has saved it again. A fault in any row refuses the whole file.
function tableRows(bytes) {
  const encoding = {"255,254": "utf-16le", "254,255": "utf-16be"}[bytes.subarray(0, 2).join()] || "utf-8";
  const lines = new TextDecoder(encoding).decode(bytes).split(/\r\n?|\n/);
  const isHeader = cells => COLUMNS.slice(0, 3).every(name => cells.includes(name));
  const names = delimiter => cellsOf(lines[0], delimiter).map(name => name.toLowerCase());
  const delimiter = ["\t", ";", ","].find(each => isHeader(names(each)));
  if (!delimiter) throw new Error("its first line lacks participant_id, session_id or review_rating. Choose a table that this page saved.");
  const header = names(delimiter), rows = [];
  lines.slice(1).forEach((line, n) => {
    const cells = cellsOf(line, delimiter);
    if (!cells.some(Boolean)) return;
    const value = name => (cells[header.indexOf(name)] || "").replace(/^n\/a$/i, "").replace(/^'(?=[=+@-])/, "");
    const row = Object.fromEntries(COLUMNS.map(name => [name, value(name)]));
    row.review_rating = row.review_rating.toLowerCase();
    if (!row.participant_id || !RATINGS.includes(row.review_rating) || cells.slice(header.length).some(Boolean)) {
      throw new Error(`line ${n + 2} needs a participant_id, a review_rating of accept, unsure or reject, and no more cells than the header. Mend that line.`);
    }
    rows.push(row);
  });
  return rows;
}

function cellsOf(line, delimiter) {
  const cell = new RegExp(`${delimiter}(?:"((?:[^"]|"")*)"(?=${delimiter}|$)|([^${delimiter}]*))`, "g");
  return [...(delimiter + line).matchAll(cell)].map(([, quoted, plain]) => (plain ?? quoted.replaceAll('""', '"')).trim());
}
