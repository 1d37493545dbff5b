"""Pictures with photon noise: quality, stars and speed, beside Richardson-Lucy.

Name the parts to run, or none for all: scenes, stars, pgssn, speed.
"""

import sys
import time

import numpy as np
from measure import Targets, fastest
from photon_cases import Exposure, StarField, Values, expose, exposures, lucy_tuned, star_field
from scipy import ndimage, sparse
from scipy.signal import fftconvolve
from skimage import color, data
from skimage.restoration import richardson_lucy

from deblur import Camera, estimate_psf, moffat_psf, restore
from deblur.imaging.methods.check import check
from deblur.optim import LeastSquares, Lq, Prox, solve
from deblur.optim.problem import Vector

LEAST_SNR = 30


def scenes(targets: Targets) -> None:
    rows, fluxes = [], []
    for case in exposures(seed=4):
        images = [restore(case.recorded, case.psf, quality=q).image for q in ("fast", "best")]
        rows.append([lucy_tuned(case), *map(case.score, images)])
        chance = abs(case.flux(case.recorded) - 1)
        fluxes += [abs(case.flux(image) - 1) - chance for image in images]
        print("{:24} Richardson-Lucy {:.2f}  fast {:.2f}  best {:.2f}".format(case.name, *rows[-1]))
    lucy, fast, best = np.transpose(rows)
    print(
        f"Means: Richardson-Lucy {lucy.mean():.2f}, fast {fast.mean():.2f}, best {best.mean():.2f}"
    )
    targets.at_least("fast's mean lead, dB", np.mean(fast - lucy), 1.0)
    targets.at_least("best's mean lead, dB", np.mean(best - lucy), 1.4)
    targets.at_least("fast's worst lead, dB", np.min(fast - lucy), -1.0)
    targets.at_least("best's worst lead, dB", np.min(best - lucy), -1.0)
    targets.at_most("worst flux error beyond the recording's own, %", 100 * max(fluxes), 2)


def photometry(field: StarField, image: Values) -> tuple[float, float, str]:
    """Return the errors that 95% of the stars stay under, and all of it in words."""
    fluxes, shifts = (np.abs(each[field.snr > LEAST_SNR]) for each in field.errors(image))
    words = (
        f"flux error {100 * np.median(fluxes):.2f}% (worst {100 * fluxes.max():.1f}%), "
        f"position error {np.median(shifts):.3f} (worst {shifts.max():.2f}) of {len(fluxes)} stars"
    )
    return float(np.percentile(fluxes, 95)), float(np.percentile(shifts, 95)), words


def stars(targets: Targets) -> None:
    field = star_field()
    image = restore(field.recorded, field.psf).image
    flux, shift, words = photometry(field, image)
    print(f"Median {words}")
    targets.at_most("flux error of 95% of the stars, %", 100 * flux, 5)
    targets.at_most("position error of 95% of the stars, pixels", shift, 0.1)
    targets.at_most(
        "deepest dip, in the sky's noise", (field.sky - image.min()) / field.sky**0.5, 1
    )

    found = estimate_psf(field.recorded)
    targets.at_most("FWHM error, %", 100 * abs(found.parameters["fwhm"] / 3.5 - 1), 5)
    case = Exposure("", field.truth(), field.recorded, field.psf, Camera(1, 0, 0))
    loss = case.score(image) - case.score(restore(field.recorded, found.psf).image)
    targets.at_most("loss with the PSF from the stars, dB", loss, 1)

    for sky in 0.3, 10, 200, 10_000:
        empty = np.random.default_rng(0).poisson(sky, (256, 256))
        result = restore(empty, field.psf)
        name = f"highest peak on a sky of {sky:g} ({result.noise_model}), in its noise"
        targets.at_most(name, (result.image.max() - sky) / sky**0.5, 2)


class PositiveHalf(Lq):
    """ℓ½ on x ≥ 0."""

    def prox(self, z: Vector, step: float) -> Prox:
        return super().prox(np.maximum(z, 0), step)


def points_by_pgssn(field: StarField) -> Values:
    """Weighted least squares with ℓ½, on the pixels near the true stars, given the true sky."""
    shape, reach = field.recorded.shape, len(field.psf) // 2
    pixels = np.argwhere(ndimage.binary_dilation(field.truth() > field.sky, iterations=2))
    rows = pixels[:, None] + np.indices(field.psf.shape).reshape(2, -1).T - reach
    inside = ((rows >= 0) & (rows < shape)).all(axis=2)
    columns, taps = np.nonzero(inside)
    flat = np.ravel_multi_index(tuple(rows[inside].T), shape)
    weights = np.maximum(field.recorded, field.sky).ravel().astype(float) ** -0.5
    values = field.psf.ravel()[taps] * weights[flat]
    norms = np.sqrt(np.bincount(columns, values**2))
    design = sparse.csr_array(
        (values / norms[columns], (flat, columns)), (weights.size, len(pixels))
    )
    target = (field.recorded.ravel() - field.sky) * weights
    start = np.maximum(field.recorded[*pixels.T] - field.sky, 0) * norms
    loss = LeastSquares(design, target)
    result = solve(loss, PositiveHalf(2.0), start, tolerance=1e-2, max_iterations=300)
    image = np.full(shape, field.sky)
    image[*pixels.T] += result.solution / norms
    return image


def pgssn(_: Targets) -> None:
    field = star_field(side=200)
    restore(field.recorded[:64, :64], field.psf)
    for name, run in (
        ("The layer of points, with all else", lambda: restore(field.recorded, field.psf).image),
        ("PGSSN, on the points alone", lambda: points_by_pgssn(field)),
    ):
        began = time.process_time()
        image = run()
        print(f"{name}: {time.process_time() - began:.2f} s, {photometry(field, image)[2]}")


def speed(targets: Targets) -> None:
    scene = np.pad(color.rgb2gray(data.hubble_deep_field()) ** 2.2, ((0, 184), (0, 56)), "reflect")
    case = expose("galaxies", scene, moffat_psf(3.5, 3), 2000, 1)
    lucy, fast, best = fastest(
        lambda: richardson_lucy(case.recorded, case.psf, 50, clip=False),
        lambda: restore(case.recorded, case.psf),
        lambda: restore(case.recorded, case.psf, quality="best"),
        repeats=2,
    )
    print(f"{case.recorded.shape}: Richardson-Lucy {lucy:.1f} s, fast {fast:.1f}, best {best:.1f}")
    targets.at_most("fast over 50 Richardson-Lucy iterations in float32", fast / lucy, 1.5)
    targets.at_most("best over the same", best / lucy, 10)
    image = restore(case.recorded, case.psf).image
    blurred = fftconvolve(image, case.psf, "same")
    frame = np.float32(np.random.default_rng(0).normal(blurred, np.sqrt(blurred)))
    arguments = frame, image, np.float32(blurred), np.float32(blurred), case.psf, 1.0
    (checking,) = fastest(lambda: check(*arguments))
    targets.at_most("the check of a good result, over fast", checking / fast, 0.1)


def main(names: list[str]) -> int:
    parts, targets = {part.__name__: part for part in (scenes, stars, pgssn, speed)}, Targets()
    if not parts.keys() >= set(names):
        sys.exit(f"the parts are {', '.join(parts)}")
    for name in names or parts:
        parts[name](targets)
    return targets.exit_code


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
