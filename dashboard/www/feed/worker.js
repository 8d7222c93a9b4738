// The shared worker that holds the feed.

import { Feed } from "./feed.js";

const feed = new Feed();

addEventListener("connect", (event) => feed.attach(/** @type {MessageEvent} */ (event).ports[0]));

// Nobody sees a worker's console.
addEventListener("error", ({ message }) => feed.broadcast({ kind: "crash", text: message }));
addEventListener("unhandledrejection", ({ reason }) =>
  feed.broadcast({ kind: "crash", text: `${reason}\n${reason?.stack}` }),
);
