// The lists, the search and the keys. All text reaches the page through `make`, as text.
const $ = selector => document.querySelector(selector);
const $$ = (selector, within = document) => [...within.querySelectorAll(selector)];
const count = number => number.toLocaleString("en");
const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const folded = text => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const intact = text => text.replace(/\p{Cs}/gu, "");  // without half a character at a cut
const CARDS = 20, MEMBERS = 8;  // shown at first, and added at a time
const CONTEXT = 40;  // characters beside a difference in a long cell
const longest = column => data.columns[column].compared ? 240 : 60;  // characters of a cell that is shown whole

class Row {
  // `size` is that of its cluster, or 0 for a row of the reference.
  constructor([name, cells, support, inside, outside, size, source, picture]) {
    Object.assign(this, { name, cells, support, inside, outside, size, source, picture });
  }

  text(column) {
    return this.rest(column) ? this.cells[column][0] : this.cells[column];
  }

  // The length and the checksum of what was cut off.
  rest(column) {
    return typeof this.cells[column] === "string" ? null : this.cells[column].slice(1);
  }

  // Those of its compared columns. Short numbers turn up anywhere by chance.
  get words() {
    const all = () => data.columns.flatMap(({ compared }, column) => compared ? tokens(this.text(column)) : []);
    return this.known ??= new Set(all().filter(token => !/^\d{1,2}$/.test(token)));
  }

  has(words) {
    this.searched ??= folded([this.name, ...this.cells.map((_, column) => this.text(column))].join("\n"));
    return words.every(word => this.searched.includes(word));
  }
}

const data = JSON.parse($("#data").textContent), { fingerprint } = document.documentElement.dataset;
const rows = data.rows.map(row => new Row(row)), named = new Map(rows.map(row => [row.name, row]));
const marks = new Marks(data.earlier, new Map(rows.map(row => [row.name, row.source])), `streamcc ${fingerprint}`);
const suffix = data.earlier ? "" : `.${fingerprint.slice(0, 8)}`;
const FILES = { same: `must-link${suffix}.csv`, different: `cannot-link${suffix}.csv` };
const controls = new WeakMap();  // what the keys do on each line of a table
let view = ["matches", "clusters", "near"].find(name => data[name].length) ?? "clusters";
let picked = null;  // a row that waits for another to be paired with
let words = [], decided = [], contradictions = [], pending = [], undownloaded = new Set();

function make(tag, properties, ...children) {
  const { dataset, ...others } = properties ?? {}, node = Object.assign(document.createElement(tag), others);
  Object.assign(node.dataset, dataset);
  node.append(...children.flat().filter(child => child));
  return node;
}

// Names such as data/a.csv:7 are shown without the folder that they share.
const folder = rows.map(row => row.name).filter(name => name.includes("/")).reduce((shared, name) => {
  shared ??= name.slice(0, name.lastIndexOf("/") + 1);
  while (!name.startsWith(shared)) shared = shared.slice(0, -1);
  return /:\d+$/.test(name) ? shared.slice(0, shared.lastIndexOf("/") + 1) : "";
}, null) ?? "";

function brief(name) {
  const own = name.startsWith(folder) ? name.slice(folder.length) : name;
  return own.length > 80 ? `${own.slice(0, 38)}…${own.slice(-38)}` : own;
}

const isolated = name => make("bdi", { title: brief(name) === name ? "" : name.slice(0, 2000) }, brief(name));
const link = (text, onclick) => make("button", { className: "link", onclick }, text);
const omitted = text => make("span", { className: "omitted", dir: "ltr" }, text);
const score = value => !data.scale ? `${Math.round(100 * value)}%`
  : Math.abs(value) > 1e20 ? (value < 0 ? "−∞" : "∞")
  : value.toLocaleString("en", Math.abs(value) < 100 ? { minimumSignificantDigits: 3, maximumSignificantDigits: 3 } : {});

// Each column is as wide in every card, by its usual text, so that the eye can run down the list.
const widths = data.columns.map(({ name, compared }, column) => {
  const lengths = rows.slice(0, 500).map(row => row.text(column).length).sort((a, b) => a - b);
  return Math.max(4, Math.min(name.length, 14), Math.min(lengths[Math.floor(0.9 * lengths.length)] ?? 0, compared ? 60 : 44));
});
const nameWidth = Math.min(24, rows.slice(0, 500).reduce((most, row) => Math.max(most, brief(row.name).length), 6));
const pictured = rows.some(row => row.picture), comparable = rows.some(row => row.size > 2);

