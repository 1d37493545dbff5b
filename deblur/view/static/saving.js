// Save: the whole file, with progress and a way out.

import { job, token } from "./api.js";
import { $, element, setList, setProgress, setText, showProblem } from "./dom.js";

function remaining(share, first) {
  const seconds = ((performance.now() - first.time) / 1000) * ((1 - share) / (share - first.share));
  if (share - first.share < 0.03) return "";
  return `, about ${seconds < 90 ? `${Math.ceil(seconds)} s` : `${Math.round(seconds / 60)} min`} left`;
}

export class Saving {
  #abort = null;

  /** `request()` returns the picture and its settings. */
  constructor(request) {
    $("save").onclick = () => this.#save(request());
    $("cancel").onclick = () => this.#abort.abort();
    addEventListener("beforeunload", (event) => this.#abort && event.preventDefault());
  }

  /** For a new picture. */
  reset() {
    this.#abort?.abort();
    this.#say("");
  }

  #say(text, warnings = []) {
    setText($("save-status"), text);
    setList($("save-warnings"), warnings);
  }

  #setRunning(abort) {
    const focused = [$("save"), $("cancel")].includes(document.activeElement);
    this.#abort = abort;
    $("save").hidden = Boolean(abort);
    $("save-running").hidden = !abort;
    if (focused) $(abort ? "cancel" : "save").focus();
  }

  async #save(request) {
    const abort = new AbortController();
    let first;
    const advance = (share) => {
      first ??= { share, time: performance.now() };
      setProgress($("save-progress"), share);
      this.#say(`Restoring: ${Math.floor(share * 100)}%${remaining(share, first)}`);
    };
    showProblem(null);
    this.#setRunning(abort);
    setProgress($("save-progress"), null);
    this.#say("Reading the picture and its blur…");
    try {
      const { id, name, warnings } = await job("/save", request, abort.signal, advance);
      const href = `/saved/${encodeURIComponent(id)}?token=${token}`;
      const link = element("a", { href, download: name }, name);
      this.#say("Downloaded ", warnings);
      $("save-status").append(link);
      link.click();
    } catch (error) {
      this.#say(abort.signal.aborted ? "Cancelled. Nothing was saved." : "Nothing was saved.");
      if (!abort.signal.aborted) showProblem(error.message);
    } finally {
      this.#setRunning(null);
    }
  }
}
