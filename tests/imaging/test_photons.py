"""Telescope and microscope pictures, from the array to the result."""

import dask.array
import numpy as np
import pytest
from cases import photograph
from photon_cases import expose, exposures, lucy_tuned, star_field
from scipy import ndimage
from skimage import data

from deblur import airy_psf, disk_psf, gaussian_psf, moffat_psf, restore
from deblur.imaging.measure.calibration import Windows
from deblur.imaging.methods.calibration import calibrate
from deblur.imaging.methods.settings import Settings

CASES = {case.name: case for case in exposures(96, seed=5)}
FILAMENTS = CASES["filaments/300"]
FIELD = star_field(side=160)
RADII = np.hypot(*np.indices((96, 96)) - 48)


def measured(picture, psf):
    return calibrate(Windows([picture[np.newaxis]]), Settings(psf))[0]


@pytest.mark.parametrize(
    ("name", "lead"),
    [
        ("nebula/20", 1),
        ("nebula/4000", -1),
        ("coffee/4000", 0),
        ("galaxies/20", 0),
        ("stars on a nebula/4000", 2),
    ],
)
def test_it_matches_richardson_lucy_stopped_on_the_truth(name, lead):
    case = CASES[name]
    result = restore(case.recorded, case.psf, noise_model="photon")
    assert case.score(result.image) > lucy_tuned(case, 200) + lead
    assert case.flux(result.image) == pytest.approx(case.flux(case.recorded), 0.01)
    assert result.converged


def test_best_is_better():
    case = CASES["coffee/300"]
    fast, best = (restore(case.recorded, case.psf, quality=q).image for q in ("fast", "best"))
    assert case.score(best) > case.score(fast) + 0.1


@pytest.mark.parametrize("seed", range(3))
def test_the_camera_is_measured(seed):
    case = expose("", (data.camera()[::2, ::2] / 255) ** 2.2, gaussian_psf(1.5), 60, seed)
    (found,) = measured(case.recorded, case.psf).photons
    gain, offset, read_noise = case.camera
    assert found.camera.gain == pytest.approx(gain, 0.07)
    assert found.camera.offset == pytest.approx(offset, abs=4)
    assert found.camera.read_noise == pytest.approx(read_noise, abs=1)


def test_smoothed_noise_is_measured_where_it_does_harm():
    recorded = ndimage.shift(star_field().recorded, (0.3, 0.2), order=1, mode="wrap")
    (found,) = measured(recorded, FIELD.psf).photons
    assert found.noise > 0.65 * 200**0.5  # The finest grain alone says 0.3.


@pytest.mark.parametrize("picture", ["camera", "text", "moon"])
def test_photographs_keep_the_gaussian_model_and_all_their_pixels(picture):
    scene, psf = getattr(data, picture)()[:170, :256] / 255, gaussian_psf(1.5)
    light = np.random.default_rng(0).poisson(ndimage.convolve(scene**2.2, psf) * 3000 + 2)
    gamma = (light / 3000) ** (1 / 2.2)
    for recorded in photograph(scene, psf, 0.02).blurred, np.round(gamma * 255), gamma * 60_000:
        known = measured(recorded, psf)
        assert (known.photons, known.borders) == ((), (None,))


def test_units_and_a_subtracted_sky_do_not_matter():
    expected = restore(FILAMENTS.recorded, FILAMENTS.psf)
    result = restore((FILAMENTS.recorded - 150.0) * 1e-19, FILAMENTS.psf)
    assert result.noise_model == "photon"
    assert result.camera.gain == pytest.approx(expected.camera.gain * 1e-19, 0.01)
    assert np.abs(result.image * 1e19 + 150 - expected.image).mean() < 0.05 * expected.noise


def test_the_choices_override_the_picture():
    recorded, psf = FILAMENTS.recorded[:48, :48], FILAMENTS.psf
    assert restore(recorded, psf, camera=(2.2, 100, 3)).camera == (2.2, 100, 3)
    assert restore(recorded, psf, noise_model="gaussian").camera is None
    given = restore(recorded, psf, noise=7)
    assert (given.noise_model, given.noise) == ("gaussian", 7)
    rough, smooth = (restore(recorded, psf, noise_model="photon", strength=k) for k in (0.5, 3))
    assert ndimage.laplace(smooth.image).std() < 0.7 * ndimage.laplace(rough.image).std()


def test_a_given_camera_allows_for_a_subtracted_sky():
    result = restore(FIELD.recorded - 200, FIELD.psf, camera=(1, 0, 0))
    assert result.camera.offset == pytest.approx(-200, 0.15)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"noise_model": "speckle"}, "noise_model"),
        ({"camera": (1, 2)}, "three numbers"),
        ({"camera": (0, 0, 1)}, "gain above zero"),
        ({"camera": (1e30, 0, 0)}, "does not fit"),
        ({"camera": (1, 0, 0), "noise_model": "gaussian"}, "cannot be gaussian"),
        ({"noise_model": "photon", "noise": 3}, "one level"),
    ],
)
def test_bad_choices_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        restore(FILAMENTS.recorded, FILAMENTS.psf, **options)


def test_stars_keep_their_flux_and_place():
    result = restore(FIELD.recorded, FIELD.psf)
    fluxes, shifts = (each[FIELD.snr > 60] for each in FIELD.errors(result.image))
    assert np.abs(fluxes).max() < 0.05
    assert shifts.max() < 0.1
    assert result.image.min() > 200 - 200**0.5
    assert result.bad_pixels == 0