// A long text is shown only around its differences, unless it is wanted whole.
function paint(cell, row, other, column, whole) {
  const text = row.text(column), rest = row.rest(column), nodes = [];
  const runs = differences(text, other.text(column), other.words);
  const most = longest(column), cut = !whole && text.length > most + CONTEXT;
  let room = cut ? 1.5 * most : Infinity;
  for (const [i, { text, kind, parts }] of runs.entries()) {
    if (room <= 0) {
      nodes.push(omitted(" … "));
      break;
    }
    const kept = runs.length === 1 ? most : kind ? most / 2 : CONTEXT;
    const pieces = !cut || text.length < 2 * kept + 10 && runs.length > 1 ? [text]
      : [intact(text.slice(0, kept)), omitted(" … "), i < runs.length - 1 && intact(text.slice(-kept))];
    const marked = parts && pieces.length === 1 ? [parts[0], parts[1] && make("mark", null, parts[1]), parts[2]] : pieces;
    nodes.push(...kind ? [make("mark", { className: kind }, marked)] : pieces);
    room -= Math.min(text.length, 2 * kept);
  }
  if (rest) {
    const note = omitted(` and ${plural(rest[0], "more character")}`);
    nodes.push(String(rest) === String(other.rest(column)) ? note : make("mark", null, note, omitted(", which differ")));
  }
  cell.replaceChildren(...nodes.filter(node => node));
}

// Rows one above the other. Each is compared with the first, which is compared with the one in focus.
function table(members, { whole, figures, lead, compare, all, comparing = true }) {
  const [anchor] = members, pairs = !data.columns.length || !data.scale;
  const marking = comparing && anchor.size > 0;  // a row of the reference can't be linked
  const paintLine = (line, row, other) => $$("td[dir]", line).forEach((cell, i) => paint(cell, row, other, i, whole));
  const extras = [
    figures && data.scale && [`mean ${data.scale.name}`, row => row.support === null ? "" : score(row.support)],
    pairs && ["similar to", row => [
      row.size > 1 && `${count(row.inside)} of ${count(row.size - 1)} in its cluster`,
      row.outside && `${count(row.outside)} outside`].filter(part => part).join(", ") || "none"],
  ].filter(extra => extra);
  const lines = members.map(row => {
    const verdict = make("td", { className: "verdict" });
    const note = row === lead ? data.lead : row.size === 0 ? "reference"
      : !figures && row.size > 1 && `in a cluster of ${count(row.size)}`;
    const name = row.size === 0 ? isolated(row.name) : make("button",
      { className: "name", title: "Pair this row with any other (p)", onclick: () => pick(row) }, isolated(row.name));
    const line = make("tr", { className: words.length && row.has(words) ? "hit" : "" },
      make("th", { scope: "row" }, name, note && (row !== anchor || !figures) && make("small", null, note)),
      extras.map(([label, text]) => make("td", { className: "figure", dataset: { label } }, text(row))),
      pictured && make("td", null, row.picture && make("img", { alt: "", src: `data:image/jpeg;base64,${row.picture}` })),
      data.columns.map(({ name, compared }, column) => make("td", {
        dir: "auto", dataset: { label: name }, className: `${compared ? "" : "aside"} ${row.text(column).trim() ? "" : "blank"}` })),
      marking && verdict);
    paintLine(line, row, !comparing ? row : row === anchor ? members[1] : anchor);
    if (!marking) return line;
    if (row === anchor) {
      line.classList.add("anchor");
      if (row === lead) verdict.append(make("small", null, note));
      return line;
    }
    const pair = [anchor.name, row.name], set = mark => decide([pair], mark);
    for (const [mark, text] of [["same", "Same"], ["different", "Different"]]) {
      verdict.append(make("button", { dataset: { mark }, title: `Against the first row (${mark[0]})`,
        onclick: () => set(marks.get(...pair) === mark ? null : mark) }, text));
    }
    if (compare) {
      verdict.prepend(make("button", { title: "Compare the others with this row (c)",
        ariaLabel: "Compare the others with this row", onclick: () => compare(row) }, "↑"));
    }
    line.tabIndex = -1;
    line.addEventListener("focusin", () => paintLine(lines[0], anchor, row));
    controls.set(line, { pair, set, all, compare: () => compare?.(row), pick: () => pick(row) });
    showMark(line);
    return line;
  });
  const head = (text, style) => make("th", { scope: "col", style }, text);
  const total = widths.reduce((a, b) => a + b, 0);
  return make("div", { className: "scroll" }, make("table", null,
    make("thead", null, make("tr", null,
      head("row", `width: ${nameWidth + 5}ch; min-width: ${nameWidth + 5}ch`),
      extras.map(([label]) => head(label, `white-space: nowrap; width: ${total ? "1%" : "auto"}`)),
      pictured && head("picture", "width: 144px"),
      data.columns.map(({ name }, i) => head(isolated(name),
        `width: ${80 * widths[i] / total}%; min-width: ${Math.min(widths[i], 9 + widths[i] / 4) + 4}ch`)),
      marking && make("td", { className: figures && comparable ? "verdict wide" : "verdict" }))),
    make("tbody", null, lines)));
}

