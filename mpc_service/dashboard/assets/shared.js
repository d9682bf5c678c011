// What both pages use. Users' text reaches a page only through `element` and `say`, so it is never read as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Sets a node's text. Text that stays the same stays selected. */
export function say(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const GROUPS = { outputs: "Outputs", inputs: "Inputs", disturbances: "Disturbances" };

/** The number under a name, or null. A name such as `constructor` must not find what every object inherits. */
export const at = (values, name) => (typeof values?.[name] === "number" ? values[name] : null);

export function figures(value) {
  const plain = !value || (Math.abs(value) >= 1e-4 && Math.abs(value) < 1e9);
  const digits = { maximumSignificantDigits: Math.abs(value) >= 1e5 ? 7 : 5 };
  return plain ? value.toLocaleString("en", digits) : value.toExponential(4);
}

/** A signal's value, or nothing for null. What is left of a zero is not worth an exponent. */
export function shown(value, { scale, nominal }) {
  const least = 5e-5 * Math.min(scale, Math.abs(nominal) || scale);
  return value === null ? "" : figures(Math.abs(value) < least ? 0 : value);
}

// The key moves from the link to this origin's storage, so it stays out of the address bar and serves every tab.
const link = new URL(location);
if (link.searchParams.has("key")) {
  localStorage.setItem("key", link.searchParams.get("key").replace(/[^\w-]/g, ""));
  link.searchParams.delete("key");
  history.replaceState(null, "", link);
}

/** Throws an error with the HTTP `status`, which is missing if the dashboard itself did not answer. */
async function request(address, options) {
  let response, answer;
  try {
    const headers = { ...options.headers, "Dashboard-Key": localStorage.getItem("key") ?? "" };
    response = await fetch(address, { ...options, headers });
    answer = await response.json();
  } catch {
    throw new Error("The dashboard does not answer. Is `mpc-service dashboard` still running?");
  }
  if (!response.ok) throw Object.assign(new Error(answer.message), { status: response.status });
  return answer;
}

export const get = (what, query) =>
  request(`api/${what}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(60_000) });

export const post = (what, body) =>
  request(`api/${what}`, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  });

const TROUBLES = {
  401: "This page needs the dashboard's key, which is new at each start.",
  403: "The server refuses the dashboard's token.",
  404: "This controller was deleted, or has not been created yet.",
  503: "The server is out of reach.",
};

/**
 * Calls `refresh` every second while the page is in view, and less often if it is slow, to spare the server.
 * A failure is shown until a call succeeds. Returns a function that refreshes at once.
 */
export function poll(refresh, failed = () => {}) {
  let wake, due, since;
  const soon = () => {
    due = true;
    wake?.();
  };
  document.addEventListener("visibilitychange", soon);
  (async () => {
    for (;;) {
      while (document.hidden) await new Promise((resolve) => (wake = resolve));
      const started = performance.now();
      let trouble = "";
      due = false;
      try {
        await refresh();
        since = new Date();
      } catch (error) {
        const age = since ? `What you see is from ${since.toLocaleTimeString()}.` : "";
        trouble = [TROUBLES[error.status], age, "Trying again.", `\n${error.message}`].join(" ").trim();
        failed(error);
      }
      say(byId("alert"), trouble);
      byId("alert").hidden = !trouble;
      const pause = trouble ? 1000 : Math.min(Math.max(1000, 4 * (performance.now() - started)), 10_000);
      if (!due) await new Promise((resolve) => setTimeout((wake = resolve), pause));
    }
  })();
  return soon;
}

/** The tone and meaning of each health, the gravest first. */
export const HEALTHS = {
  damaged: ["bad", "The server cannot load it from its store. Delete it and create it again."],
  fallback: ["bad", "The solver gave no solution, so the move continues the last plan; or a critical signal failed."],
  stale: ["bad", "The plant has been silent for three samples."],
  oscillating: ["bad", "A signal keeps up a large swing that its setpoint did not ask for."],
  degraded: ["bad", "A signal has failed."],
  "out of service": ["bad", "The controller works without one of its signals."],
  relaxed: ["warn", "A soft limit is predicted to give way."],
  manual: ["warn", "Each move repeats the applied inputs."],
  waiting: ["idle", "There is no step to judge by yet."],
  optimal: ["good", "The control law ran as designed."],
};

export function health({ damage, stale, mode, status, oscillating, health = {} }) {
  if (damage) return "damaged";
  if (stale) return "stale";
  if (mode === "manual") return "manual";
  if (oscillating && status !== "fallback") return "oscillating";
  if (["optimal", "relaxed"].includes(status) && Object.keys(health).length) return "out of service";
  return status && status !== "manual" ? status : "waiting";
}

export function badge(node, text, [tone, title] = HEALTHS[text]) {
  say(Object.assign(node, { className: `badge ${tone}`, title }), text);
}

export function showCaller({ name, roles }) {
  const may = roles.includes("retune") ? "watch and re-tune" : roles.includes("step") ? "watch and enter setpoints" : "";
  say(byId("caller"), `${name} may ${may || "only watch"}`);
}

export const inWords = (health) => Object.entries(health ?? {}).map((each) => each.join(": ")).join(", ");

export const count = (number) => number.toLocaleString("en");

/** The name and length in seconds of the unit that suits a time. */
export const unitFor = (seconds) => (seconds < 120 ? ["s", 1] : seconds < 7200 ? ["min", 60] : ["h", 3600]);

export function duration(seconds) {
  const [unit, length] = unitFor(seconds);
  return `${Number((seconds / length).toPrecision(3))} ${unit}`;
}

export const secondsSince = (time, now) => Math.max(0, now - Date.parse(time) / 1000);

export const ago = (seconds) => (seconds < 2 ? "just now" : `${duration(Math.round(seconds))} ago`);
