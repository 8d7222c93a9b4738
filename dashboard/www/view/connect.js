// The form that asks for the CSE and the originator.

import { addressFor, problemsOf, remember } from "../settings.js";
import { compose, html, setAttributes, setText, uniqueId } from "./dom.js";

/** @typedef {import("../settings.js").Settings} Settings */

/** @type {{key: keyof Settings, label: string, hint: string, example: string}[]} */
const FIELDS = [
  {
    key: "cse",
    label: "CSE address",
    hint: "The URL of the MN-CSE or IN-CSE, ending in its name.",
    example: `http://${location.hostname}:8081/cse-mn`,
  },
  {
    key: "originator",
    label: "Originator",
    hint: "An AE-ID that the gateway lists under access.read or access.write.",
    example: "Cdashboard",
  },
  {
    key: "mn",
    label: "MN-CSEs",
    hint: "Only with an IN-CSE: the CSE-IDs of the MN-CSEs behind it.",
    example: "id-mn, id-mn-barn",
  },
];

/**
 * @param {Settings} settings to begin with
 * @returns {import("./dom.js").View}
 */
export function connectForm(settings) {
  const fields = FIELDS.map(({ key, label, hint, example }) => {
    const note = html("p", { class: "hint", id: uniqueId() }, hint);
    const input = html("input", {
      id: uniqueId(),
      value: settings[key],
      placeholder: example,
      autocapitalize: "off",
      spellcheck: "false",
      "aria-describedby": note.id,
    });
    const node = html("div", {}, html("label", { for: input.id }, label), input, note);
    return { key, hint, note, input, node };
  });
  const node = html(
    "form",
    { class: "card connect" },
    html("h1", { tabindex: -1 }, "Connect to a CSE"),
    ...fields.map((field) => field.node),
    html("button", { class: "primary" }, "Connect"),
  );

  node.addEventListener("submit", (event) => {
    event.preventDefault();
    const entered = { ...settings };
    for (const { key, input } of fields) entered[key] = input.value.trim();
    const problems = problemsOf(entered);
    for (const { key, hint, note, input } of fields) {
      setText(note, problems[key] ?? hint);
      setAttributes(input, { "aria-invalid": key in problems && "true" });
    }
    const wrong = fields.find(({ key }) => key in problems);
    if (wrong) return wrong.input.focus();
    remember(entered);
    // Where storage is turned off, this state keeps the reloaded page from asking again.
    history.pushState({ confirmed: true }, "", addressFor(entered));
    location.reload();
  });
  return compose(node, []);
}
