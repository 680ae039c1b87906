"use strict";
// What the page's parts share. Names come from the traced program, so they are only ever
// appended as text.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const largest = (values) => values.reduce((most, value) => Math.max(most, value), 0);
const count = (value) => value.toLocaleString("en");
const percent = (share) => `${(100 * share).toFixed(1)}%`;

function element(tag, className, style, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  Object.assign(node.style, style);
  node.append(...children);
  return node;
}

// Three digits, or as many as show a difference of `step` nanoseconds.
function time(nanos, step) {
  const units = [[1e9, "s"], [1e6, "ms"], [1e3, "µs"]];
  const [size, unit] = units.find(([size]) => nanos >= size) ?? [1, "ns"];
  const decimals = -Math.floor(Math.log10((step ?? nanos / 100) / size) + 1e-9);
  return nanos ? `${(nanos / size).toFixed(size > 1 ? Math.max(0, decimals) : 0)} ${unit}` : "0";
}

// Hues a golden angle apart keep neighbours distinct. A bubble of bubbles is grey, since its own
// threads mostly wait for the teams inside it.
const holders = new Set(data.bubbles.map((bubble) => bubble.parent));
const colours = data.bubbles.map((bubble, index) =>
  bubble.outside || (holders.has(index) && (bubble.depth < 2 || data.bubbles.length < 4))
    ? `hsl(220 12% ${bubble.outside ? 36 : bubble.depth ? 50 : 68}%)`
    : `hsl(${(75 + index * 137.508) % 360} 58% ${[48, 62, 54][index % 3]}%)`);

// Turns the steps between starts back into starts.
for (const pu of data.pus) {
  for (let i = 4; i < pu.runs.length; i += 4) pu.runs[i] += pu.runs[i - 4];
  for (let i = 3; i < pu.tasks.length; i += 3) pu.tasks[i] += pu.tasks[i - 3];
}