// `parts` gives a card's heading, rows and further links, anew whenever `redraw` is called.
function card(parts) {
  const node = make("article", { className: "card" });
  let whole = false;
  function redraw() {
    const { title, about, action, members, links = [], ...options } = parts(redraw);
    const focused = node.contains(document.activeElement);
    if (members.some(row => row.cells.some((_, column) => row.text(column).length > longest(column) + CONTEXT))) {
      links.push(link(whole ? "Shorten long cells" : "Show long cells in full", () => { whole = !whole; redraw(); }));
    }
    node.replaceChildren(
      make("header", null, make("h2", null, title), make("span", { className: "soft" }, about), action),
      table(members, { whole, ...options }), ...links.length ? [make("footer", null, links)] : []);
    if (focused) node.querySelector("tr[tabindex]")?.focus({ preventScroll: true });
  }
  redraw();
  return node;
}

function clusterCard({ name, weakest, members }) {
  const [lead] = members, hit = row => words.length > 0 && row.has(words);
  let anchor = lead, shown = MEMBERS;
  return card(redraw => {
    const others = members.filter(row => row !== anchor).sort((a, b) => hit(b) - hit(a)).slice(0, shown - 1);
    const hidden = members.length - others.length - 1, links = [];
    const all = () => decide(others.map(row => [anchor.name, row.name]), "same");
    if (hidden) links.push(link(`Show more of the ${count(hidden)} other rows`, () => { shown *= 4; redraw(); }));
    if (members.length < lead.size) {
      links.push(`The page holds ${count(members.length)} of its ${count(lead.size)} rows, the weakest first.`);
    }
    const doubt = weakest === null ? "copies, or linked by a decision"
      : data.scale && lead.size === 2 ? `${data.scale.name} ${score(weakest)}`
      : data.scale ? `the weakest has a mean ${data.scale.name} of ${score(weakest)} with the others`
      : `the clusters agree with ${score(weakest)} of the weakest row's pairs`;
    return {
      title: ["Cluster ", isolated(name)], about: `${plural(lead.size, "row")} · ${doubt}`,
      action: others.length > 1 && link(others.length + 1 < lead.size ? "Mark those shown as the same" : "Mark all as the same", all),
      members: [anchor, ...others], figures: true, lead, links, all,
      compare: members.length > 2 ? row => { anchor = row; redraw(); } : null,
    };
  });
}

function pairCard({ members, value, barred = 0 }) {
  const why = ["", `kept apart as they have the same ${data.source}`, "kept apart by an earlier decision"][barred];
  const title = value === null ? "Similar, but in two clusters"
    : `${data.scale.name.replace(/^./, letter => letter.toUpperCase())} ${score(value)}`;
  return card(() => ({ title, about: why, members }));
}

function markCard({ pair, mark, earlier }) {
  const members = pair.map(name => named.get(name)), about = earlier ? "from an earlier round" : "marked here";
  const title = [isolated(pair[0]), " and ", isolated(pair[1])];
  if (members[0] && members[1] && members[0] !== members[1]) return card(() => ({ title, about, members }));
  return make("article", { className: "card" },
    make("header", null, make("h2", null, title), make("span", { className: "soft" }, about)),
    make("ul", null, markItem(pair, mark)));
}

function markItem(pair, mark) {
  return make("li", null,
    make("span", null, isolated(pair[0]), " and ", isolated(pair[1]), ` are marked as ${mark === "same" ? "the same" : mark}`),
    link("Unmark", () => { decide([pair], null); show(); }));
}

