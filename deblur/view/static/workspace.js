// Keeps the screen in step with the controls. `update` asks for whatever is missing, and draws
// from what has arrived. A result is current only if it was made from the present settings.

import { ask, job, Latest } from "./api.js";
import { Controls } from "./controls.js";
import { $, capital, setList, setProgress, setText } from "./dom.js";
import { showFinding } from "./findings.js";
import { Layers } from "./layers.js";
import { Look } from "./look.js";
import { Saving } from "./saving.js";
import { Stage } from "./stage.js";
import { contains } from "./viewport.js";

const PAUSE = 120; // Milliseconds of stillness, during a drag, before work starts.

function facts({ shapes, format, dtype }) {
  const [rows, columns, channels] = shapes[0];
  const colour = { 1: "grey", 3: "colour" }[channels] ?? `${channels} channels`;
  const pages = shapes.length > 1 ? [`${shapes.length} pages`] : [];
  return [`${columns} × ${rows}`, ...pages, `${dtype} ${colour}`, format].join(" · ");
}

export class Workspace {
  #picture = null;
  #timer = null;
  #result = null; // The last preview to arrive: {id, region, pages, settings, dimming, notes, warnings}.

  constructor(table) {
    const update = () => this.#update();
    const changed = (settled) => this.#changed(settled);
    this.controls = new Controls(table, changed);
    this.look = new Look(changed);
    this.layers = new Layers(update);
    this.saving = new Saving(() => this.#about(this.controls.all));
    this.stage = new Stage({ moved: () => changed(false), boxed: (box) => this.controls.setBox(box) });
    this.command = new Latest((...request) => ask("/command", ...request), update);
    this.blur = new Latest((...request) => job("/blur", ...request), () => {
      if (this.#psf?.estimate) this.controls.suggest(this.#psf.estimate);
      update();
    });
    this.preview = new Latest(async (question, signal) => {
      const { region, ...settings } = question;
      const advance = (share) => setProgress($("preview-progress"), share);
      const result = await job("/preview", question, signal, advance).finally(() => advance(0));
      return { ...result, region, settings: JSON.stringify(settings) };
    }, update);
    $("adjust").onclick = () => {
      const { estimate } = this.#psf;
      this.controls.suggest(estimate, true);
      // The estimate's own strength applied unseen until now.
      const { strength } = this.controls;
      strength.set(Number((strength.value * estimate.strength).toPrecision(6)));
      this.controls.setKind(estimate.kind);
      $("numbers").querySelector("input").focus();
    };
    $("copy").onclick = async () => {
      getSelection().selectAllChildren($("command"));
      await navigator.clipboard.writeText($("command").textContent);
      $("copy").textContent = "Copied";
      setTimeout(() => ($("copy").textContent = "Copy"), 1500);
    };
  }

  open(picture) {
    this.#picture = picture;
    this.#result = null;
    $("welcome").hidden = true;
    $("workspace").hidden = $("open").hidden = false;
    $("name").textContent = $("name").title = picture.name;
    $("facts").textContent = facts(picture);
    document.title = `${picture.name} – deblur`;
    this.layers.clear();
    this.saving.reset();
    this.controls.reset(picture);
    this.look.reset(picture);
    this.stage.measure();
    this.stage.view.show(this.look.size, picture.most_pixels);
    this.stage.setDrawing(false);
    this.#changed(true);
  }

  #about(settings) {
    return { picture: this.#picture.id, ...settings };
  }

  /** The PSF of the page and channel in view, with the `run` of pages that are restored with it. */
  get #psf() {
    const { page, display: { channel } } = this.look;
    for (const psf of this.blur.value?.psfs ?? []) {
      const run = psf.runs.find((pages) => pages.includes(page));
      if (run && (psf.sample ?? channel) === channel) return { ...psf, run };
    }
    return null;
  }

  #changed(settled) {
    if (!this.#picture) return;
    clearTimeout(this.#timer);
    this.#timer = settled ? null : setTimeout(() => this.#changed(true), PAUSE);
    if (String(this.look.size) !== String(this.stage.view.size)) {
      this.layers.clear();
      this.stage.view.show(this.look.size, this.#picture.most_pixels);
    }
    this.#update();
  }

  #update() {
    const { controls, look, blur, preview, stage: { view } } = this;
    const ready = !controls.needsFile;
    this.command.want(ready ? this.#about(controls.all) : null);
    blur.want(ready ? this.#about(controls.blur) : null);

    this.#result = preview.value ?? this.#result;
    if (!this.#result?.pages.includes(look.page) || blur.error || !ready) this.#result = null;
    const psf = this.#psf;
    const settings = this.#about({ ...controls.restoration, page: psf?.run[0] });
    const region = view.middle((psf ?? this.#picture).most_pixels);
    const valid = this.#result?.settings === JSON.stringify(settings);
    const covered = valid && contains(this.#result.region, region);
    const moving = this.#timer !== null;
    preview.want(psf && !covered ? { ...settings, region } : null, moving);
    // While the view moves, the bitmaps in hand move with it. A new plane is fetched at once.
    const inView = (layer) => layer?.page === look.page && layer.channel === look.display.channel;
    if (!moving || !inView(this.layers.shown.overview)) {
      const source = this.#about({ page: look.page, ...look.display });
      this.layers.want(source, view, preview.error ? null : this.#result);
    }
    const { after } = this.layers.shown;
    const current = valid && inView(after) && after.preview === this.#result.id;
    this.#show({ current, done: current && covered, partial: !contains(region, view.visible) });
  }

  #status({ current, done }) {
    const { controls, blur, preview, layers } = this;
    const error = blur.error ?? preview.error ?? layers.error;
    if (controls.needsFile) return ["waiting", "No result: choose a PSF file"];
    if (error) return ["failed", `No result: ${error.message}`];
    if (done) {
      const { stretched, channel } = this.look.display;
      const dimming = stretched ? this.#result.dimming[channel] : 1;
      const after = dimming > 1 ? `After, shown ${dimming}× dimmer` : "After";
      return ["current", this.#psf.picture ? after : "After: unchanged"];
    }
    if (!blur.value && controls.estimated) {
      return ["working", layers.shown.after ? "Out of date: finding the blur…" : "Finding the blur…"];
    }
    return ["working", layers.shown.after && !current ? "Out of date: restoring…" : "Restoring…"];
  }

  #show(progress) {
    const { controls, command, blur, stage } = this;
    const [state, text] = this.#status(progress);
    if (stage.drawing && $("of-estimate").hidden) stage.setDrawing(false);
    stage.paint({ ...this.layers.shown, current: progress.current, box: controls.blur.estimate_from });
    $("stage").dataset.state = state;
    setText($("status"), text);
    const bar = $("preview-progress");
    bar.hidden = state !== "working";
    // An estimate reports no progress, so the bar only shows that it goes on.
    setProgress(bar, !blur.value && controls.estimated ? null : bar.value);
    const advice = stage.drawing
      ? "Drag a box around the subject. Enter takes all that is in view, and Escape cancels."
      : progress.partial && "The preview covers the middle of the view. Zoom in, or save it all.";
    $("advice").hidden = !advice;
    setText($("advice"), advice || "");

    showFinding(this.#psf, blur.error, controls);
    const result = progress.current ? this.#result : null;
    const gather = (name) => [this.#picture, blur.value, result].flatMap((from) => from?.[name] ?? []);
    // Old messages stay, greyed out, beside the old result.
    for (const name of ["warnings", "notes"]) {
      $(name).classList.toggle("stale", state === "working");
      if (state !== "working" || !this.layers.shown.after) setList($(name), gather(name));
    }

    const line = command.value?.command ?? (command.error && capital(command.error.message));
    if (line || controls.needsFile) setText($("command"), line || "");
    $("command").classList.toggle("stale", !command.value);
    $("copy").disabled = !command.value;
    $("save").disabled = controls.needsFile || Boolean(blur.error);
  }
}
