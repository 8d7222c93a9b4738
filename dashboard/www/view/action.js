// The course of one control's command: pending, then done or failed.

import { Failure } from "../plant/failure.js";
import { button, html, setAttributes, setText } from "./dom.js";

const SUCCESS_SHOWN_FOR = 5000;

/**
 * @typedef {object} Account of a failure
 * @property {string} text
 * @property {string} [detail] the gateway's own words
 * @property {boolean} [uncertain] whether the command may have been carried out
 * @property {() => string} [followUp] what can be said since, which may change
 */

/**
 * @param {Failure} failure
 * @returns {Account}
 */
const plainAccount = ({ message, detail, effect }) => ({
  text: effect === "unknown" ? `${message} The outcome is unknown.` : message,
  uncertain: effect === "unknown",
  detail,
});

export class Action {
  /** Says how the command went. A failure stays until the next attempt, or until dismissed. */
  node;
  pending = false;
  #text = html("span", { class: "cause", role: "status" });
  #followUp = html("span", { class: "follow-up" });
  #detail = html("span", { class: "detail" });
  #dismiss = button({ class: "link", hidden: true }, () => this.#dismissed(), "Dismiss");
  /** @type {Account["followUp"]} */
  #tellFollowUp;
  #timer = 0;
  #context;

  /**
   * @param {import("./context.js").Context} context
   * @param {{key: string, name: string}} [subject] what the control sets, if its failure must
   *   outlive its page. The key is an address, since two devices may have the same name.
   */
  constructor(context, subject) {
    this.#context = context;
    this.subject = subject;
    const parts = [this.#text, this.#followUp, this.#detail, this.#dismiss];
    this.node = html("p", { class: "outcome" }, ...parts);
  }

  /**
   * @param {string} doing what to say meanwhile
   * @param {() => Promise<string>} command gives what to say afterwards
   * @param {(failure: Failure) => Account} explain
   */
  async run(doing, command, explain = plainAccount) {
    if (this.pending) return;
    this.pending = true;
    for (const earlier of this.#context.failures)
      if (earlier.subject?.key === this.subject?.key) earlier.clear();
    this.#show("pending", { text: doing });
    try {
      this.#show("done", { text: await command() });
      this.#timer = setTimeout(() => this.clear(), SUCCESS_SHOWN_FOR);
    } catch (error) {
      const ours = new Failure("The page failed.", "unknown", String(error));
      this.fail(explain(error instanceof Failure ? error : ours));
    } finally {
      this.pending = false;
    }
  }

  /** @param {Account} account */
  fail(account) {
    this.#show(account.uncertain ? "uncertain" : "failed", account);
    if (this.subject) this.#context.failures.add(this);
  }

  /** @param {string} problem with what was entered, for which nothing was sent */
  refuse(problem) {
    this.#show("failed", { text: problem });
  }

  clear() {
    this.#show(undefined, { text: "" });
  }

  update() {
    setText(this.#followUp, this.#tellFollowUp?.() ?? "");
  }

  /**
   * Marks a control as usable or not. The `disabled` attribute would throw the keyboard's focus
   * away, and leave a press without an explanation.
   * @param {HTMLElement} control
   * @param {boolean} possible whether the command could reach the gateway
   * @param {boolean} ready false while a press would be ignored for another reason
   */
  setEnabled(control, possible, ready = true) {
    setAttributes(control, {
      "data-impossible": !possible,
      "aria-disabled": (this.pending || !possible || !ready) && "true",
      "aria-busy": this.pending && "true",
    });
  }

  #dismissed() {
    const near = this.node.parentElement?.querySelector(".control :is(input, select, button)");
    const next = near ?? this.node.closest("section, dialog")?.querySelector("button");
    this.clear();
    /** @type {HTMLElement | null} */ (next ?? document.querySelector("h1"))?.focus();
  }

  /**
   * @param {string | undefined} outcome
   * @param {Account} account
   */
  #show(outcome, { text, detail, followUp }) {
    const failed = outcome === "failed" || outcome === "uncertain";
    clearTimeout(this.#timer);
    setAttributes(this.node, { "data-outcome": outcome, "data-stays": failed });
    setText(this.#text, text);
    setText(this.#detail, detail ? `Reported: ${detail}` : "");
    this.#dismiss.hidden = !failed;
    this.#tellFollowUp = followUp;
    this.update();
    this.#context.failures.delete(this);
    this.#context.redraw();
  }
}
