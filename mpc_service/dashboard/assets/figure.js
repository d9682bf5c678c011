// One signal's trend as a Plotly figure. Plotly reads markup in labels, so none holds a user's text.
import { at, unitFor } from "./shared.js";

const style = getComputedStyle(document.body);
const colour = (name) => style.getPropertyValue(`--${name}`);
const NEAR = 3; // a limit is drawn if it is within so many times the trend's height

/** The limits of one signal that a move ran into, such as `max_rate`. */
export function limitsAtWork({ group, name }, move) {
  return ["min", "max", "max_rate", "band"].filter((key) => move?.active_limits.includes(`${group}.${name}.${key}`));
}

/** A step's limit in place of the spec's `own`. That of an input can only tighten it. */
export function limitInForce({ group, name }, key, own, record) {
  const given = at(record?.limits, `${group}.${name}.${key}`);
  return given === null || own === null || group === "outputs" ? (given ?? own) : (key === "min" ? Math.max : Math.min)(given, own);
}

export function valueOf({ group, name }, record) {
  return at({ inputs: record?.move.inputs, outputs: record?.measurements }[group] ?? record?.disturbances, name);
}

function line(name, x, y, tone, look = {}) {
  return { name, x, y, mode: "lines", line: { color: colour(tone), width: 1.6, ...look } };
}

const mute = (trace) => ({ ...trace, hoverinfo: "skip" });

/** The area between two trajectories, as one polygon for each unbroken stretch. */
function area(x, lower, upper, tone) {
  const [xs, ys] = [[], []];
  for (let start = 0, end = 0; start < x.length; start = ++end) {
    while (end < x.length && lower[end] !== null) end++;
    if (end === start) continue;
    xs.push(...x.slice(start, end), ...x.slice(start, end).reverse(), null);
    ys.push(...lower.slice(start, end), ...upper.slice(start, end).reverse(), null);
  }
  return mute({ x: xs, y: ys, mode: "none", fill: "toself", fillcolor: colour(tone) });
}

const shifted = (values, by, factor) =>
  values.map((value, index) => (value === null || by[index] === null ? null : value + factor * by[index]));

/** What all of a controller's charts share: the time axis, in the plant's time since its first step, and the marks. */
export function timeline({ design, records, plan, samples }, zoom) {
  const [unit, length] = unitFor((samples * design.spec.sample_time) / 5);
  const step = design.spec.sample_time / length;
  // A null stands for missed samples, and breaks the lines.
  const rows = records.flatMap((each, index) =>
    index && each.move.sequence > records[index - 1].move.sequence + 1 ? [null, each] : [each],
  );
  const x = rows.map((row, index) => (row ? row.move.sequence - 1 : rows[index - 1].move.sequence) * step);
  const now = x.at(-1) ?? 0;
  const horizon = Object.values(plan?.outputs ?? {})[0]?.length ?? 0;
  const start = Math.max(0, now - (samples - 1) * step);
  const marks = rows.flatMap((row, index) => {
    const before = rows[index - 1] ?? rows[index - 2];
    return row && before && row.move.revision !== before.move.revision ? [[x[index], row.move.revision]] : [];
  });
  const revisions = new Map(design.revisions.map((each) => [each.number, each.limits]));
  const range = zoom ?? [start, start + (samples - 1 + horizon) * step];
  const clock = rows.map((row) => row && new Date(row.time).toTimeString().slice(0, 8));
  return { unit, step, rows, x, now, end: now + horizon * step, range, marks, revisions, plan, clock, design };
}

/** The lines that decide the height of the chart. */
function trajectories(signal, { rows, x, now, step, plan, clock }) {
  const { group, name } = signal;
  const values = rows.map((row) => valueOf(signal, row));
  const estimates = rows.map((row) => at(row?.move.estimates, name));
  const shape = group === "inputs" ? "hv" : "linear";
  const traces = [];
  if (signal.measured === false) {
    const deviations = rows.map((row) => at(row?.move.standard_deviations, name));
    traces.push(area(x, shifted(estimates, deviations, -2), shifted(estimates, deviations, 2), "doubt"));
  }
  traces.push(line("estimate", x, estimates, "estimate", { width: 1.2 }));
  if (group === "inputs") {
    const applied = rows.map((_, index) => at(rows[index + 1]?.applied, name));
    const differs = (value, index) => value !== null && Math.abs(value - values[index]) > 1e-6 * Math.abs(value);
    if (applied.some(differs)) traces.push(line("applied", x, applied, "ink", { width: 1, shape }));
  }
  const hover = { text: clock, hovertemplate: "%{y} at %{text}" };
  traces.push({ ...line(group === "inputs" ? "move" : "measured", x, values, "value", { shape }), ...hover });
  // A reading between two gaps, such as a laboratory's, has no line to lie on.
  const lone = values.map((value, index) => ((values[index - 1] ?? values[index + 1] ?? null) === null ? value : null));
  traces.push(mute({ x, y: lone, mode: "markers", marker: { color: colour("value"), size: 5 } }));
  const planned = plan?.[group]?.[name];
  if (Array.isArray(planned)) {
    const y = group === "inputs" ? planned : [estimates.at(-1), ...planned];
    traces.push(line("predicted", y.map((_, index) => now + index * step), y, "value", { dash: "2px,2px", shape }));
  }
  if (Array.isArray(plan?.lowest?.[name])) {
    const first = group === "inputs" ? 0 : 1;
    traces.unshift(area(planned.map((_, index) => now + (first + index) * step), plan.lowest[name], plan.highest[name], "doubt"));
  }
  return traces;
}

