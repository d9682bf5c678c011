// One controller's page. It keeps a window of steps, and asks only for those that it lacks.
import {
  ago, badge, byId, count, duration, element, get, health, inWords, poll, post, say, secondsSince, showCaller,
} from "./shared.js";
import { offerAssessment, resetAssessment } from "./assessment.js";
import { Signals } from "./signals.js";
import { Trends } from "./trends.js";
import { Tuning } from "./tuning.js";

const WINDOWS = [100, 300, 1000, 5000]; // samples
const VALUES = 100_000; // samples x signals of a window
const KINDS = { mpc: "MPC", pid: "PID", scheduled: "scheduled control", sliding_mode: "sliding mode" };

const name = new URLSearchParams(location.search).get("name") ?? "";
const trends = new Trends();
const tuning = new Tuning(name, () => refreshNow());
const signals = new Signals(name, () => refreshNow());
offerAssessment(name, tuning);
let design, mode;
let records = [];
let kept = 0;

async function refresh() {
  const last = Number(byId("window").value) || WINDOWS[1];
  const newest = last === kept ? records.at(-1) : undefined;
  // The newest known step is read again. If it has changed, another controller has taken the name.
  const state = await get("trend", { name, last, after: newest ? newest.move.sequence - 1 : 0 });
  const first = state.records[0];
  const continues = newest && first?.time === newest.time;
  if (newest && !continues && !(first?.move.sequence > newest.move.sequence)) {
    [records, design] = [[], null];
    return refresh();
  }
  if (state.etag !== design?.etag) showDesign(await get("design", { name }), last);
  records = (continues ? records.concat(state.records.slice(1)) : state.records).slice(-last);
  kept = last;
  showState(state, Boolean(newest) && records.at(-1).time !== newest.time);
  trends.show({ design, records, plan: records.length ? state.plan : null, samples: last });
}

function showDesign(fresh, chosen) {
  design = fresh;
  const { inputs, outputs, disturbances, sample_time } = design.spec;
  const width = inputs.length + outputs.length + disturbances.length;
  const options = WINDOWS.filter((samples) => samples * width <= VALUES).map((value) =>
    element("option", { value, selected: value === chosen }, duration(value * sample_time)),
  );
  byId("window").replaceChildren(...options);
  byId("operator").hidden = byId("panes").hidden = false;
  byId("target-key").hidden = !design.economic;
  tuning.show(design);
  resetAssessment(design.parameters);
}

function showState(state, advanced) {
  const { time, move } = records.at(-1) ?? {};
  const silence = time ? secondsSince(time, state.now) : 0;
  // A step that has just arrived outranks a difference between the two machines' clocks.
  const stale = !advanced && silence > Math.max(3 * design.spec.sample_time, 1);
  mode = state.mode;
  const oscillating = move?.warnings.some((each) => each.startsWith("oscillating:"));
  badge(byId("health"), health({ stale, mode, status: move?.status, oscillating, health: move?.health }));
  signals.show(design, records, state, silence);
  const facts = [
    design.spec.name,
    `${KINDS[design.kind] ?? design.kind} every ${duration(design.spec.sample_time)}`,
    move?.design && `design ${move.design} in charge`,
    `revision ${design.revisions.at(-1).number}`,
    move ? `step ${count(move.sequence)}, ${ago(silence)}` : "no step recorded yet",
  ];
  say(byId("facts"), facts.filter(Boolean).join(" · "));
  const limits = `Limits at work: ${move?.active_limits.join(", ") || "none"}`;
  const unhealthy = inWords(move?.health) && `Unhealthy: ${inWords(move.health)}`;
  const warnings = (move?.warnings ?? []).map((each) => `Warning: ${each}`);
  say(byId("notes"), [unhealthy, ...warnings, limits].filter(Boolean).join("\n"));
  byId("notes").classList.toggle("warn", Boolean(unhealthy || warnings.length));
  showCaller(state.caller);
  const allowed = state.caller.roles.includes("retune");
  say(byId("mode"), `Switch to ${mode === "manual" ? "automatic" : "manual"}`);
  Object.assign(byId("mode"), { hidden: !allowed, disabled: false });
  tuning.allow(allowed);
}

function lost(error) {
  badge(byId("health"), { 401: "locked", 404: "not on the server" }[error.status] ?? "no contact", ["bad", ""]);
  for (const input of byId("signals").querySelectorAll("input")) input.disabled = true;
  byId("mode").disabled = true;
  if (error.status === 404) [records, design] = [[], null];
}

byId("mode").onclick = async () => {
  const wanted = mode === "manual" ? "auto" : "manual";
  const effect = wanted === "manual" ? "stop moving the inputs" : "move the inputs again";
  if (!confirm(`${name} will ${effect}.`)) return;
  await post("mode", { name, mode: wanted }).catch((error) => alert(error.message));
  refreshNow();
};

say(byId("name"), name);
document.title = `${name} · mpc-service`;
const refreshNow = poll(refresh, lost);
byId("window").onchange = () => {
  trends.resume();
  refreshNow();
};
