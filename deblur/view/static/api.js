// Requests to the server. A failure is an Error whose message is one line for the user.

const GONE = "deblur view has stopped; start it again, and open the address that it prints";

/** It stays in the page's address, so that a reload works. */
export const token = new URLSearchParams(location.search).get("token");

async function reaching(request) {
  try {
    return await request;
  } catch (error) {
    throw error instanceof TypeError ? new Error(GONE) : error;
  }
}

async function send(path, body, signal) {
  const sent = body instanceof Blob ? body : JSON.stringify(body);
  const request = { method: body ? "POST" : "GET", headers: { token }, body: sent, signal };
  const response = await reaching(fetch(path, request));
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export const ask = async (path, body, signal) => (await send(path, body, signal)).json();

export async function bitmap(path, body, signal) {
  return createImageBitmap(await (await send(path, body, signal)).blob());
}

/** Runs slow work. Aborting the signal stops it on the server too. */
export async function job(path, body, signal, onProgress = () => {}) {
  const response = await send(path, body, signal);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ""; ; ) {
    const { value, done } = await reaching(reader.read());
    signal?.throwIfAborted();
    if (done) throw new Error(GONE);
    const lines = (rest + value).split("\n");
    rest = lines.pop();
    for (const event of lines.map((line) => JSON.parse(line))) {
      if ("error" in event) throw new Error(event.error);
      if ("result" in event) return event.result;
      onProgress(event.progress);
    }
  }
}

/**
 * One answer that follows a changing question. Asking anew cancels the old request, and `value`
 * and `error` are only ever those of the latest question.
 */
export class Latest {
  value = null;
  error = null;
  #key = null;
  #abort = null;

  /** `fetcher(question, signal)` gets the answer; `changed()` hears of it. */
  constructor(fetcher, changed) {
    Object.assign(this, { fetcher, changed });
  }

  /** A question of null only cancels, and so does a new one that is to be asked `later`. */
  want(question, later = false) {
    const key = question && JSON.stringify(question);
    if (key === this.#key) return;
    this.#key = later ? null : key;
    this.#abort?.abort();
    this.value = this.error = null;
    if (!question || later) return;
    const { signal } = (this.#abort = new AbortController());
    const set = (name) => (outcome) => {
      if (signal.aborted) return;
      this[name] = outcome;
      this.changed();
    };
    this.fetcher(question, signal).then(set("value"), set("error"));
  }
}