function contradictionCard({ pair, marked, chain }) {
  const about = marked ? "These marks can't all hold." : `These marks join two rows with the same ${data.source}.`;
  return make("article", { className: "card" },
    make("header", null, make("h2", { className: "bad" }, "Contradiction"), make("span", { className: "soft" }, about)),
    make("ul", null, marked && markItem(pair, "different"), chain().map(step => markItem(step, "same"))));
}

function commandCard() {
  return make("article", { className: "card" },
    make("header", null, make("h2", null, "The next run"), make("span", { className: "soft" },
      data.earlier ? "Download both files, and add these flags. The files hold the earlier decisions too."
        : "Download both files, and put them beside the earlier ones.")),
    make("pre", null, data.earlier ? `--must-link ${FILES.same} --cannot-link ${FILES.different}`
      : "--must-link FOLDER --cannot-link OTHER_FOLDER"));
}

const share = (held, total, noun) => held === total ? `all ${plural(total, noun)}` : `${count(held)} of ${plural(total, noun)}`;
const clusters = data.clusters.map(([name, weakest, places]) => ({ name, weakest, members: places.map(i => rows[i]) }));
const near = data.near.map(([u, v, value, barred]) => ({ members: [rows[u], rows[v]], value, barred }));
const matches = data.matches.map(([u, v, value]) => ({ members: [rows[u], rows[v]], value }));
const alone = data.alone.map(i => ({ members: [rows[i]] }));
const VIEWS = {
  clusters: {
    noun: "cluster", items: () => clusters, cards: items => items.map(item => () => clusterCard(item)),
    about: () => !data.total.clusters ? "No cluster has more than one row."
      : `This page holds ${share(clusters.length, data.total.clusters, "cluster")} of two or more rows, the least certain first.`,
  },
  matches: {
    noun: "row", items: () => matches, cards: items => items.map(item => () => pairCard(item)),
    about: () => !data.total.matches ? "No row is in the reference."
      : `This page holds ${share(matches.length, data.total.matches, "row")} that the reference has too, the least certain first.`
        + " Links can't change these: --threshold does.",
  },
  near: {
    noun: "pair", items: () => near, cards: items => items.map(item => () => pairCard(item)),
    about: () => !near.length ? "No pair that is similar, or known to be nearly so, was kept apart."
      : `This page holds ${plural(near.length, "pair")} of rows from two clusters, `
        + (data.scale ? "the nearest first." : "those of the smallest clusters first.")
        + (near.at(-1).barred ? " What a constraint keeps apart comes last." : ""),
  },
  alone: {
    noun: "row", items: () => alone,
    cards: items => Array.from({ length: Math.ceil(items.length / MEMBERS) }, (_, i) => () => card(() => ({
      title: "Alone", members: items.slice(i * MEMBERS, (i + 1) * MEMBERS).map(item => item.members[0]), comparing: false }))),
    about: () => !data.total.alone ? "No row is alone."
      : `This page holds ${share(alone.length, data.total.alone, "row")} without a duplicate.`,
  },
  marks: {
    noun: "mark", items: () => decided,
    cards: items => [...contradictions.map(each => () => contradictionCard(each)), commandCard,
      ...items.map(item => () => markCard(item)).reverse()],
    about: () => `${plural(decided.filter(each => !each.earlier).length, "pair")} marked here, `
      + `and ${count(decided.filter(each => each.earlier).length)} in earlier rounds.`,
  },
};

function matching(name) {
  const has = ({ members, pair }) => members ? members.some(row => row.has(words))
    : pair.some(name => (named.get(name) ?? new Row([name, []])).has(words));
  return words.length ? VIEWS[name].items().filter(has) : VIEWS[name].items();
}

function showCounts() {
  for (const tab of $$("[data-view]")) {
    tab.lastElementChild.textContent = count(matching(tab.dataset.view).length);
    tab.ariaCurrent = tab.dataset.view === view ? "true" : null;
  }
  const found = words.length ? ` The search finds ${plural(matching(view).length, VIEWS[view].noun)} here.` : "";
  $("#showing").textContent = VIEWS[view].about() + found;
}

function show() {
  pending = VIEWS[view].cards(matching(view));
  $("#list").replaceChildren();
  showCounts();
  showMore();
}

function showMore() {
  $("#list").append(...pending.splice(0, CARDS).map(make => make()));
  $("#more").hidden = !pending.length;
}

