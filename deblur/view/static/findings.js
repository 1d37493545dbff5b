// Shows the PSF, what was found, and how far to trust it.

import { $, capital, setText } from "./dom.js";

const STRONG = 0.9; // Of the confidence.

function sentence(value, error, controls) {
  if (controls.needsFile) return "Choose a file, or drop one on this panel.";
  if (error) return "No PSF.";
  if (!value) return controls.estimated ? "Finding the blur…" : null;
  if (value.size?.length === 3) return "A 3-D PSF, seen from the side. All planes are restored together.";
  if (!value.estimate && value.varying) return value.varying.words;
  if (!value.estimate && !value.picture) return "No blur was found.";
  if (!value.estimate) return "Ripples beside edges mean that the PSF is too wide.";
  const { kind, status, numbers, message } = value.estimate;
  if (status === "unknown blur") return "No PSF was found. Estimate it in a box, or pick a kind of blur.";
  const [finding, aside = ""] = message.split(/ \(confidence [\d.]+\)/);
  if (!controls.canAdjust(value.estimate)) return `${capital(finding)}${aside}.`;
  const { label, sliders } = controls.table.kinds[kind];
  const stated = sliders.filter(({ name }) => name in numbers);
  const sizes = stated.map(({ name, unit }) => `${name}\u00a0${numbers[name]}${unit.replace("px", "\u00a0px")}`);
  return `${label}: ${sizes.join(", ")}${aside}`;
}

/** `found` describes the PSF of the channel in view. Until it comes, the old one is greyed out. */
export function showFinding(found, error, controls) {
  const text = sentence(found, error, controls);
  const estimate = found?.estimate;
  if (text) setText($("found"), text);
  $("psf").classList.toggle("stale", !found);
  if (found || text) {
    $("psf").hidden = !found?.picture;
    if (found?.picture && $("psf").src !== found.picture) $("psf").src = found.picture;
    const size = found?.size ? `${found.size.length === 2 ? "PSF " : ""}${found.size.join("×")}` : "PSF";
    setText($("psf-size"), found?.varying?.title ?? size);
    $("psf").closest("figure").classList.toggle("varying", Boolean(found?.varying));
  }
  $("trust").hidden = !(estimate && found.picture);
  $("adjust").hidden = !(estimate && controls.canAdjust(estimate));
  if (!estimate) return;
  $("confidence").ariaValueNow = estimate.confidence.toFixed(2);
  $("confidence").style.setProperty("--share", `${100 * estimate.confidence}%`);
  $("confidence").classList.toggle("doubtful", estimate.doubtful);
  const support = estimate.confidence < STRONG ? "some evidence" : "good evidence";
  const verdict = estimate.doubtful ? "check the result by eye" : support;
  setText($("trust-text"), `Confidence ${estimate.confidence.toFixed(2)}: ${verdict}`);
}
