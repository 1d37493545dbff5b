"""PSFs from the optics, and from beads."""

import numpy as np
import pytest
from scipy import ndimage, signal

from deblur import confocal_psf, widefield_psf
from deblur.imaging.measure.beads import clean_beads
from deblur.imaging.psf import prepare_psf
from deblur.imaging.psf.kernels import half_widths

OIL = {"na": 1.4, "wavelength": 0.52, "immersion_index": 1.515}
FINE = {"pixel": 0.02, "z_step": 0.05, "shape": (41, 41, 41)}


def widths(psf, pixel, z_step, **_):
    return 2 * half_widths(psf) * (z_step, pixel, pixel)


@pytest.mark.parametrize(("na", "index"), [(0.5, 1.0), (0.8, 1.0), (1.2, 1.333), (1.4, 1.515)])
def test_widefield_widths_are_the_textbooks(na, index):
    across, along = 0.514 * 0.5 / na, 0.886 * 0.5 / (index - np.sqrt(index**2 - na**2))
    grid = {"pixel": across / 10, "z_step": along / 10, "shape": (21, 21, 21)}
    psf = widefield_psf(na=na, wavelength=0.5, immersion_index=index, **grid)
    np.testing.assert_allclose(widths(psf, **grid), (along, across, across), rtol=0.05)


def test_an_aberrated_psf_is_the_fourier_transform_of_its_pupil():
    size, pixel, k = 512, 0.03, 2 * np.pi / 0.52
    s2 = np.add.outer(*[(0.52 * np.fft.fftfreq(size, pixel)) ** 2] * 2)
    inside, s2 = s2 <= 1.3**2, np.minimum(s2, 1.3**2)
    aberration, defocus = 6 * np.sqrt(1.38**2 - s2), np.sqrt(1.515**2 - s2)

    def field(z):
        return inside * np.exp(1j * k * (aberration - z * defocus))

    foci = np.arange(6, 9, 0.04)
    on_axis = [abs(np.exp(1j * k * (aberration - z * defocus)[inside]).sum()) for z in foci]
    planes = [field(foci[np.argmax(on_axis)] + 0.4 * z) for z in range(-3, 4)]
    expected = np.roll(np.abs(np.fft.fft2(planes)) ** 2, 20, (1, 2))[:, :41, :41]
    grid = {"pixel": pixel, "z_step": 0.4, "shape": (7, 41, 41)}
    psf = widefield_psf(**OIL | {"na": 1.3}, sample_index=1.38, depth=6, **grid)
    assert np.abs(psf - expected / expected.sum()).max() < 0.04 * psf.max()
    assert np.abs(psf - psf[::-1]).max() > 0.12 * psf.max()


def test_a_confocal_psf_is_excitation_times_emission_through_the_pinhole():
    grid = FINE | {"z_step": 0.2, "shape": (7, 81, 81)}
    disc = np.hypot(*np.mgrid[-20:21, -20:21]) * 0.02 <= 0.61 * 0.52 / 1.4
    passed = signal.fftconvolve(widefield_psf(**OIL, **grid), disc[np.newaxis], "same")
    expected = passed * widefield_psf(**OIL | {"wavelength": 0.44}, **grid)
    psf = confocal_psf(**OIL, excitation=0.44, **grid)
    assert np.abs(psf - expected / expected.sum()).max() < 0.02 * psf.max()
    closed = confocal_psf(**OIL, excitation=0.52, pinhole=0.05, **FINE)
    ratios = widths(closed, **FINE) / widths(widefield_psf(**OIL, **FINE), **FINE)
    np.testing.assert_allclose(ratios, 0.72, atol=0.02)


def test_the_default_widefield_psf_is_centred_and_fades_out():
    psf = widefield_psf(**OIL, pixel=0.15, z_step=0.6)
    assert np.unravel_index(psf.argmax(), psf.shape) == tuple(np.floor_divide(psf.shape, 2))
    light = psf.sum(axis=(1, 2))
    assert light.sum() == pytest.approx(1)
    assert light[len(light) // 2 + 3] == pytest.approx(light.max(), rel=0.03)
    assert light[0] < 0.01 * light.max()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"wavelength": 520}, "micrometres"),
        ({"pixel": 65}, "micrometres"),
        ({"immersion_index": 1.0}, "immersion index above"),
        ({"z_step": float("nan")}, "z_step"),
        ({"pinhole": 50}, "Airy units"),
        ({"shape": (3, 3)}, "shape"),
    ],
)
def test_impossible_optics_are_refused(change, words):
    with pytest.raises(ValueError, match=words):
        confocal_psf(**OIL | FINE | change)


def spot(shape, centre, sigmas=(1.8, 1.5, 1.5)):
    axes = zip(np.indices(shape), centre, sigmas, strict=True)
    return np.exp(-sum(((axis - at) / sigma) ** 2 for axis, at, sigma in axes) / 2)


def test_beads_are_averaged_without_clumps_background_or_hot_pixels():
    shape, rng = (21, 64, 64), np.random.default_rng(0)
    singles = (9.3, 12.4, 14.5), (11.6, 15.2, 47.8), (10.1, 48.5, 13.3), (8.5, 33.0, 31.4)
    others = (10, 48, 46), (10, 48, 50), (10, 62, 30)  # A pair, and one at the edge.
    light = 400 * sum(spot(shape, centre) for centre in singles + others)
    stack = rng.poisson(light + np.linspace(90, 110, 21)[:, None, None])
    stack[5, 3, 30] = 3000
    psf, note = clean_beads(stack)
    psf = prepare_psf(psf, 3)
    expected = spot(psf.shape, np.floor_divide(psf.shape, 2))
    assert "averaged 4 of its 6 beads" in note
    assert np.abs(psf - expected / expected.sum()).sum() < 0.15


def test_a_computed_psf_is_left_alone():
    psf = widefield_psf(**OIL, pixel=0.1, z_step=0.3, shape=(11, 32, 32))
    skewed = ndimage.shift(psf, (0, 0.4, -1.3), mode="nearest")
    for kernel in (
        psf,
        np.rint(psf / psf.max() * 4000).astype(np.uint16),
        skewed,
        psf[1:, 10:-9, 10:-8],
    ):
        assert clean_beads(kernel)[1] is None


def test_a_stack_with_no_bead_is_refused():
    with pytest.raises(ValueError, match="no bead"):
        clean_beads(np.random.default_rng(0).poisson(100, (9, 32, 32)))
