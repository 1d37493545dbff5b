"""The parts of the photon solver, each against something independent."""

from itertools import combinations

import numpy as np
import pytest
from helpers import central_difference
from scipy import ndimage, special

from deblur import airy_psf, moffat_psf
from deblur.imaging.arrays.smoothing import tent
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.data_terms.poisson import PoissonTerm
from deblur.imaging.methods.photons.points import PointLayer
from deblur.imaging.priors.curvature import CurvaturePrior, Scale
from deblur.imaging.psf.spec import parse_spec
from deblur.limits import Limits

RNG = np.random.default_rng(0)
SHAPES = [(30, 41), (14, 17, 19)]


def blob(shape, margin):
    """Random values that are zero near the edges, where the canvas wraps."""
    return np.pad(RNG.random(np.subtract(shape, 2 * margin)), margin)


@pytest.mark.parametrize("shape", [*SHAPES, (500, 600)])
@pytest.mark.parametrize("spacing", [1, 2])
def test_the_tent_filter_is_scipys(shape, spacing):
    field = expected = blob(shape, 3).astype(np.float32)
    taps = np.zeros(2 * spacing + 1)
    taps[::spacing] = 0.25, 0.5, 0.25
    for axis in range(field.ndim):
        expected = ndimage.correlate1d(expected, taps, axis, mode="constant")
    assert np.allclose(tent(field, spacing), expected, atol=1e-6)


@pytest.mark.parametrize("shape", [SHAPES[0], (600, 500)])
def test_the_curvature_priors_gradient(shape):
    fine, coarse = Scale(0.7, 0.5, 0.3, 0.4), Scale(0.2, 0.5, 0.2, 0.0)

    def one_scale(v, step, scale):
        def rise(a, axis):
            return np.roll(a, -step, axis) - a

        energy = scale.rounding**2
        for axis in range(v.ndim):
            ahead = rise(v, axis)
            behind = np.roll(ahead, step, axis)
            energy += (ahead - behind) ** 2
            energy += scale.slope_share * (ahead**2 + behind**2) / 2
        energy += sum(2 * rise(rise(v, a), b) ** 2 for a, b in combinations(range(v.ndim), 2))
        return scale.weight * np.sqrt(energy).sum()

    def value(v):
        smooth = v
        for axis in range(v.ndim):
            smooth = ndimage.correlate1d(smooth, (0.25, 0.5, 0.25), axis)
        return one_scale(v, 1, fine) + one_scale(smooth, 2, coarse)

    v, direction = blob(shape, 6), blob(shape, 6)
    with ThreadPool(2) as threads:
        prior = CurvaturePrior(shape, (fine, coarse), 0, (0, 1, 1), threads)
        prior.look(np.float32(v))
    gradient = prior.terms(slice(None))[0]
    direction *= np.sign(gradient)
    assert np.vdot(gradient, direction) == pytest.approx(
        central_difference(value, v, direction), 1e-4
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_the_poisson_terms_gradient(shape):
    psf = RNG.random((3, 5, 3)[: len(shape)])
    psf /= psf.sum()
    counts = RNG.poisson(6, shape).astype(np.float32).clip(max=8)
    counts[RNG.random(shape) < 0.2] = np.nan

    def value(x):
        mean = ndimage.convolve(x, psf, mode="wrap")
        mean = np.where(counts >= 8, np.minimum(mean, 8), mean)  # A lower bound.
        return np.nansum(mean - counts * np.log(mean))

    x, direction = RNG.uniform(3, 13, shape), RNG.random(shape)
    light = ndimage.convolve(np.float32(x), psf, mode="wrap")
    PoissonTerm(counts, 8).gradient(slice(None), light)
    gradient = ndimage.correlate(light, psf, mode="wrap")
    assert np.vdot(gradient, direction) == pytest.approx(
        central_difference(value, x, direction), 1e-3
    )


@pytest.mark.parametrize("variance", [0, 0.2, 0.6])
def test_a_point_is_drawn_with_its_flux_and_place(variance):
    layer = PointLayer(
        np.array([210]), np.array([[0.3, -0.8]]), np.array([5.0]), moffat_psf(2), (20, 20)
    )
    layer.variances[:] = variance
    scene = np.zeros((20, 20), np.float32)
    layer.draw(scene)
    assert scene.min() >= 0
    assert scene.sum() == pytest.approx(5)
    assert ndimage.center_of_mass(scene) == pytest.approx((10.3, 9.2), abs=1e-5)


@pytest.mark.parametrize("beta", [1.5, 2.5, 4.8, 1e6])
def test_a_moffat_psf_has_its_width_and_wings(beta):
    psf = moffat_psf(6, beta)
    line = psf[len(psf) // 2, len(psf) // 2 :] / psf.max()
    assert psf.sum() == pytest.approx(1)
    assert line[3] == pytest.approx(0.5)
    assert line[6] == pytest.approx((4 * 2 ** (1 / beta) - 3) ** -beta)


def test_an_airy_psf_is_dark_at_its_radius():
    psf = airy_psf(8)
    line = psf[len(psf) // 2, len(psf) // 2 :] / psf.max()
    assert line[8] < 1e-12
    assert line[9:15].max() == pytest.approx(0.0175, abs=5e-4)  # The first bright ring.
    inside = np.hypot(*np.indices(psf.shape) - len(psf) // 2) < 8
    assert psf[inside].sum() == pytest.approx(1 - special.j0(3.8317) ** 2, abs=0.03)


def test_specs_for_stars():
    assert np.array_equal(parse_spec("moffat:3", Limits()), moffat_psf(3))
    assert np.array_equal(parse_spec("moffat:3,4", Limits()), moffat_psf(3, 4))
    assert np.array_equal(parse_spec("airy:2.5", Limits()), airy_psf(2.5))
    for text in "moffat:0", "moffat:3,1", "moffat:1e9", "airy:-1", "airy:1e300", "airy:2,2":
        with pytest.raises(ValueError, match="--psf"):
            parse_spec(text, Limits())
    for psf in moffat_psf(1e-300), airy_psf(1e-300):
        assert psf.max() == pytest.approx(1)
