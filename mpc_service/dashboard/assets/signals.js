// The operator's table: a row for each signal. Rows are built once and then only filled, so typing is never disturbed.
import { limitInForce } from "./figure.js";
import { GROUPS, at, badge, byId, duration, element, figures, post, say, shown } from "./shared.js";

const NOTICEABLE = 1e-3; // scales
const SIDES = { min: "lower limit", max: "upper limit", band: "band" };
const WITHOUT = {
  inputs: "It will hold its position, and the other inputs will work around it.",
  outputs: "It will be neither read nor controlled.",
  disturbances: "It will keep its last value.",
};

const reasonOf = ({ name }, move) => (Object.hasOwn(move?.health ?? {}, name) ? move.health[name] : "");

/** A signal's reading in one record, or null. A record fills in the inputs and disturbances that were not believed. */
function reading(signal, record) {
  if (signal.group === "outputs") return at(record.measurements, signal.name);
  const read = ["", ...(signal.group === "inputs" ? ["not following", "out of service"] : [])];
  if (!read.includes(reasonOf(signal, record.move))) return null;
  return at(signal.group === "inputs" ? record.applied : record.disturbances, signal.name);
}

export class Signals {
  #name;
  #changed;
  #design;
  #rows = [];
  #layout = "";
  #sequence = 0;

  /** `changed` is called when the controller may have changed. */
  constructor(name, changed) {
    this.#name = name;
    this.#changed = changed;
  }

