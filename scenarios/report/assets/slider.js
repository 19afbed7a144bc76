"use strict";
const { unit, methods } = JSON.parse(document.getElementById("series").textContent);
const [choice, slider, now, svg] = ["method", "time", "now", "plots"].map((id) => document.getElementById(id));
const degrees = 180 / Math.PI;

function add(parent, tag, attributes, text = "") {
  const node = parent.appendChild(document.createElementNS(svg.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function points(method, row, re = "re", im = "im") {
  if (!method[re]) return [];
  const all = method.frequency.map((f, n) => ({ f, re: method[re][row][n], im: method[im][row][n], bound: method.bound[row][n] }));
  return all.filter((p) => p.re !== null).map((p) => ({ ...p, size: Math.hypot(p.re, p.im), phase: Math.atan2(p.im, p.re) * degrees }));
}

function extent(values) {
  const low = values.reduce((a, b) => Math.min(a, b)), high = values.reduce((a, b) => Math.max(a, b));
  const margin = 0.05 * (high - low) || 0.01 * Math.abs(high) || 1;
  return [low - margin, high + margin];
}

function ticks([low, high], logarithmic) {
  const rough = (high - low) / 6, power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max([1, 2, 5, 10].find((n) => n * power >= rough) * power, logarithmic ? 1 : 0);
  const values = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) values.push(n * step);
  return values.map((value) => [value, Number((logarithmic ? 10 ** value : value).toPrecision(6))]);
}

// Draws a frame, and returns a clipped layer with the maps from data to pixels. Log axes take logarithms.
function panel([left, top, width, height], across, up) {
  const x = (value) => ((value - across.range[0]) / (across.range[1] - across.range[0])) * width;
  const y = (value) => (1 - (value - up.range[0]) / (up.range[1] - up.range[0])) * height;
  const frame = add(svg, "g", { transform: `translate(${left} ${top})` });
  for (const [value, label] of ticks(across.range, across.log)) {
    add(frame, "line", { x1: x(value), x2: x(value), y2: height, stroke: "#e8eaed" });
    if (across.label) add(frame, "text", { x: x(value), y: height + 20, "text-anchor": "middle" }, label);
  }
  for (const [value, label] of ticks(up.range, up.log)) {
    add(frame, "line", { y1: y(value), y2: y(value), x2: width, stroke: "#e8eaed" });
    add(frame, "text", { x: -8, y: y(value) + 5, "text-anchor": "end" }, label);
  }
  add(frame, "path", { d: `M0 0V${height}H${width}`, fill: "none", stroke: "#1c2024" });
  add(frame, "text", { x: width / 2, y: height + 44, "text-anchor": "middle" }, across.label);
  add(frame, "text", { transform: `translate(-58 ${height / 2}) rotate(-90)`, "text-anchor": "middle" }, up.label);
  return { x, y, layer: add(frame, "svg", { width, height }) };
}

// The scales hold for all times and methods, so that only the cell moves.
const everything = methods.flatMap((method) => method.time.flatMap((_, row) => points(method, row)));
const sizes = everything.map((p) => Math.log10(p.size));
const logModulus = extent(sizes)[1] - extent(sizes)[0] > 1.5;
const modulus = (size) => (logModulus ? Math.log10(Math.max(size, 1e-30)) : size);
const frequencies = { range: extent(everything.map((p) => Math.log10(p.f))), log: true };
const real = extent(everything.map((p) => p.re)), imaginary = extent(everything.map((p) => -p.im));
const perPixel = Math.max((real[1] - real[0]) / 440, (imaginary[1] - imaginary[0]) / 390);
const centred = ([low, high], pixels) => [-1, 1].map((side) => (low + high + side * perPixel * pixels) / 2);
const views = [
  {
    ...panel([80, 10, 440, 185], frequencies, { range: extent(everything.map((p) => modulus(p.size))), log: logModulus, label: `|Z| (${unit})` }),
    place: (p, reach = 0) => [Math.log10(p.f), modulus(p.size + reach)],
  },
  {
    ...panel([80, 215, 440, 185], { ...frequencies, label: "Frequency (Hz)" }, { range: extent(everything.map((p) => p.phase)), label: "Phase (°)" }),
    place: (p, reach = 0) => [Math.log10(p.f), p.phase + (reach / p.size) * degrees],
  },
  {
    ...panel([630, 10, 440, 390], { range: centred(real, 440), label: `Re Z (${unit})` }, { range: centred(imaginary, 390), label: `−Im Z (${unit})` }),
    place: (p) => [p.re, -p.im],
    discs: true,
  },
];

function draw() {
  const method = methods[choice.selectedIndex], row = Number(slider.value);
  const estimate = points(method, row), truth = points(method, row, "trueRe", "trueIm");
  now.textContent = `${Number(method.time[row].toPrecision(5))} s${estimate.length ? "" : ", declined"}`;
  for (const { x, y, layer, place, discs } of views) {
    const pixel = (p, reach) => [x(place(p, reach)[0]), y(place(p, reach)[1])];
    const shade = { class: "bound", fill: "#0072b2", opacity: 0.22 };
    layer.replaceChildren();
    if (discs) for (const p of estimate) add(layer, "circle", { ...shade, cx: pixel(p)[0], cy: pixel(p)[1], r: p.bound / perPixel });
    else add(layer, "polygon", { ...shade, points: [...estimate.map((p) => pixel(p, p.bound)), ...estimate.map((p) => pixel(p, -p.bound)).reverse()].join(" ") });
    add(layer, "polyline", { class: "truth", points: truth.map((p) => pixel(p)).join(" "), fill: "none", stroke: "#1c2024" });
    for (const p of estimate) add(layer, "circle", { class: "estimate", cx: pixel(p)[0], cy: pixel(p)[1], r: 2.5, fill: "#0072b2" });
  }
}

let shown = methods[0];
function choose() {
  const time = shown.time[slider.value];
  shown = methods[choice.selectedIndex];
  slider.max = shown.time.length - 1;
  const later = shown.time.findIndex((other) => other >= time);
  slider.value = later < 0 ? slider.max : later;
  draw();
}

for (const method of methods) choice.add(new Option(method.name));
slider.max = shown.time.length - 1;
slider.value = Math.floor(slider.max / 2);
choice.addEventListener("change", choose);
slider.addEventListener("input", draw);
draw();