function showMark(line) {
  const mark = marks.get(...controls.get(line).pair);
  for (const button of $$("[data-mark]", line)) button.ariaPressed = String(button.dataset.mark === mark);
}

function showMarks() {
  decided = marks.all();
  contradictions = marks.contradictions(decided);
  $$("tr[tabindex]").forEach(showMark);
  for (const button of $$("[data-download]")) {
    const mark = button.dataset.download;
    button.textContent = `↓ ${FILES[mark]} (${count(decided.filter(each => each.mark === mark).length)})`;
    button.ariaLabel = button.textContent.replace("↓", "Download");
    button.disabled = contradictions.length > 0;
  }
  $("#contradiction").hidden = !contradictions.length;
  $("#contradiction").replaceChildren(
    `Your marks have ${plural(contradictions.length, "contradiction")}, which the next run would refuse. `,
    link("Settle before downloading", () => turnTo("marks")));
  $("#unsaved").hidden = marks.stored;
  showCounts();
}

function decide(pairs, mark) {
  for (const each of [mark, ...pairs.map(pair => marks.get(...pair))]) if (each) undownloaded.add(each);
  const before = contradictions.length;
  marks.set(pairs, mark);
  showMarks();
  if (view === "marks" && before !== contradictions.length) show();
}

function pick(row) {
  const members = [picked, row];
  picked = picked ? null : row;
  $("#picked").hidden = !picked;
  $("#picked").replaceChildren("Now click the name of a row to pair with ", isolated(row.name), ", in any list. ",
    link("Cancel", () => pick(row)));
  if (picked || members[0] === row) return;
  $("#list").prepend(card(() => ({ title: "Your pair", members })));
  $("#list tr[tabindex]").focus();
}

function turnTo(name) {
  view = name;
  show();
  if ($("#showing").getBoundingClientRect().top < $("#bar").offsetHeight) $("#showing").scrollIntoView();
}

// To the next line that can be marked, or the one before. From nowhere, to the first one in sight.
function move(line, step) {
  if (step > 0 && line === $$("tr[tabindex]").at(-1)) showMore();
  const lines = $$("tr[tabindex]"), top = Math.max(0, $("#bar").getBoundingClientRect().bottom);
  const next = line ? lines[lines.indexOf(line) + step] : lines.find(each => each.getBoundingClientRect().top > top);
  next?.focus({ preventScroll: true });
  next?.closest("article").scrollIntoView({ block: "nearest" });
  next?.scrollIntoView({ block: "nearest" });
}

document.addEventListener("keydown", event => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
  if (event.target === $("#search")) {
    if (event.key === "Enter") move(null, 1);
    return;
  }
  const line = event.target.closest("tr[tabindex]"), control = controls.get(line);
  const marking = mark => control && (() => { control.set(mark); if (mark) move(line, 1); });
  const action = {
    "/": () => $("#search").select(),
    j: () => move(line, 1), k: () => move(line, -1),
    ArrowDown: line && (() => move(line, 1)), ArrowUp: line && (() => move(line, -1)),
    s: marking("same"), d: marking("different"), u: marking(null), c: control?.compare, p: control?.pick,
    Escape: picked && (() => pick(picked)),
    a: control && (() => { (control.all ?? control.set)("same"); move(line.parentNode.lastChild, 1); }),
  }[event.key];
  if (!action) return;
  event.preventDefault();
  action();
});

$("#search").oninput = event => {
  words = folded(event.target.value).split(/\s+/).filter(word => word);
  turnTo(view);
};
$("#more").onclick = showMore;
for (const tab of $$("[data-view]")) tab.onclick = () => turnTo(tab.dataset.view);
for (const button of $$("[data-download]")) button.onclick = () => {
  const mark = button.dataset.download, href = URL.createObjectURL(new Blob([marks.csv(mark)], { type: "text/csv" }));
  make("a", { href, download: FILES[mark] }).click();
  undownloaded.delete(mark);
};
addEventListener("storage", () => { marks.load(); showMarks(); });  // the same page in another tab
addEventListener("beforeunload", event => { if (!marks.stored && undownloaded.size) event.preventDefault(); });

$("#cut").hidden = !rows.some(row => row.cells.some((_, column) => row.rest(column)));
if (data.curve) drawCurve($("#curve"), $("#reading"), data.curve, [data.scale.threshold, data.kept]);
showMarks();
show();
