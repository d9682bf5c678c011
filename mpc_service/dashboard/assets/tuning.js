// The tuning form and the revisions. Apply sends the very request that was reviewed, with the etag it was reviewed on.
import { byId, element, post, say } from "./shared.js";

const TONES = { error: "bad", warning: "warn", note: "idle" };
const OVERTAKEN = "The controller was re-tuned in the meantime, so this was not applied. Review it again.";

const edited = (input) => input.value.trim() !== input.defaultValue;
const changeList = (changes) =>
  element("ul", { className: "changes" }, ...changes.map((each) => element("li", {}, each.replace(" -> ", " → "))));
export const finding = ({ severity, message, remedy }) =>
  element("p", {}, element("span", { className: `badge ${TONES[severity]}` }, severity), ` ${message}. `,
    element("small", {}, `Remedy: ${remedy}.`));

export class Tuning {
  #inputs = new Map(); // by path
  #name;
  #applied;
  #design;
  #allowed = false;
  #applying = false;
  #keepsForm = false; // whether the proposal did not come from the form
  #proposal = null; // the request that is under review, or whose review is shown

  /** `applied` is called when the controller may have changed. */
  constructor(name, applied) {
    this.#name = name;
    this.#applied = applied;
    byId("tuning").onsubmit = (event) => {
      event.preventDefault();
      const fields = Object.fromEntries(this.#edits().map(([path, input]) => [path, input.value]));
      this.#review("Review", { fields, lines: byId("lines").value });
    };
    byId("fields").oninput = () => this.#tell();
    byId("discard").onclick = () => {
      byId("tuning").reset();
      this.#tell();
    };
    addEventListener("beforeunload", (event) => this.#dirty() && event.preventDefault());
  }

  /** Reviews changes that were not typed, and leaves the form as it is. */
  propose(title, lines) {
    if (this.#allowed) this.#review(title, { lines: lines.join("\n"), proposed: true });
    else this.#tell("warn", "Reviewing it needs the role retune.");
  }

  allow(allowed) {
    this.#allowed = allowed;
    this.#mark();
  }

  /** Follows a new revision. A field that has been edited keeps its text, and the focus. */
  show(design) {
    const focused = document.activeElement;
    const old = this.#inputs;
    this.#design = design;
    this.#inputs = new Map();
    byId("grids").replaceChildren(...design.form.map((grid) => this.#grid(grid, old)));
    // An edit whose field has gone, with a change of kind say, is kept as a line.
    const orphans = [...old].filter(([path, input]) => edited(input) && !this.#inputs.has(path));
    const lines = orphans.map(([path, input]) => `${path}=${input.value.trim() || "null"}`);
    if (lines.length) byId("lines").value = [byId("lines").value, ...lines].join("\n").trim();
    focused.focus({ preventScroll: true });
    byId("revisions").replaceChildren(...design.revisions.map((each) => this.#revision(each)).reverse());
    if (this.#proposal && this.#proposal.etag !== design.etag && !this.#applying) this.#tell("warn", OVERTAKEN);
    this.#mark();
  }

  #grid({ title, columns, rows }, old) {
    const cell = (field) => {
      if (!field) return element("td");
      const input = old.get(field.path) ?? element("input", { ariaLabel: field.path });
      const text = edited(input) ? input.value : field.text;
      input.defaultValue = field.text;
      if (input.value !== text) input.value = text;
      input.title = `${field.path}: ${field.text || "not set"}\n${field.help}`;
      this.#inputs.set(field.path, input);
      return element("td", {}, input);
    };
    const heads = columns.map((abbr) => element("th", { scope: "col", abbr }, abbr.replace("_", " ")));
    const body = rows.map(([label, fields]) =>
      element("tr", {}, element("th", { scope: "row", title: label }, label), ...fields.map(cell)),
    );
    return element("table", {}, element("tr", {}, element("th", { className: "title" }, title), ...heads), ...body);
  }

  #revision({ number, time, author, changes }) {
    const onclick = () => this.#review(`Roll back to revision ${number}`, { rollback: number });
    const when = new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
    const head = [
      element("b", {}, `r${number}`),
      element("small", {}, `${when} · ${author}`),
      number === this.#design.revisions.at(-1).number
        ? element("span", { className: "badge good" }, "in force")
        : element("button", { onclick, ariaLabel: `Roll back to revision ${number}` }, "Roll back…"),
    ];
    return element("article", {}, element("p", { className: "bar" }, ...head), changeList(changes));
  }

  #edits() {
    return [...this.#inputs].filter(([, input]) => edited(input));
  }

  #dirty() {
    return this.#edits().length > 0 || byId("lines").value.trim() !== "";
  }

  #mark() {
    for (const input of this.#inputs.values()) input.classList.toggle("edited", edited(input));
    byId("check").disabled = byId("discard").disabled = !this.#dirty();
    byId("fields").disabled = byId("revisions").disabled = !this.#allowed || this.#applying;
    say(byId("basis"), this.#allowed ? "An empty field takes its default." : "Changing it needs the role retune.");
  }

  /** Withdraws the review, and says something in its place. */
  #tell(tone, message) {
    this.#proposal = null;
    byId("outcome").replaceChildren(message ? element("p", { className: `message ${tone}` }, message) : "");
    for (const [path, input] of this.#inputs) input.ariaInvalid = Boolean(message?.startsWith(`${path}:`));
    this.#mark();
  }

  async #review(title, { proposed, ...change }) {
    this.#keepsForm = Boolean(proposed || change.rollback);
    this.#tell("idle", "Reviewing…");
    const proposal = (this.#proposal = { name: this.#name, etag: this.#design.etag, ...change });
    const review = await post("review", proposal).catch((error) => ({ error }));
    if (this.#proposal !== proposal) return;
    if (review.error) this.#refused(review.error);
    else if (!review.changes.length) this.#tell("idle", "That would change nothing.");
    else byId("outcome").replaceChildren(this.#verdict(title, review));
    byId("outcome").scrollIntoView({ block: "nearest" });
  }

  #verdict(title, { changes, target, economic, passed, verdict, findings, margins, gains, figures }) {
    const onclick = () => this.#apply({ ...this.#proposal, force: !passed });
    const apply = element("button", { type: "button", className: "primary", disabled: !passed, onclick }, "Apply");
    const cancel = element("button", { type: "button", onclick: () => this.#tell() }, "Cancel");
    const consent = element("input", { type: "checkbox", onchange: () => (apply.disabled = !consent.checked) });
    const notes = findings.filter(({ severity }) => severity === "note").map(finding);
    const measured = figures.map((each) => element("p", {}, each.join(": ")));
    const summary = element("summary", {}, "Where the target would go");
    const outlook = target.length ? element("details", { open: economic }, summary, changeList(target)) : "";
    const proviso = passed ? "" : element("label", {}, consent, "despite the errors");
    return element("div", { className: "review" },
      element("h3", {}, title),
      changeList(changes),
      element("p", {}, element("b", { className: passed ? "good" : "bad" }, verdict)),
      ...findings.filter(({ severity }) => severity !== "note").map(finding),
      marginTable(margins, gains),
      outlook,
      element("details", {}, element("summary", {}, "Notes and figures"), ...notes, ...measured),
      element("p", { className: "bar" }, apply, cancel, proviso),
    );
  }

  async #apply(request) {
    this.#applying = true;
    this.#tell("idle", "Applying…");
    const { number, error } = await post("apply", request).catch((error) => ({ error }));
    this.#applying = false;
    if (error) {
      const unknown = !error.status || error.status >= 500;
      this.#refused(error, unknown ? "It may or may not have been applied: the revisions will show. " : "");
    } else {
      if (!this.#keepsForm) byId("tuning").reset();
      this.#tell("good", `Revision ${number} was applied.`);
    }
    this.#applied();
  }

  #refused(error, preface = "") {
    if (error.status === 409) this.#tell("warn", OVERTAKEN);
    else this.#tell("bad", preface + error.message);
  }
}

/** The margins, with a bar for the factors on each input's gain that are stable. Its scale is logarithmic, 0.1 to 10. */
function marginTable(rows, gains) {
  if (!rows.length) return "";
  const place = (factor) => 50 + 50 * Math.max(-1, Math.min(1, Math.log10(factor)));
  const bar = ([low, high]) => {
    const stable = element("i", {});
    Object.assign(stable.style, { left: `${place(low)}%`, right: `${100 - place(high)}%` });
    return element("span", { className: "stable-gains", ariaHidden: "true" }, stable);
  };
  const heads = ["Input", "Factor on its gain", "Further dead time, s", "Noise"];
  const row = ([name, gain, delay, noise], at) =>
    element("tr", {}, element("td", {}, name), element("td", {}, gain, gains[at] ? bar(gains[at]) : ""),
      element("td", {}, delay ?? ""), element("td", {}, noise ?? ""));
  return element("table", { className: "margins" },
    element("thead", {}, element("tr", {}, ...heads.map((each) => element("th", {}, each)))),
    element("tbody", {}, ...rows.map(row)));
}
