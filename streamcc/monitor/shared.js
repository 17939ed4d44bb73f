"use strict";
const $ = (selector, within = document) => within.querySelector(selector);
const count = number => number.toLocaleString("en");
const CLOCK = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" }, DAY = { month: "short", day: "numeric" };
const SECONDS = { ...CLOCK, second: "2-digit" };
const date = (time, format) => new Date(time * 1000).toLocaleString([], format);
const moment = time => date(time, status.time - time > 43200 ? { ...DAY, ...SECONDS } : SECONDS);
const STATES = { "waiting": ["Waiting", "warn"], "catching up": ["Catching up", "warn"],
  "live": ["Live", "good"], "failing": ["Failing", "bad"] };
let status = null;

function duration(seconds) {
  const [size, unit] = [[86400, "day"], [3600, "hour"], [60, "minute"]]
    .find(([size]) => seconds >= 2 * size || seconds === size) ?? [1, "second"];
  const amount = Math.max(0, Math.round(seconds / size));
  return `${amount} ${unit}${amount === 1 ? "" : "s"}`;
}

// All text reaches the page here. What hasn't changed is left alone, so that it can be selected and copied.
function write(node, text, tone) {
  if (node.textContent !== text) node.textContent = text;
  for (const name of ["good", "warn", "bad"]) if (tone !== undefined) node.classList.toggle(name, name === tone);
  return node;
}

function banner(node, text, tone) {
  write(node, text ?? "", tone).hidden = !text;
}

function fill(parent, items, make, show) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  while (parent.children.length < items.length) parent.append(make());
  items.forEach((item, i) => show(parent.children[i], item));
}

function list(node, lines, otherwise) {
  fill(node, lines.length ? lines.reverse() : [[otherwise]], () => document.createElement("li"),
    (item, [text, tone]) => write(item, text, tone ?? null));
}

function rule(threshold) {
  if (threshold === null) return "";
  return ["l2", "distance"].includes(status.similarity) ? `distance ≤ ${threshold}` : `${status.similarity} ≥ ${threshold}`;
}

// Keeps `status` fresh, and the header and the title with it.
async function poll(service, show, alerting = () => false) {
  const fresh = await fetch("status", { cache: "no-store", signal: AbortSignal.timeout(5000) })
    .then(response => response.ok ? response.json() : null).catch(() => null);
  setTimeout(() => poll(service, show, alerting), 1000);
  const [state, tone] = fresh ? STATES[fresh.state] : ["Unreachable", "bad"];
  const since = status ? ` The figures below are from ${moment(status.time)}.` : "";
  write($("#state"), state, tone);
  banner($("#notice"), fresh ? fresh.message : `The ${service} does not answer. This page keeps trying.${since}`, tone);
  $("main").classList.toggle("stale", !fresh);
  status = fresh ?? status;
  if (fresh) show();
  const mark = !fresh ? "Unreachable: " : alerting() ? "Alert: " : "";
  document.title = `${mark}${status ? `${status.topic} · ` : ""}streamcc`;
}

// The tiles and the list that both services have.
function showReading(unread) {
  for (const name of ["rows", "lag", "rejected"]) write($(`#${name}`), count(status[name]));
  write($("#unread"), unread + (status.withheld ? `; an open transaction holds back ${count(status.withheld)}` : ""));
  $("#lag").classList.toggle("warn", status.withheld > 0);
  $("#rejected").classList.toggle("warn", status.rejected > 0);
  list($("#rejections"), status.rejections.map(text => [text]), "None so far.");
}