  /** `state` is the answer about the trend, and `silence` the seconds since the last of the records. */
  show(design, records, state, silence) {
    this.#design = design;
    const signals = Object.keys(GROUPS).flatMap((group) =>
      design.spec[group].map((each, index) => ({ ...each, group, index })),
    );
    const layout = JSON.stringify(signals.map(({ name, group, band }) => [name, group, !band]));
    if (layout !== this.#layout) this.#build(signals);
    this.#layout = layout;
    const move = records.at(-1)?.move;
    const economics = Object.keys(move?.targets ?? {}).length ? state.plan?.economics : null;
    this.#sequence = move?.sequence ?? 0;
    this.#rows.forEach((row, index) => {
      row.signal = signals[index];
      this.#value(row, records, silence);
      this.#entries(row, records, state);
      this.#target(row, move, economics);
    });
    const priced = economics && signals.some(({ price }) => price);
    const costs = priced && [economics.cost_now, economics.cost_at_target].map(figures);
    say(byId("cost"), priced ? `Cost ${costs[0]} now, ${costs[1]} at the target` : "");
  }

  #build(signals) {
    this.#rows = signals.map((signal) => this.#row(signal));
    const groups = Object.entries(GROUPS).flatMap(([group, title]) => {
      const own = this.#rows.filter(({ signal }) => signal.group === group).map(({ node }) => node);
      const heads = {
        outputs: ["Value", "Setpoint", "Min", "Max", "Target", "Held by"],
        inputs: ["Position", "Command", "Min", "Max", "Target", "Held by"],
        disturbances: ["Value", "", "", "", "", ""],
      }[group];
      const labels = [title, ...heads, "Health", "In service"];
      for (const row of own) [...row.cells].forEach((cell, index) => (cell.dataset.label ??= labels[index]));
      const head = element("tr", {}, ...labels.map((label) => element("th", { scope: "col" }, label)));
      return own.length ? element("tbody", {}, head, ...own) : [];
    });
    byId("signals").replaceChildren(...groups);
  }

  #row(signal) {
    const row = { signal, limits: {}, sent: {}, entered: 0 };
    const part = (key, tag = "span") => (row[key] = element(tag, { className: key }));
    const limit = (key) => {
      const change = (text) => this.#retune(row, key, text);
      return (row.limits[key] = this.#entry(`${SIDES[key]} of ${signal.name}`, change)).form;
    };
    const enter = async (text) => {
      const sequence = this.#sequence;
      await post("setpoint", { name: this.#name, output: signal.name, text });
      row.entered = sequence;
    };
    const output = signal.group === "outputs";
    if (output) row.setpoint = this.#entry(`setpoint of ${signal.name}`, enter);
    row.service = element("input", { type: "checkbox", role: "switch", ariaLabel: `${signal.name} in service` });
    row.service.onclick = (event) => {
      event.preventDefault(); // the switch moves when the server has it
      this.#switch(row);
    };
    const keys = signal.group === "disturbances" ? ["", ""] : signal.band ? ["", "band"] : ["min", "max"];
    const cells = [
      [part("value", "b"), part("age", "small")],
      output ? [row.setpoint.form, part("overwritten")] : [part("command")],
      ...keys.map((key) => (key ? [limit(key), (row.sent[key] = element("small"))] : [])),
      [part("target"), part("approach", "small"), part("price", "small")],
      [part("held"), part("missed")],
      [part("health")],
      [row.service],
    ].map((children) => element("td", {}, ...children));
    if (signal.band) Object.assign(cells[3], { className: "band" }).dataset.label = "Band";
    row.node = element("tr", {}, element("th", { scope: "row" }, signal.name, part("unit", "small")), ...cells);
    return row;
  }

  /** A field that is sent by Enter, and put back by Escape or by leaving it. Its `defaultValue` is what is in force. */
  #entry(label, send) {
    const input = element("input", { ariaLabel: label, autocomplete: "off", spellcheck: false, enterKeyHint: "send" });
    const form = element("form", {}, input);
    input.addEventListener("focus", () => input.select());
    input.addEventListener("blur", () => document.hasFocus() && form.reset());
    input.addEventListener("keydown", ({ key }) => key === "Escape" && form.reset());
    form.onsubmit = async (event) => {
      event.preventDefault();
      const [before, text] = [input.defaultValue, input.value.trim()];
      if (text === before || !confirm(`Change the ${label} from ${before || "none"} to ${text || "none"}?`)) return;
      if (await this.#act(() => send(text), `The ${label} was set to ${text || "none"}.`)) form.reset();
    };
    return input;
  }

  #switch(row) {
    const { name, group, in_service, critical } = row.signal;
    const effect = critical ? "It is critical, so every input will hold." : WITHOUT[group];
    if (!confirm(in_service ? `Take ${name} out of service? ${effect}` : `Put ${name} back in service?`)) return;
    const done = `${name} was ${in_service ? "taken out of" : "put back in"} service.`;
    this.#act(() => this.#retune(row, "in_service", String(!in_service)), done);
  }

  #retune({ signal }, key, text) {
    const fields = { [`${signal.group}[${signal.index}].${key}`]: text };
    return post("apply", { name: this.#name, etag: this.#design.etag, fields });
  }

  async #act(request, done) {
    const tell = (tone, text) => say(Object.assign(byId("told"), { className: `message ${tone}` }), text);
    tell("idle", "Sending…");
    const error = await request().then(() => null, (error) => error);
    if (!error) tell("good", `${new Date().toLocaleTimeString()}: ${done}`);
    else if (error.status === 409) tell("bad", "The controller was re-tuned in the meantime. Look, and try again.");
    else if (error.status < 500) tell("bad", `Nothing was changed. ${error.message}`);
    else tell("bad", `It may or may not have been changed: the table will show. ${error.message}`);
    this.#changed();
    return !error;
  }

  #value({ signal, node, unit, value, age, health }, records, silence) {
    const move = records.at(-1)?.move;
    const ageAt = (record) => (move.sequence - record.move.sequence) * this.#design.spec.sample_time + silence;
    const last = records.findLast((each) => reading(signal, each) !== null);
    say(unit, signal.unit ?? "");
    if (signal.measured === false) {
      say(value, shown(at(move?.estimates, signal.name), signal));
      say(age, value.textContent && "estimated");
    } else if (last) {
      const seconds = ageAt(last) + (at(last.measured_ago, signal.name) ?? 0);
      say(value, shown(reading(signal, last), signal));
      say(age, seconds < 2 ? "new" : `${duration(Math.round(seconds))} old`);
    } else {
      say(value, "");
      say(age, move ? "no reading" : "");
    }
    const reason = reasonOf(signal, move) || (signal.in_service ? "" : "out of service");
    badge(health, reason || (move && signal.measured !== false ? "good" : ""), [reason ? "bad" : "good", "As the last step found it."]);
    node.classList.toggle("unhealthy", Boolean(reason));
  }

  #entries(row, records, { setpoints, caller }) {
    const { signal } = row;
    const [retunes, steps] = ["retune", "step"].map((role) => caller.roles.includes(role));
    const fill = (input, value, allowed) => {
      const [text, untouched] = [String(value ?? ""), input.value === input.defaultValue];
      if (text !== input.defaultValue) input.defaultValue = text;
      if (untouched && input.value !== text) input.value = text;
      input.disabled = !allowed;
    };
    for (const [key, input] of Object.entries(row.limits)) fill(input, signal[key], retunes);
    for (const [key, note] of Object.entries(row.sent)) {
      const inForce = limitInForce(signal, key, signal[key], records.at(-1));
      say(note, inForce === signal[key] ? "" : `plant sends ${shown(inForce, signal)}`);
    }
    const price = at(records.at(-1)?.prices, signal.name);
    say(row.price, price === null ? "" : ` price ${figures(price)}`);
    Object.assign(row.service, { checked: signal.in_service, disabled: !retunes });
    row.service.hidden = signal.group === "disturbances" && !signal.measured && signal.in_service;
    if (!row.setpoint) return say(row.command, shown(at(records.at(-1)?.move.inputs, signal.name), signal));
    const setpoint = at(setpoints, signal.name) ?? at(records.at(-1)?.setpoints, signal.name);
    fill(row.setpoint, setpoint && Number(setpoint.toPrecision(8)), retunes || steps);
    row.setpoint.form.hidden = !signal.tracked;
    const told = ({ move }) => move.warnings.find((each) => each.startsWith(`setpoints.${signal.name}: `));
    const overwrite = records.findLast((each) => each.move.sequence > row.entered && told(each));
    badge(row.overwritten, overwrite ? "overwritten by the plant" : "", ["warn", overwrite ? told(overwrite) : ""]);
  }

  #target({ signal, target, approach, held, missed, limits }, move, economics) {
    const [now, best] = [at(move?.targets, signal.name), at(economics?.targets, signal.name)];
    say(target, shown(now, signal));
    const apart = best !== null && Math.abs(best - now) > NOTICEABLE * signal.scale;
    say(approach, apart ? `on to ${shown(best, signal)}` : "");
    const own = (byPath) =>
      ["min", "max", "band", "setpoint"]
        .map((key) => [key, at(byPath, `${signal.group}.${signal.name}.${key}`)])
        .filter(([, value]) => value !== null);
    const [prices, misses] = [own(economics?.limit_prices), own(economics?.given_up)];
    const short = (value) => figures(Number(value.toPrecision(3)));
    const holding = prices.map(([key, price]) => (price > 0 ? `${key}, worth ${short(price)} a unit` : key));
    badge(held, holding.join("; "), ["holds", "This limit holds the target. Widening it would save so much."]);
    const givenUp = misses.map(([key, miss]) => `gives up ${key} by ${short(miss)}`);
    badge(missed, givenUp.join("; "), ["bad", "No steady state meets this as well as the better ranks."]);
    for (const [key, input] of Object.entries(limits)) {
      input.classList.toggle("holds", prices.some(([side]) => side === key));
    }
  }
}
