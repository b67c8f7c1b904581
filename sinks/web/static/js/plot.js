// Small SVG charts. A mark's `look` is its classes in plots.css.

export function mark(parent, tag, look, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries({ class: look, ...attributes })) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  parent.append(node);
  return node;
}

export const label = (svg, x, y, text, look = "", anchor = "start") =>
  mark(svg, "text", look, { x, y, "text-anchor": anchor, "dominant-baseline": "central" }, text);

/** Replaces the picture in a box. `draw` gets the SVG element and its size. */
export function picture(box, title, draw) {
  const [width, height] = [box.clientWidth, box.clientHeight];
  box.replaceChildren();
  if (!width) return;
  const svg = mark(box, "svg", "", { width, height, role: "img", "aria-label": title });
  draw(svg, width, height);
  if (!svg.firstChild) svg.remove();
}

/** About `count` round values. */
export function ticks(low, high, count) {
  const rough = (high - low) / count;
  if (!(rough > 0 && Number.isFinite(rough))) return [];
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((it) => it * power >= 0.8 * rough);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(10)));
}

/** The range of the values that are there, with a margin. */
export function extent(values, leastSpan = 1e-6, margin = 0.08) {
  const known = values.filter(Number.isFinite);
  if (!known.length) return [0, leastSpan];
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const reach = Math.max(high - low, leastSpan) * (0.5 + margin);
  return [(low + high) / 2 - reach, (low + high) / 2 + reach];
}

export class Axes {
  constructor(svg, [left, top, right, bottom], [x0, x1], [y0, y1]) {
    Object.assign(this, { svg, left, top, right, bottom, xRange: [x0, x1], yRange: [y0, y1] });
    this.x = (value) => left + ((right - left) * (value - x0)) / (x1 - x0);
    this.y = (value) => Math.max(top, Math.min(bottom, bottom - ((bottom - top) * (value - y0)) / (y1 - y0)));
  }

  yAxis(title, look = "", values = ticks(...this.yRange, (this.bottom - this.top) / 28), text = String) {
    for (const value of values) {
      const y = Math.round(this.y(value)) + 0.5;
      mark(this.svg, "line", "grid", { x1: this.left, x2: this.right, y1: y, y2: y });
      label(this.svg, this.left - 5, y, text(value), "", "end");
    }
    label(this.svg, this.left, this.top - 8, title, look);
    return this;
  }

  xAxis(title, values = ticks(...this.xRange, (this.right - this.left) / 55)) {
    const { svg, left, right, bottom } = this;
    mark(svg, "line", "grid", { x1: left, x2: right, y1: bottom, y2: bottom });
    for (const value of values) label(svg, this.x(value), bottom + 10, String(value), "", "middle");
    label(svg, (left + right) / 2, bottom + 24, title, "", "middle");
    return this;
  }

  /** A missing value breaks the line. */
  line(xs, ys, look) {
    const d = runs(xs, ys).map((run) => `M${this.#points(run, xs, ys)}${run.length === 1 ? "h0" : ""}`);
    mark(this.svg, "path", `line ${look}`, { d: d.join("") });
  }

  band(xs, lows, highs, look) {
    const both = lows.map((low, i) => (Number.isFinite(highs[i]) ? low : null));
    const outline = (run) => `M${this.#points(run, xs, lows)} ${this.#points([...run].reverse(), xs, highs)}Z`;
    mark(this.svg, "path", `area ${look}`, { d: runs(xs, both).map(outline).join("") });
  }

  dot(x, y, look, radius = 2) {
    if (Number.isFinite(y)) mark(this.svg, "circle", look, { cx: this.x(x), cy: this.y(y), r: radius });
  }

  #points(run, xs, ys) {
    return run.map((i) => `${this.x(xs[i]).toFixed(1)},${this.y(ys[i]).toFixed(1)}`).join(" ");
  }
}

function runs(xs, ys) {
  const found = [[]];
  xs.forEach((_, i) => (Number.isFinite(ys[i]) ? found.at(-1).push(i) : found.push([])));
  return found.filter((run) => run.length);
}
