// Work that is done one step at a time, so that it never holds more than a step's connections.

export class Routine {
  #step;
  #pause;
  #stopped = false;
  #woken = false;
  #resume = () => {};

  /**
   * @param {() => Promise<boolean>} step gives whether there may be more to do at once
   * @param {number} pause before the next step otherwise, in milliseconds
   */
  constructor(step, pause) {
    this.#step = step;
    this.#pause = pause;
  }

  async run() {
    while (!this.#stopped) {
      this.#woken = false;
      if ((await this.#step()) || this.#woken) continue;
      await new Promise((resolve) => {
        this.#resume = () => resolve(undefined);
        setTimeout(resolve, this.#pause);
      });
    }
  }

  wake() {
    this.#woken = true;
    this.#resume();
  }

  stop() {
    this.#stopped = true;
  }
}