@pytest.mark.parametrize("ceiling", [np.inf, 4000])
@pytest.mark.parametrize("psf", [moffat_psf(3, 3), airy_psf(3.5)], ids=["moffat", "airy"])
def test_a_star_on_a_cell_grows_no_ring(psf, ceiling):
    cell = 5.0 + 400 * (RADII < 40)
    mean = ndimage.convolve(cell + 1e6 * (RADII == 0), psf)
    image = restore(np.minimum(np.random.default_rng(0).poisson(mean), ceiling), psf).image
    assert (cell - image)[RADII < 20].max() < 2 * 405**0.5
    assert (image - cell)[RADII < 4].sum() == pytest.approx(1e6, 0.1)


@pytest.mark.parametrize("sky", [0.2, 200])
def test_pure_sky_gains_no_sources(sky):
    empty = np.random.default_rng(1).poisson(sky, (96, 96))
    result = restore(empty, FIELD.psf, noise_model="photon")
    assert np.abs(result.image - sky).max() < 0.6 * sky**0.5
    assert result.bad_pixels == 0


def test_a_star_has_one_colour():
    field = star_field(side=120)
    light = (field.recorded - 200).clip(0, None) * (field.truth() >= 0)
    light = ndimage.convolve(3000.0 * (ndimage.maximum_filter(light, 41) == light), field.psf)
    colours = np.random.default_rng(0).poisson(light[..., np.newaxis] * (3, 2, 1) + 200)
    red, _, blue = np.moveaxis(restore(colours, field.psf).image - 200, 2, 0)
    cores = red > 3000
    assert cores.sum() >= 5
    assert np.abs(blue[cores] / red[cores] - 1 / 3).max() < 0.04


def test_bad_pixels_and_a_border_are_left_out():
    case = CASES["nebula/300"]
    spoilt, clean = case.recorded.copy(), restore(case.recorded, case.psf)
    spoilt[[20, 0, 70], [30, 50, 15]] += 3000
    spoilt[range(40, 48), range(60, 68)] += np.linspace(1500, 4000, 8)
    spoilt[55, 40] = -500
    border = np.add.outer(np.arange(96) / 10, np.arange(96)) > 96
    spoilt[border] = -7
    result = restore(spoilt, case.psf)
    assert (clean.bad_pixels, clean.border_pixels, result.bad_pixels) == (0, 0, 12)
    assert result.border_pixels == pytest.approx(border.sum(), 0.05)
    assert np.abs(result.image - clean.image)[:, :80].max() < 2 * clean.noise
    assert np.median(result.image[border]) == -7
    kept = restore(spoilt, case.psf, noise_model="photon", keep_bad_pixels=True)
    assert (kept.bad_pixels, kept.border_pixels) == (0, 0)
    assert kept.image[20, 30] > clean.image[20, 30] + 1000


def test_a_weak_column_and_the_dim_pixels_beside_it_are_left_out():
    case = CASES["nebula/4000"]
    spoilt, clean = case.recorded.copy(), restore(case.recorded, case.psf)
    spoilt[:, 40] *= 0.4
    spoilt[30:36, 41] *= 0.8
    result = restore(spoilt, case.psf)
    assert 96 <= result.bad_pixels < 120
    assert np.abs(result.image / clean.image - 1).max() < 0.15


def test_hot_pixels_are_left_out_under_gaussian_noise_too():
    rng = np.random.default_rng(0)
    recorded = rng.normal(ndimage.gaussian_filter(data.camera()[100:196, 200:296] * 4.0, 1.5), 5)
    recorded[[20, 70], [30, 15]] += 3000
    result = restore(recorded, gaussian_psf(1.5))
    assert (result.noise_model, result.bad_pixels) == ("gaussian", 2)
    assert result.image.max() < 1300


@pytest.mark.parametrize(("fwhm", "claimed"), [(1.5, 1.5), (2.2, 4)])
def test_sharp_stars_are_not_hot_pixels(fwhm, claimed):
    assert restore(star_field(fwhm, 120).recorded, moffat_psf(claimed, 3)).bad_pixels == 0


@pytest.mark.parametrize("model", ["photon", "gaussian"])
def test_a_result_that_misses_the_data_has_not_converged(model):
    result = restore(CASES["cluster/4000"].recorded, gaussian_psf(4), noise_model=model)
    assert result.misfit > 1.5
    assert not result.converged


def test_a_thin_clipped_highlight_gets_no_dark_lines():
    scene = np.full((64, 64), 0.45) + np.linspace(-0.45, 0.05, 64)
    scene[30:34] = 2.4
    case = photograph(scene, gaussian_psf(1.5), 0.005)
    image = restore(case.blurred, case.psf).image
    assert (case.sharp - image)[case.sharp < 1].max() < 0.08


@pytest.mark.usefixtures("small_tiles")
def test_tiles_agree_and_run_on_dask(monkeypatch):
    scene = np.tile(CASES["stars on a nebula/300"].photons, (1, 3))
    case = expose("", scene, disk_psf(2), 500, 1)
    case.recorded[40, [91, 95]] += 9000  # Where two tiles overlap.
    tiled, lazy = (restore(a, case.psf) for a in (case.recorded, dask.array.asarray(case.recorded)))
    assert (lazy.noise_model, lazy.camera) == ("photon", tiled.camera)
    assert np.array_equal(lazy.image.compute(), tiled.image)
    monkeypatch.setattr("deblur.imaging.tiling.tiles.WHOLE_PIXELS", 10**9)
    whole = restore(case.recorded, case.psf)
    assert tiled.bad_pixels == whole.bad_pixels == 2
    assert np.percentile(np.abs(tiled.image - whole.image), 99) < 0.3 * whole.noise
