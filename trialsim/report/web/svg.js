"use strict";
// Elements and axes for the player and the live page. Text only ever enters as text.

const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== null && value !== undefined && value !== false) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const grouped = (number, digits = 0) => number.toLocaleString("en-US", { maximumFractionDigits: digits });

function dateOf(clock, time) {
  return new Date(Date.parse(clock.start) + Math.floor(time * clock.days + 1e-6) * 86400000);
}

function momentWords(clock, time) {
  return clock.start ? dateOf(clock, time).toISOString().slice(0, 10) : `${clock.unit} ${time.toFixed(1)}`;
}

function roundTicks(low, high, most) {
  const rough = (high - low) / most, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((size) => size * power >= rough);
  const first = Math.ceil(low / step - 1e-9), last = Math.floor(high / step + 1e-9);
  return Array.from({ length: last - first + 1 }, (_, place) => (first + place) * step);
}

// Pairs of a time and its label: round numbers, or the first days of months if there is a calendar.
function timeTicks(clock, low, high, most) {
  const months = ((high - low) * clock.days) / 30.4;
  if (!clock.start || months < 3) {
    const words = (time) => (clock.start ? momentWords(clock, time) : grouped(time, 3));
    return roundTicks(low, high, clock.start ? most - 2 : most).map((time) => [time, words(time)]);
  }
  const step = [1, 2, 3, 6, 12, 24, 60, 120, 1200, 12000].find((size) => months / size <= most), ticks = [];
  const start = dateOf(clock, low), form = { month: step < 12 ? "short" : undefined, year: "numeric", timeZone: "UTC" };
  for (let month = Math.ceil((start.getUTCFullYear() * 12 + start.getUTCMonth()) / step) * step; ; month += step) {
    const date = new Date(Date.UTC(Math.floor(month / 12), month % 12));
    const time = (date - Date.parse(clock.start)) / 86400000 / clock.days;
    if (time > high) return ticks;
    if (time >= low) ticks.push([time, date.toLocaleDateString("en-US", form)]);
  }
}

// A chart with calendar time along its x axis. It gives the drawing, its two scales and its plotting area.
function timeChart({ clock, width, height, times: [low, high], top, label, words = grouped, labelsTime = true }) {
  const area = { left: 52, right: width - 22, top: 10, bottom: height - (labelsTime ? 38 : 8) };
  const x = (time) => area.left + ((area.right - area.left) * (time - low)) / (high - low);
  const y = (value) => area.bottom - ((area.bottom - area.top) * value) / top;
  const drawing = svg("svg", { viewBox: `0 0 ${width} ${height}`, class: "chart" });
  for (const value of roundTicks(0, top, 5).filter((own) => top < 2 || Number.isInteger(own))) {
    drawing.append(
      svg("line", { x1: area.left, x2: area.right, y1: y(value), y2: y(value), class: "grid" }),
      svg("text", { x: area.left - 6, y: y(value) + 4, "text-anchor": "end" }, words(value)),
    );
  }
  const middle = (area.top + area.bottom) / 2, centre = { "text-anchor": "middle" };
  drawing.append(svg("text", { transform: `translate(12 ${middle}) rotate(-90)`, ...centre }, label));
  if (labelsTime) {
    for (const [time, name] of timeTicks(clock, low, high, Math.floor(width / 75))) {
      drawing.append(
        svg("line", { x1: x(time), x2: x(time), y1: area.bottom, y2: area.bottom + 4, class: "tick" }),
        svg("text", { x: x(time), y: area.bottom + 17, ...centre }, name),
      );
    }
    const unit = `${clock.unit[0].toUpperCase()}${clock.unit.slice(1)}s from the start`;
    if (!clock.start) drawing.append(svg("text", { x: (area.left + area.right) / 2, y: height - 4, ...centre }, unit));
  }
  return { drawing, x, y, area };
}

// An entry of a legend, whose sample is drawn within 22 by 12 units.
function legendEntry(sample, ...words) {
  return html("span", { class: "entry" }, svg("svg", { viewBox: "0 0 22 12", "aria-hidden": "true" }, sample), words);
}
