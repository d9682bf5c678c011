// The check of the model against the history. Its repair goes through the same Review and Apply as any other change.
import { byId, element, post } from "./shared.js";
import { finding } from "./tuning.js";

export function offerAssessment(name, tuning) {
  const show = (...nodes) => byId("assessment").replaceChildren(...nodes);
  byId("assess").onclick = async () => {
    byId("assess").disabled = true;
    show(element("p", { className: "message idle" }, "Reading the history…"));
    const parameters = byId("parameters").hidden ? "" : byId("parameters").value;
    const { error, verdict, findings, lines } = await post("assess", { name, parameters }).catch((error) => ({ error }));
    byId("assess").disabled = false;
    if (error) return show(element("p", { className: "message bad" }, error.message));
    const onclick = () => tuning.propose("Repair of the model", lines);
    const repair = lines.length ? element("button", { className: "primary", onclick }, "Review the repair") : "";
    show(element("div", { className: "review" }, element("p", {}, element("b", {}, verdict)), ...findings.map(finding), repair));
  };
}

/** What was found of one revision says nothing of the next. */
export function resetAssessment(names) {
  byId("assessment").replaceChildren();
  Object.assign(byId("parameters"), { hidden: !names.length, placeholder: `To repair, any of: ${names.join(", ")}` });
}
