"use strict";

// Draws one area over time, from the rows of the table. Users' text is only ever set as text.

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function toNumber(text) {
  const value = parseFloat(text.replace(/[,<>]/g, "").replace("∞", "Infinity"));
  return text[0] === "<" ? value - 0.05 : text[0] === ">" ? value + 0.05 : value;
}

function roundTicks(low, high) {
  const rough = (high - low) / 5;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough * 0.999);
  const first = Math.ceil(low / step);
  const count = Math.floor(high / step) - first + 1;
  return Array.from({ length: count }, (_, i) => Number(((first + i) * step).toPrecision(12)));
}

// Each point has at, label, estimate, lower, upper and direct.
function seriesChart(points, width) {
  const height = 210, top = 10, bottom = height - 24, blue = "#0b6aa8";
  const values = points.flatMap((p) => [p.estimate, p.lower, p.upper, p.direct]).filter(Number.isFinite);
  let low = values.reduce((a, b) => Math.min(a, b)), high = values.reduce((a, b) => Math.max(a, b));
  const margin = 0.06 * (high - low) || 0.1 * Math.abs(high) || 1;
  low -= margin;
  high += margin;
  const ticks = roundTicks(low, high);
  const names = ticks.map((tick) => tick.toLocaleString("en-US", { maximumSignificantDigits: 12 }));
  const room = 7.5 * Math.max(...points.map((p) => p.label.length)) + 16;
  const left = Math.max(7.5 * Math.max(...names.map((name) => name.length)) + 14, room / 2);
  const right = width - room / 2;
  const start = points[0].at, span = points[points.length - 1].at - start;
  const x = (p) => left + (right - left) * (span ? (p.at - start) / span : 0.5);
  const y = (value) => bottom - (bottom - top) * (Math.min(Math.max(value, low), high) - low) / (high - low);
  const line = (name) => points.map((p) => `${x(p)},${y(p[name])}`);

  const chart = shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "The area over time" });
  ticks.forEach((tick, i) => chart.append(
    shape("line", { x1: left, x2: right, y1: y(tick), y2: y(tick), stroke: "#e4e7eb" }),
    shape("text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, names[i]),
  ));
  const band = [...line("upper"), ...line("lower").reverse()].join(" ");
  chart.append(
    shape("polygon", { points: band, fill: blue, stroke: blue, "stroke-width": span ? 0 : 8, opacity: 0.18 }),
    shape("polyline", { points: line("estimate").join(" "), fill: "none", stroke: blue, "stroke-width": 2 }),
  );
  let labelled = -Infinity;
  for (const p of points) {
    const sampled = Number.isFinite(p.direct);
    if (sampled) {
      const cross = `M${x(p) - 3},${y(p.direct) - 3}l6,6m0,-6l-6,6`;
      chart.append(shape("path", { d: cross, stroke: "#616e7c", "stroke-width": 1.2 }));
    }
    const style = sampled ? { r: 2, fill: blue } : { r: 3, fill: "#fff", stroke: "#c75b00" };
    chart.append(shape("circle", { cx: x(p), cy: y(p.estimate), ...style }));
    if (x(p) - labelled >= room) {
      chart.append(shape("text", { x: x(p), y: height - 5, "text-anchor": "middle" }, p.label));
      labelled = x(p);
    }
  }
  return chart;
}
