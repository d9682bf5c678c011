// The list of controllers. It stays in the order of their names, so that no row moves under the pointer.
import {
  HEALTHS, ago, badge, byId, count, element, get, health, inWords, poll, say, secondsSince, showCaller,
} from "./shared.js";

const PAGE = 100;
let listing = { controllers: [] };
let only = null;
let most = PAGE;

const filters = Object.keys(HEALTHS).map((word) => {
  const onclick = () => {
    only = only === word ? null : word;
    show();
  };
  return [word, byId("healths").appendChild(element("button", { onclick, hidden: true }))];
});

function newRow() {
  const numbers = [0, 1, 2].map(() => element("td", { className: "number" }));
  return element("tr", {}, ...["a", "span", "span"].map((tag) => element("td", {}, element(tag))), ...numbers);
}

function fill(row, controller) {
  const [name, state, signals, revision, steps, last] = row.cells;
  name.firstChild.href = `controller?${new URLSearchParams({ name: controller.name })}`;
  say(name.firstChild, controller.name);
  badge(state.firstChild, health(controller));
  badge(signals.firstChild, inWords(controller.health), ["bad", "As the last step found them."]);
  say(revision, count(controller.revision));
  say(steps, count(controller.sequence));
  say(last, controller.last_step_time ? ago(secondsSince(controller.last_step_time, listing.now)) : "never");
}

function show() {
  const sought = byId("search").value.trim().toLowerCase();
  const named = listing.controllers.filter(({ name }) => name.toLowerCase().includes(sought));
  for (const [word, button] of filters) {
    const number = named.filter((each) => health(each) === word).length;
    badge(button, `${count(number)} ${word}`, HEALTHS[word]);
    Object.assign(button, { hidden: !number && only !== word, ariaPressed: only === word });
  }
  const found = named.filter((each) => !only || health(each) === only);
  const shown = found.slice(0, most);
  const body = byId("rows");
  while (body.rows.length > shown.length) body.lastChild.remove();
  shown.forEach((each, index) => fill(body.rows[index] ?? body.appendChild(newRow()), each));
  byId("more").hidden = shown.length === found.length;
  const total = listing.controllers.length;
  const none = "The server has no controllers. `mpc-service create NAME SPEC` makes one.";
  say(byId("count"), total ? `Showing ${count(shown.length)} of ${count(total)}` : none);
}

byId("search").oninput = show;
byId("more").onclick = () => {
  most += PAGE;
  show();
};
poll(async () => {
  listing = await get("controllers");
  showCaller(listing.caller);
  show();
});
