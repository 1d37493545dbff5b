// The settings that decide the result.

import { $, capital, element, showProblem } from "./dom.js";
import { Slider } from "./slider.js";

function segments(name, choices) {
  const segment = (value, i) => {
    const radio = element("input", { type: "radio", name, value, checked: i === 0 });
    return element("label", {}, radio, capital(value));
  };
  $(name).replaceChildren(...choices.map(segment));
}

/** A field for one of the optics, with the face of a Slider. */
function field({ label, unit, per_channel }, changed) {
  const input = element("input", { type: "text", spellcheck: false, onchange: () => changed(true) });
  if (per_channel) input.title = "One number, or one for each channel with commas between";
  const name = element("span", {}, label, element("span", { className: "hint" }, unit && ` ${unit}`));
  return {
    input,
    node: element("label", { className: "optic" }, name, input),
    get value() {
      return input.value.trim();
    },
  };
}

const chosen = (name) => $(name).querySelector(":checked").value;

export class Controls {
  box = null;
  #psfFile = null;
  #sliders = {}; // By kind, then by name.
  #fields = {}; // By name: the kinds of microscope share them.
  #touched = new Set(); // The kinds whose numbers the user has set.

  /** `table` is the server's list of what to offer. `changed(settled)` hears of every change. */
  constructor(table, changed) {
    Object.assign(this, { table, changed });
    for (const [name, kind] of Object.entries(table.kinds)) {
      $("kind").add(new Option(kind.label, name));
      const moved = (settled) => {
        this.#touched.add(name);
        changed(settled);
      };
      const made = kind.sliders.map((slider) => [slider.name, new Slider(slider, moved)]);
      this.#sliders[name] = Object.fromEntries(made);
      for (const each of kind.fields) this.#fields[each.name] ??= field(each, changed);
    }
    this.strength = new Slider(table.strength, changed);
    $("strength").append(this.strength.node);
    segments("quality", table.quality);
    segments("noise_model", table.noise_model);
    $("extension").add(new Option("Same", ""));
    for (const [value, name] of Object.entries(table.extensions)) {
      $("extension").add(new Option(name, value));
    }
    for (const name of table.dtype) $("dtype").add(new Option(name === "same" ? "Same" : name, name));
    for (const id of ["quality", "noise_model", "linear", "extension", "dtype"]) {
      $(id).onchange = () => changed(true);
    }
    $("kind").onchange = () => this.setKind($("kind").value);
    $("box").onchange = () => this.#readBox();
    $("clear-box").onclick = () => {
      $("draw-box").focus();
      this.setBox(null);
    };
  }

  /** A new picture has a blur of its own, so it starts from the defaults. */
  reset(picture) {
    this.#touched.clear();
    this.box = null;
    this.strength.reset();
    for (const [name, { input }] of Object.entries(this.#fields)) {
      Object.assign(input, { value: "", placeholder: picture.optics[name] ?? "" });
    }
    for (const option of $("kind").options) {
      option.hidden = this.table.kinds[option.value].stacks_only && picture.shapes.length === 1;
    }
    for (const id of ["quality", "noise_model"]) $(id).querySelector("input").checked = true;
    for (const id of ["kind", "extension", "dtype"]) $(id).selectedIndex = 0;
    $("linear").checked = $("linear").disabled = picture.always_linear;
    this.#show();
  }

  get kind() {
    return $("kind").value;
  }

  get estimated() {
    return this.table.kinds[this.kind].estimated;
  }

  get needsFile() {
    return this.kind === "file" && !this.#psfFile;
  }

  /** This kind's sliders or fields, as pairs of a name and an input. */
  get #inputs() {
    const fields = this.table.kinds[this.kind].fields.map(({ name }) => [name, this.#fields[name]]);
    return [...Object.entries(this.#sliders[this.kind]), ...fields];
  }

  #show() {
    const kind = this.table.kinds[this.kind];
    $("kind-hint").textContent = kind.hint;
    $("numbers").replaceChildren(...this.#inputs.map(([, { node }]) => node));
    $("of-file").hidden = this.kind !== "file";
    $("psf-name").textContent = this.#psfFile?.name ?? "";
    $("of-estimate").hidden = !kind.estimated;
    $("box").value = this.box?.join(",") ?? "";
    $("clear-box").hidden = !this.box;
  }

  setKind(kind) {
    $("kind").value = kind;
    this.#show();
    this.changed(true);
  }

  setPsfFile(file) {
    this.#psfFile = file;
    this.setKind("file");
  }

  setBox(box) {
    this.box = box;
    this.setKind(this.kind);
  }

  #readBox() {
    const text = $("box").value.trim();
    const box = text.split(/\s*,\s*|\s+/).map((part) => (/^\d{1,9}$/.test(part) ? Number(part) : -1));
    const valid = box.length === 4 && Math.min(...box) >= 0 && box[2] > 0 && box[3] > 0;
    showProblem(text && !valid ? `A box is x,y,width,height in whole pixels, not “${text}”.` : null);
    this.setBox(valid ? box : text ? this.box : null);
  }

  canAdjust({ kind }) {
    return Object.keys(this.#sliders[kind] ?? {}).length > 0;
  }

  /** Starts a kind's sliders from an estimate, unless they hold the user's own numbers. */
  suggest({ kind, numbers }, overrule = false) {
    if (this.#touched.has(kind) && !overrule) return;
    for (const [name, slider] of Object.entries(this.#sliders[kind] ?? {})) {
      if (name in numbers) slider.set(numbers[name]);
      else slider.reset();
    }
  }

  /** What decides the PSF. */
  get blur() {
    const { kind } = this;
    const numbers = this.#inputs.map(([name, { value }]) => [name, value]);
    return {
      kind,
      numbers: Object.fromEntries(numbers),
      psf_file: kind === "file" ? this.#psfFile?.id : null,
      estimate_from: this.estimated ? this.box : null,
      linear: $("linear").checked && !$("linear").disabled,
    };
  }

  /** What decides the restored pixels. */
  get restoration() {
    const [quality, noise_model] = ["quality", "noise_model"].map(chosen);
    return { ...this.blur, strength: this.strength.value, quality, noise_model };
  }

  /** What decides the saved file. */
  get all() {
    return { ...this.restoration, extension: $("extension").value, dtype: $("dtype").value };
  }
}
