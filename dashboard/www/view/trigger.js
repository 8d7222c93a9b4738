// A button that writes at once, and so must act only on a press that was meant for it as it is now.

// A button that has moved by more than JITTER pixels ignores presses for SETTLING milliseconds.
const SETTLING = 500;
const JITTER = 8;

export class Trigger {
  #button;
  #plant;
  #seen = { left: NaN, top: NaN, state: "" };
  #settledAt = Infinity;

  /**
   * @param {HTMLElement} button
   * @param {import("../plant/plant.js").Plant} plant
   * @param {() => void} fire
   */
  constructor(button, plant, fire) {
    this.#button = button;
    this.#plant = plant;
    // A write can be confirmed before the second half of a double click, or a held key's repeat.
    button.addEventListener("keydown", (event) => {
      if (event.repeat && event.key === "Enter") event.preventDefault();
    });
    button.addEventListener("click", ({ detail }) => {
      if (detail <= 1 && this.isSettled()) fire();
    });
  }

  /**
   * False just after it has appeared, moved or flipped, since a press that soon was aimed at what
   * was there before. Call it at each redraw, which is how it notices such a change.
   */
  isSettled() {
    if (!this.#button.offsetParent) {
      this.#seen.state = "";
      return false;
    }
    const { x, y } = this.#button.getBoundingClientRect();
    const state = String(this.#button.getAttribute("aria-checked"));
    const now = { left: x + scrollX, top: y + scrollY, state };
    const distance = Math.hypot(now.left - this.#seen.left, now.top - this.#seen.top);
    if (state !== this.#seen.state || distance > JITTER) {
      this.#seen = now;
      this.#settledAt = performance.now() + SETTLING;
      setTimeout(this.#plant.onChange, SETTLING);
    }
    return performance.now() >= this.#settledAt;
  }
}