/** The lowest and highest value in view. */
function extent(traces, [from, to]) {
  let [low, high] = [Infinity, -Infinity];
  for (const { x, y } of traces) {
    y.forEach((value, index) => {
      if (value === null || x[index] < from || x[index] > to) return;
      [low, high] = [Math.min(low, value), Math.max(high, value)];
    });
  }
  return [low, high];
}

/** A stretch for each sample that passes `test`, at a height that is a share of the chart's. */
function strip({ rows, x, step }, test, height) {
  const ends = [];
  rows.forEach((row, index) => {
    if (!row || !test(row.move)) return;
    if (rows[index - 1] && test(rows[index - 1].move)) ends[ends.length - 2] += step;
    else ends.push(x[index], x[index] + step, null);
  });
  return { x: ends, y: ends.map((end) => (end === null ? null : height)) };
}

/** What happened, on a second axis that runs from 0 to 1. */
function events(signal, time) {
  const shade = (test, tone) => {
    const { x, y } = strip(time, test, 0);
    return area(x, y, y.map(() => 1), tone);
  };
  const working = strip(time, (move) => limitsAtWork(signal, move).length, 0.02);
  const marks = [time.marks.flatMap(([x]) => [x, x, null]), time.marks.flatMap(() => [0, 1, null])];
  return [
    shade((move) => move.status === "manual", "manual"),
    shade((move) => move.status === "fallback" || Object.hasOwn(move.health, signal.name), "fallback"),
    area([time.now, time.end], [0, 0], [1, 1], "future"),
    line("", working.x, working.y, "limit", { width: 4 }),
    line("", ...marks, "mark", { dash: "dot" }),
  ].map((trace) => ({ ...mute(trace), yaxis: "y2" }));
}

/** The newest marks that are far enough apart for their labels. */
function spaced({ marks, range: [from, to] }) {
  return marks.reduceRight((kept, mark) => (kept.length && kept.at(-1)[0] - mark[0] < 0.1 * (to - from) ? kept : [...kept, mark]), []);
}

export function figure(signal, time) {
  // The last setpoint and limits are drawn on to the end of the prediction.
  const [rows, x] = [[...time.rows, time.rows.at(-1)], [...time.x, time.end]];
  const inForce = rows.map((row) => time.revisions.get(row?.move.revision)?.[signal.group]?.[signal.index]);
  const limit = (key) => inForce.map((limits, index) => limitInForce(signal, key, at(limits, key), rows[index]));
  const setpoints = rows.map((row) => (signal.tracked ? at(row?.setpoints, signal.name) : null));
  const targets = rows.map((row) => (time.design.economic ? at(row?.move.targets, signal.name) : null));
  const dashed = { width: 1.2, dash: "6px,4px", shape: "hv" };
  const aims = [line("setpoint", x, setpoints, "muted", dashed), line("target", x, targets, "target", dashed)];
  const lines = [...aims, ...trajectories(signal, time)];
  const limits = [
    area(x, shifted(setpoints, limit("band"), -1), shifted(setpoints, limit("band"), 1), "band"),
    ...["min", "max"].map((key) => line(key, x, limit(key), "limit", dashed)),
  ];

  let [low, high] = extent(lines, time.range);
  if (low > high) low = high = signal.nominal;
  // Rounding noise on a steady signal is not worth the whole height.
  const height = Math.max(high - low, 1e-4 * Math.abs(high)) || signal.scale / 100;
  const near = limits.flatMap((each) => extent([each], time.range))
    .filter((value) => value >= low - NEAR * height && value <= high + NEAR * height);
  [low, high] = [Math.min(low, ...near), Math.max(high, ...near)];
  const halfRange = 0.58 * Math.max(high - low, height);

  const axis = { gridcolor: "#edf0f5", zeroline: false, ticklabelstandoff: 4, exponentformat: "none" };
  const layout = {
    margin: { l: 72, r: 14, t: 14, b: 24 },
    font: { size: 11, color: colour("muted"), family: style.fontFamily },
    showlegend: false,
    hovermode: "x unified",
    hoverlabel: { bordercolor: colour("rule") },
    xaxis: { ...axis, range: [...time.range], ticksuffix: ` ${time.unit}`, nticks: 7, tickangle: 0 },
    yaxis: {
      ...axis,
      range: [(low + high) / 2 - halfRange, (low + high) / 2 + halfRange],
      fixedrange: true,
      nticks: 5,
      tickformat: Math.max(-low, high) < 1e8 && halfRange > 1e-5 ? ",.7~r" : ".5~g",
      hoverformat: ",.7~g",
    },
    yaxis2: { range: [0, 1], overlaying: "y", visible: false, fixedrange: true },
    annotations: spaced(time).map(([x, revision]) => ({
      x, y: 1, yref: "paper", yanchor: "bottom", borderpad: 0, showarrow: false,
      text: `r${revision}`, font: { color: colour("mark") },
    })),
  };
  const data = [...limits, ...lines, ...events(signal, time)].filter(({ y }) => y.some((value) => value !== null));
  return { data, layout };
}
