// The rows kept at each threshold, with a dot for this run. The pointer or the arrow keys read it off.
function drawCurve(svg, reading, points, run) {
  const number = value => value.toLocaleString("en", { maximumSignificantDigits: 4 });
  const whole = value => value.toLocaleString("en");
  const span = axis => [Math.min, Math.max].map(end => end(...[...points, run].map(point => point[axis])));
  const [left, right] = span(0), [low, high] = span(1);
  const nearest = distance => points.reduce((best, p, i) => distance(p) < distance(points[best]) ? i : best, 0);
  let chosen = null, x;

  function add(tag, attributes, text = "") {
    const node = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
  }

  function ticks(from, to, count, least = 0) {
    const rough = (to - from) / count || 1, power = 10 ** Math.floor(Math.log10(rough));
    const step = Math.max(least, power * [1, 2, 5, 10].find(each => each * power >= rough * 0.999));
    const first = Math.ceil(from / step - 1e-9);
    return Array.from({ length: Math.floor(to / step + 1e-9) - first + 1 }, (_, i) => (first + i) * step);
  }

  function draw() {
    const { width, height } = svg.getBoundingClientRect(), margin = 14 + 7 * whole(high).length;
    const y = kept => height - 26 - (height - 36) * (kept - low) / (high - low || 1);
    x = threshold => margin + (width - margin - 16) * (threshold - left) / (right - left || 1);
    svg.replaceChildren();
    for (const kept of ticks(low, high, 4, 1)) {
      add("line", { x1: margin, x2: width - 16, y1: y(kept), y2: y(kept) });
      add("text", { x: margin - 8, y: y(kept) + 4, "text-anchor": "end" }, whole(kept));
    }
    for (const at of ticks(left, right, width / 70)) {
      add("text", { x: x(at), y: height - 4, "text-anchor": "middle" }, number(at));
    }
    add("polyline", { points: points.map(([at, kept]) => [x(at), y(kept)]).join(" ") });
    add("circle", { class: "run", cx: x(run[0]), cy: y(run[1]), r: 6 });
    const [at, kept] = points[chosen] ?? run;
    if (chosen !== null) add("circle", { class: "probe", cx: x(at), cy: y(kept), r: 4 });
    reading.textContent = chosen === null
      ? `This run, at ${number(at)}, keeps ${whole(kept)}. Point at the curve for the others.`
      : `A threshold of ${number(at)} would keep about ${whole(kept)}.`;
    Object.assign(svg, { ariaValueMin: left, ariaValueMax: right, ariaValueNow: at, ariaValueText: reading.textContent });
  }

  const choose = index => { chosen = index; draw(); };
  svg.onpointermove = event => {
    choose(nearest(([at]) => Math.abs(x(at) + svg.getBoundingClientRect().left - event.clientX)));
  };
  svg.onpointerleave = svg.onblur = () => choose(null);
  svg.onkeydown = event => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const from = chosen ?? nearest(([at]) => Math.abs(at - run[0]));
    if (step) choose(Math.max(0, Math.min(points.length - 1, from + step)));
  };
  new ResizeObserver(draw).observe(svg);
}
