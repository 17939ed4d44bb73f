"use strict";
// What one text has that another lacks.

// A word, or one character of a script without spaces, or a run of spaces, or any other character.
const UNSPACED = "\\p{sc=Han}\\p{sc=Hiragana}\\p{sc=Katakana}\\p{sc=Thai}\\p{sc=Lao}\\p{sc=Khmer}\\p{sc=Myanmar}";
const TOKEN = new RegExp(`(?:(?![${UNSPACED}])[\\p{L}\\p{N}]\\p{M}*)+|\\s+|[^](?:\\p{M}|\\u200d[^])*`, "gu");
const MOST_STEPS = 40000;  // of an alignment. Longer texts are compared as bags of words.

// For each token of a, whether a longest common subsequence with b leaves it out.
function unmatched(a, b) {
  const lone = a.map(() => false);
  let start = 0, n = a.length, m = b.length;
  while (start < n && start < m && a[start] === b[start]) start++;
  while (n > start && m > start && a[n - 1] === b[m - 1]) n--, m--;
  [a, b] = [a.slice(start, n), b.slice(start, m)];
  if (a.length * b.length > MOST_STEPS) {
    const left = new Map();
    for (const token of b) left.set(token, (left.get(token) ?? 0) + 1);
    a.forEach((token, i) => {
      lone[start + i] = !(left.get(token) > 0);
      left.set(token, (left.get(token) ?? 0) - 1);
    });
    return lone;
  }
  // Matches count by their length, so that a word is not given up for two spaces.
  const best = Array.from({ length: a.length + 1 }, () => new Uint32Array(b.length + 1));
  for (let i = a.length; i--;) for (let j = b.length; j--;) {
    const gain = a[i] === " " ? 1 : 4 * a[i].length;
    best[i][j] = a[i] === b[j] ? best[i + 1][j + 1] + gain : Math.max(best[i + 1][j], best[i][j + 1]);
  }
  for (let i = 0, j = 0; i < a.length;) {
    if (a[i] === b[j]) i++, j++;
    else if (j < b.length && best[i][j + 1] > best[i + 1][j]) j++;
    else lone[start + i++] = true;
  }
  return lone;
}

// A word as its start, the letters that differ from a word much like it, and its end. Null without such a word.
function misspelt(word, others) {
  const letters = text => text.match(/[^]\p{M}*/gu), own = letters(word);
  for (const other of own.length > 2 ? others.slice(0, 30).map(letters) : []) {
    const most = Math.min(own.length, other.length);
    let start = 0, end = 0;
    while (start < most && own[start] === other[start]) start++;
    while (start + end < most && own.at(-1 - end) === other.at(-1 - end)) end++;
    if (start + end >= 0.6 * Math.max(own.length, other.length)) {
      return [[0, start], [start, own.length - end], [own.length - end]].map(span => own.slice(...span).join(""));
    }
  }
  return null;
}

const isWord = token => /^[\p{L}\p{N}]/u.test(token);
const tokens = text => text.match(TOKEN) ?? [];

// The text in runs: {text, kind}. The kind is "" for what the other text has too, "moved" for words that it
// lacks but that are `elsewhere` in its row, and otherwise "new". A misspelt word also has its three `parts`.
function differences(text, other, elsewhere) {
  if (text === other || !(text.trim() || other.trim())) return [{ text, kind: "" }];
  const a = tokens(text), b = tokens(other), runs = [];
  const theirs = unmatched(b, a), spare = b.filter((_, i) => theirs[i]);
  const kinds = unmatched(a, b).map((lone, i) => !lone ? "" : isWord(a[i]) && elsewhere.has(a[i]) ? "moved" : "new");
  for (let start = 0, end; start < a.length; start = end + 1) {  // what lies between two words goes with them
    for (end = start; end < a.length && !isWord(a[end]);) end++;
    const beside = [kinds[start - 1], kinds[end]];
    for (let i = start; i < end; i++) {
      if (!kinds[i] && !(a[i] === " " && end - start === 1 && beside[0] && beside[1])) continue;
      kinds[i] = beside.includes("moved") ? "moved" : "new";
    }
  }
  a.forEach((token, i) => {
    const kind = kinds[i], parts = kind === "new" ? misspelt(token, spare) : null, last = runs.at(-1);
    if (last?.kind === kind && !parts && !last.parts) last.text += token;
    else runs.push({ text: token, kind, parts });
  });
  return runs;
}
