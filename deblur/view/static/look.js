// What is looked at, and how: the plane, the channel and the stretch. None of it changes a result.

import { $, element } from "./dom.js";

const AXES = { Z: "Plane", I: "Plane", C: "Channel", T: "Time", P: "Phase" };
const product = (sizes) => sizes.reduce((a, b) => a * b, 1);

function axis(name, length, start, changed) {
  const range = element("input", { type: "range", min: 1, max: length, ariaLabel: name });
  range.value = start + 1;
  const count = element("output", { ariaHidden: "true" });
  const write = () => (count.value = `${range.value} / ${length}`);
  range.oninput = () => {
    write();
    changed(false);
  };
  range.onchange = () => changed(true);
  write();
  const node = element("label", { hidden: length === 1 }, name, range, count);
  return { node, length, index: () => range.valueAsNumber - 1 };
}

export class Look {
  #picture;
  #series;
  #axes;
  #band;

  constructor(changed) {
    this.changed = changed;
    for (const id of ["stretched", "faint", "white"]) $(id).oninput = () => changed(true);
  }

  reset(picture) {
    this.#picture = picture;
    $("stretched").checked = picture.scientific;
    $("faint").value = $("white").value = 0;
    this.#series = axis("Series", picture.series.length, 0, (settled) => {
      this.#build();
      this.changed(settled);
    });
    $("axes").replaceChildren(this.#series.node);
    this.#build();
  }

  #build() {
    const { axes, shape } = this.#picture.series[this.#series.index()];
    this.#axes = shape.map((length, i) => {
      const deep = AXES[axes[i]] === "Plane";
      const name = deep && i < shape.length - 1 && axes[i] === "I" ? "Frame" : AXES[axes[i]];
      return axis(name, length, deep ? length >> 1 : 0, this.changed);
    });
    const samples = this.#picture.shapes[this.page][2];
    const name = axes.includes("C") ? "Band" : "Channel";
    this.#band = axis(name, samples === 3 ? 1 : samples, 0, this.changed);
    while (this.#series.node.nextSibling) this.#series.node.nextSibling.remove();
    const sliders = [...this.#axes, this.#band];
    $("axes").append(...sliders.map(({ node }) => node));
    $("axes").hidden = [this.#series, ...sliders].every(({ length }) => length === 1);
  }

  get page() {
    const earlier = this.#picture.series.slice(0, this.#series.index());
    const first = earlier.reduce((sum, { shape }) => sum + product(shape), 0);
    return first + this.#axes.reduce((page, { length, index }) => page * length + index(), 0);
  }

  get size() {
    const [rows, columns] = this.#picture.shapes[this.page];
    return [columns, rows];
  }

  get display() {
    const channel = Math.min(this.#band.index(), this.#picture.shapes[this.page][2] - 1);
    const [faint, white] = [$("faint").valueAsNumber, $("white").valueAsNumber];
    return { channel, stretched: $("stretched").checked, faint, white };
  }
}
