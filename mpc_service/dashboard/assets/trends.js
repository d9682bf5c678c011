// A chart for each signal. Those out of view are redrawn in turn, so a hundred signals cost little more than a screenful.
import { figure, limitsAtWork, timeline, valueOf } from "./figure.js";
import { GROUPS, at, badge, byId, element, say, shown } from "./shared.js";

const AT_ONCE = 24; // charts that are first drawn without a pause
const TURN = 250; // milliseconds between two charts that are redrawn out of view
const CONFIG = { responsive: true, displayModeBar: false, showTips: false, doubleClick: false };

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
      if (isIntersecting) this.#draw(target);
    }
  });

  constructor() {
    byId("pause").onclick = () => (this.#paused ? this.resume() : this.#pause(null));
    this.#catchUp();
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
      if (chart.visible || (!chart.drawn && chart.place < AT_ONCE)) this.#draw(plot);
    }
  }

  /** Draws the chart that has waited longest, so that a print or a full-page screenshot has them all. */
  #catchUp() {
    const waiting = [...this.#charts].filter(([, chart]) => chart.drawn !== this.#time);
    const [plot, chart] = waiting.sort(([, a], [, b]) => a.when - b.when)[0] ?? [];
    setTimeout(() => this.#catchUp(), chart && !chart.drawn ? 0 : TURN);
    if (plot) this.#draw(plot);
  }

  #build(spec) {
    this.#watcher.disconnect();
    for (const plot of this.#charts.keys()) Plotly.purge(plot);
    this.#charts.clear();
    const sections = Object.entries(GROUPS).filter(([group]) => spec[group].length).map(([group, title]) => {
      const cards = spec[group].map(({ name }, index) => {
        const plot = element("div", { className: "plot" });
        const [unit, remark, value] = ["unit", "", "reading"].map((className) => element("span", { className }));
        this.#charts.set(plot, { signal: { group, index }, unit, remark, value, place: this.#charts.size, when: 0 });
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
    say(unit, [signal.unit, inferred && "estimated", signal.rate && `rate ${signal.rate}`].filter(Boolean).join(" · "));
    unit.title = unit.textContent;
    const awaited = signal.interval && !Object.hasOwn(record?.move.health ?? {}, signal.name);
    say(value, reading !== null ? shown(reading, signal) : !record ? "" : awaited ? "between results" : "no reading");
    badge(remark, working.length ? `at ${working.join(", ")}` : "", ["warn", "A limit is at work."]);
  }

  #draw(plot) {
    const chart = this.#charts.get(plot);
    if (chart.drawn === this.#time) return;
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
    Object.assign(chart, { drawn: this.#time, when: performance.now() });
  }
}
