// The reviewer's decisions: those that the run was given, and the changes made here. Rows go by their names.
class Marks {
  constructor(earlier, sources, storageKey) {
    Object.assign(this, { sources, storageKey, earlier: new Map(), changes: new Map(), stored: true });
    for (const mark of ["same", "different"]) {
      const ends = earlier?.[mark] ?? [];
      for (let i = 0; i < ends.length; i += 2) this.earlier.set(Marks.key(ends[i], ends[i + 1]), mark);
    }
    earlier?.sources.forEach((source, i) => sources.set(earlier.same[i], source));
    this.load();
  }

  static key(a, b) {
    return JSON.stringify(a < b ? [a, b] : [b, a]);
  }

  load() {
    try {
      this.changes = new Map(JSON.parse(localStorage.getItem(this.storageKey)));
    } catch {
      this.stored = false;
    }
  }

  get(a, b) {
    const key = Marks.key(a, b);
    return this.changes.has(key) ? this.changes.get(key) : this.earlier.get(key) ?? null;
  }

  // A mark of null withdraws a decision, also an earlier one.
  set(pairs, mark) {
    for (const key of pairs.map(pair => Marks.key(...pair))) {
      this.changes.delete(key);
      if (mark !== (this.earlier.get(key) ?? null)) this.changes.set(key, mark);
    }
    try {
      localStorage.setItem(this.storageKey, JSON.stringify([...this.changes]));
      this.stored = true;
    } catch {
      this.stored = false;
    }
  }

  // The earlier ones first.
  all() {
    const found = [];
    for (const [key, mark] of this.earlier) {
      if (!this.changes.has(key)) found.push({ pair: JSON.parse(key), mark, earlier: true });
    }
    for (const [key, mark] of this.changes) if (mark) found.push({ pair: JSON.parse(key), mark, earlier: false });
    return found;
  }

  // Two rows that a chain of "same" joins, though they are marked as different or have one source.
  // Each has its `pair`, whether it is `marked`, and a function that gives the chain.
  contradictions(all) {
    const links = new Map(), groups = new Map(), found = [];
    for (const { pair, mark } of all) {
      for (const [a, b] of mark === "same" ? [pair, [pair[1], pair[0]]] : []) {
        (links.get(a) ?? links.set(a, []).get(a)).push(b);
      }
    }
    const reached = start => {  // each row, with the one before it on a shortest way
      const before = new Map([[start, null]]);
      for (const [name] of before) for (const next of links.get(name)) if (!before.has(next)) before.set(next, name);
      return before;
    };
    const add = (pair, marked) => found.push({ pair, marked, chain() {
      const before = reached(pair[1]), steps = [];
      for (let name = pair[0]; name !== pair[1]; name = before.get(name)) steps.push([name, before.get(name)]);
      return steps;
    } });
    for (const start of links.keys()) {
      if (groups.has(start)) continue;
      const seen = new Map();
      for (const name of reached(start).keys()) {
        const source = this.sources.get(name) ?? -1;
        groups.set(name, start);
        if (seen.has(source)) add([seen.get(source), name], false);
        else if (source >= 0) seen.set(source, name);
      }
    }
    for (const { pair, mark } of all) {
      if (mark === "different" && groups.has(pair[0]) && groups.get(pair[0]) === groups.get(pair[1])) add(pair, true);
    }
    return found;
  }

  // As formats/text/writing.py does, it puts an apostrophe before what a spreadsheet would run.
  csv(wanted) {
    const cell = name => {
      const safe = /^-\d+$/.test(name) ? name : name.replace(/^(?='*[=+\-@\t\r])/, "'");
      return /^\w+$/.test(safe) ? safe : `"${safe.replaceAll('"', '""')}"`;
    };
    const lines = this.all().filter(({ mark }) => mark === wanted).map(({ pair }) => pair.map(cell).join());
    return ["u,v", ...lines, ""].join("\n");
  }
}
