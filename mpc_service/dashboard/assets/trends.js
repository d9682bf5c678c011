// A chart for each signal. Only those in view are drawn, so a hundred signals cost no more than a screenful.
import { at, figure, limitsAtWork, timeline, valueOf } from "./figure.js";
import { badge, byId, element, say } from "./shared.js";

const GROUPS = { outputs: "Outputs", inputs: "Inputs", disturbances: "Disturbances" };
const CONFIG = { responsive: true, displayModeBar: false, showTips: false, doubleClick: false };

function figures(value) {
  const plain = !value || (Math.abs(value) >= 1e-4 && Math.abs(value) < 1e9);
  const digits = { maximumSignificantDigits: Math.abs(value) >= 1e5 ? 7 : 5 };
  return plain ? value.toLocaleString("en", digits) : value.toExponential(4);
}

function describeLimits({ min, max, band, max_rate }) {
  const parts = [[min, "≥ "], [max, "≤ "], [band, "±"], [max_rate, "rate ", "/s"]];
  return parts.flatMap(([value, before, after = ""]) => (value == null ? [] : before + figures(value) + after));
}

export class Trends {
  #charts = new Map(); // by the node that Plotly draws in
  #layout = "";
  #live = null;
  #paused = null;
  #zoom = null;
  #time = null;
  #watcher = new IntersectionObserver((entries) => {
    for (const { target, isIntersecting } of entries) {
      if (!this.#charts.has(target)) continue;
      this.#charts.get(target).visible = isIntersecting;
      this.#draw(target);
    }
  });

  constructor() {
    byId("pause").onclick = () => (this.#paused ? this.resume() : this.#pause(null));
  }

  /** `view` has the design, the records, the plan and the number of samples in the window. */
  show(view) {
    const version = (each) => String([each?.records.at(-1)?.time, each?.design.etag, each?.samples]);
    const changed = version(view) !== version(this.#live);
    this.#live = view;
    if (changed && !this.#paused) this.#render();
  }

  resume() {
    this.#paused = this.#zoom = null;
    this.#render();
  }

  #pause(zoom) {
    this.#paused ??= this.#live;
    this.#zoom = zoom;
    this.#render();
  }

  #render() {
    const view = this.#paused ?? this.#live;
    say(byId("pause"), this.#paused ? "Resume" : "Pause");
    byId("pause").classList.toggle("primary", Boolean(this.#paused));
    const { spec } = view.design;
    const layout = JSON.stringify(Object.keys(GROUPS).map((group) => spec[group].map(({ name }) => name)));
    if (layout !== this.#layout) this.#build(spec);
    this.#layout = layout;
    this.#time = timeline(view, this.#zoom);
    for (const [plot, chart] of this.#charts) {
      chart.signal = { ...chart.signal, ...spec[chart.signal.group][chart.signal.index] };
      this.#caption(chart, view.records.at(-1));
      this.#draw(plot);
    }
  }

  #build(spec) {
    this.#watcher.disconnect();
    for (const plot of this.#charts.keys()) Plotly.purge(plot);
    this.#charts.clear();
    const sections = Object.entries(GROUPS).filter(([group]) => spec[group].length).map(([group, title]) => {
      const cards = spec[group].map(({ name }, index) => {
        const plot = element("div", { className: "plot" });
        const [unit, remark, value] = ["unit", "", "reading"].map((className) => element("span", { className }));
        this.#charts.set(plot, { signal: { group, index }, unit, remark, value });
        this.#watcher.observe(plot);
        const caption = element("figcaption", {}, element("b", { title: name }, name), unit, remark, value);
        return element("figure", { className: "card" }, caption, plot);
      });
      return element("section", {}, element("h2", {}, title), element("div", { className: "charts" }, ...cards));
    });
    byId("trends").replaceChildren(...sections);
  }

  #caption({ signal, unit, remark, value }, record) {
    const inferred = signal.measured === false;
    const reading = inferred ? at(record?.move.estimates, signal.name) : valueOf(signal, record);
    const working = limitsAtWork(signal, record?.move);
    say(unit, [signal.unit, inferred && "estimated", describeLimits(signal).join(", ")].filter(Boolean).join(" · "));
    unit.title = unit.textContent;
    say(value, reading !== null ? figures(reading) : record ? "no reading" : "");
    badge(remark, working.length ? `at ${working.join(", ")}` : "", ["warn", "A limit is at work."]);
  }

  #draw(plot) {
    const chart = this.#charts.get(plot);
    if (!chart.visible || chart.drawn === this.#time) return;
    const { data, layout } = figure(chart.signal, this.#time);
    Plotly.react(plot, data, layout, CONFIG);
    if (!chart.drawn) {
      // A redraw would cut a drag short, so the charts stand still from its first movement.
      plot.on("plotly_relayouting", () => (this.#paused ??= this.#live));
      plot.on("plotly_doubleclick", () => this.resume());
      plot.on("plotly_relayout", (change) => {
        if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) this.#pause([...plot.layout.xaxis.range]);
      });
    }
    chart.drawn = this.#time;
  }
}
