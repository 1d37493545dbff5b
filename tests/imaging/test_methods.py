"""The paper's methods, Richardson-Lucy and a user's denoiser, on a user's own arrays."""

import dask.array
import numpy as np
import pytest
from cases import centre, grey, photograph, psnr, shake
from photon_cases import expose
from scipy import ndimage
from skimage import data, restoration

from deblur import PsfEstimate, disk_psf, gaussian_psf, optim, restore

PAPERS = "pgssn0", "pgssnq", "pgipn"
SHAKEN = photograph(centre(grey("camera"), 96), shake(2, 11), 0.01)
COLOUR = photograph(data.astronaut()[80:130, 190:260] / 255, disk_psf(2.5), 0.01)


def total_variation(image, sigma):
    return restoration.denoise_tv_chambolle(
        image, sigma, channel_axis=-1 if image.ndim == 3 else None
    )


@pytest.mark.parametrize("method", PAPERS)
def test_the_papers_methods_beat_a_tuned_wiener_filter(method):
    padded = np.pad(SHAKEN.blurred, 16, "symmetric")
    filtered = (restoration.wiener(padded, SHAKEN.psf, w) for w in np.geomspace(1e-3, 1, 10))
    wiener = max(psnr(image[16:-16, 16:-16], SHAKEN.sharp) for image in filtered)
    result = restore(SHAKEN.blurred, SHAKEN.psf, method=method)
    assert result.converged
    assert psnr(result.image, SHAKEN.sharp) > wiener + 1


@pytest.mark.parametrize(
    ("method", "step", "penalty"),
    [
        ("pgssn0", optim.PGSSN, optim.FusedL0),
        ("pgssnq", optim.PGSSN, optim.FusedHalf),
        ("pgipn", optim.PGiPN, optim.FusedL0),
    ],
)
def test_the_result_gives_the_solvers_own_account(monkeypatch, method, step, penalty):
    calls, solve = [], optim.solve
    monkeypatch.setattr(
        optim, "solve", lambda *a, **k: calls.append((a, solve(*a, **k))) or calls[-1][1]
    )
    result = restore(SHAKEN.blurred, SHAKEN.psf, method=method, iterations=3)
    ((arguments, own),) = calls
    assert (type(arguments[3]), type(arguments[1])) == (step, penalty)
    assert (result.iterations, result.residual, result.converged) == (3, own.residual, False)


def test_the_papers_weight_follows_the_noise_and_the_strength():
    def jumps(**options):
        image = restore(SHAKEN.blurred, SHAKEN.psf, method="pgssn0", **options).image
        return np.count_nonzero(np.diff(image, axis=0))

    assert max(jumps(noise=0.01, strength=3), jumps(noise=0.03)) < 0.7 * jumps(noise=0.01)


@pytest.mark.parametrize("method", [*PAPERS, "richardson-lucy"])
def test_colour_in_any_range_with_a_hole(method):
    blurred = COLOUR.blurred * 4000 - 3000
    blurred[20:23, 30:33] = np.nan
    iterations = 15 if method == "richardson-lucy" else None
    image = restore(blurred, COLOUR.psf, method=method, iterations=iterations).image
    assert psnr((image + 3000) / 4000, COLOUR.sharp) > psnr(COLOUR.blurred, COLOUR.sharp) + 1


@pytest.mark.parametrize("method", ["pgssn0", "richardson-lucy"])
def test_tiles_and_dask(method, request):
    case = photograph(grey("camera")[100:150, 100:380], gaussian_psf(1.2), 0.01)
    whole = restore(case.blurred, case.psf, method=method).image
    request.getfixturevalue("small_tiles")
    tiled = restore(case.blurred, case.psf, method=method).image
    lazy = restore(dask.array.asarray(case.blurred), case.psf, method=method).image
    assert psnr(tiled, case.sharp) == pytest.approx(psnr(whole, case.sharp), abs=0.15)
    np.testing.assert_allclose(lazy.compute(), tiled, atol=1e-5)


@pytest.mark.parametrize(
    ("shape", "steps"), [((90, 100), 20), ((90, 100), None), ((30, 44, 48), 6)]
)
def test_richardson_lucy_is_scikit_images_away_from_the_borders(shape, steps):
    rng = np.random.default_rng(0)
    psf = rng.random((3, 5, 3)[: len(shape)]) + 0.2
    psf /= psf.sum()
    scene = 20 + 4000 * ndimage.gaussian_filter(rng.random(shape) ** 8, 1)
    counts = rng.poisson(ndimage.convolve(scene, psf)).astype(float)
    result = restore(counts, psf, method="richardson-lucy", iterations=steps)
    expected = restoration.richardson_lucy(counts, psf, steps or 50, clip=False)
    middle = tuple(slice(size // 3, -size // 3) for size in shape)
    np.testing.assert_allclose(result.image[middle], expected[middle], rtol=1e-2)
    assert result.iterations == (steps or 50)


def test_richardson_lucy_does_not_ring_at_the_borders():
    ours = restore(SHAKEN.blurred, SHAKEN.psf, method="richardson-lucy", iterations=20).image
    theirs = restoration.richardson_lucy(SHAKEN.blurred, SHAKEN.psf, 20)
    assert (
        psnr(ours, SHAKEN.sharp) > max(psnr(a, SHAKEN.sharp) for a in (theirs, SHAKEN.blurred)) + 2
    )


def test_richardson_lucy_takes_off_a_given_cameras_offset():
    counts = np.random.default_rng(0).poisson(200 * SHAKEN.blurred + 1)
    plain, lifted = (
        restore(counts + offset, SHAKEN.psf, method="richardson-lucy", camera=(1, offset, 0)).image
        for offset in (0, 500)
    )
    np.testing.assert_allclose(lifted - 500, plain, atol=0.1)


def test_a_denoiser_is_the_prior():
    def run(denoiser):
        return psnr(restore(SHAKEN.blurred, SHAKEN.psf, denoiser=denoiser).image, SHAKEN.sharp)

    assert run(total_variation) > psnr(SHAKEN.blurred, SHAKEN.sharp) + 4
    assert run(total_variation) > run(lambda image, _: image) + 2


def test_a_denoiser_restores_colour():
    image = restore(COLOUR.blurred, COLOUR.psf, denoiser=total_variation).image
    assert psnr(image, COLOUR.sharp) > psnr(COLOUR.blurred, COLOUR.sharp) + 2


def test_a_denoisers_sigma_follows_the_noise():
    sigmas = []
    for noise in 0.005, 0.02:
        options = {"denoiser": lambda image, sigma: sigmas.append(sigma) or image, "noise": noise}
        restore(SHAKEN.blurred, SHAKEN.psf, iterations=1, **options)
    assert sigmas[1] > 1.8 * sigmas[0]


@pytest.mark.parametrize("offset", [0, -1000])
@pytest.mark.parametrize("method", ["pgssn0", "richardson-lucy"])
def test_small_things_beyond_the_range_survive_and_a_hole_leaves_no_mark(method, offset):
    scene, psf = np.full((150, 150), 1000.0), gaussian_psf(1.2)
    scene[98:101, 98:101], scene[20:60, 20:60], scene[120:122, 30:32] = 0, 1100, 4000
    blurred = np.random.default_rng(0).normal(ndimage.convolve(scene, psf), 3)
    holed = blurred.copy()
    holed[30:40, 58:62] = np.nan
    image = restore(holed + offset, psf, method=method).image - offset
    assert image[99, 99] < blurred[99, 99] + 30
    assert image[120, 30] > blurred[120, 30] + 300
    assert np.abs(image - scene)[30:40, 50:57].max() < 40


@pytest.mark.parametrize("method", ["auto", "pgssn0", "richardson-lucy"])
def test_the_misfit_is_that_of_the_result_blurred_again(method):
    result = restore(SHAKEN.blurred, SHAKEN.psf, method=method, noise=0.01, strength=4)
    gaps = (ndimage.convolve(result.image, SHAKEN.psf) - SHAKEN.blurred)[8:-8, 8:-8]
    assert result.misfit == pytest.approx(np.sqrt(np.mean(gaps**2)) / 0.01, rel=0.2)
    assert result.residual > 0
    assert method != "richardson-lucy" or result.iterations == 12


def test_the_papers_methods_take_counts_under_gaussian_noise():
    case = expose("", centre(grey("camera"), 96) ** 2.2, gaussian_psf(1.5), 200, 0)
    assert restore(case.recorded, case.psf).noise_model == "photon"
    result = restore(case.recorded, case.psf, method="pgssn0", iterations=10**11)
    assert (result.noise_model, result.converged) == ("gaussian", True)


def test_a_picture_of_truth_values():
    assert np.isfinite(restore(SHAKEN.blurred > 0.3, SHAKEN.psf).image).all()


def test_a_misspelt_argument_names_the_function():
    with pytest.raises(TypeError, match=r"restore\(\) got an unexpected keyword argument 'nosie'"):
        restore(SHAKEN.blurred, SHAKEN.psf, nosie=1)


def test_a_denoiser_under_photon_noise():
    case = expose("", centre(grey("camera"), 96) ** 2.2, gaussian_psf(1.5), 200, 0)
    good, none = (
        restore(case.recorded, case.psf, noise_model="photon", denoiser=each).image
        for each in (total_variation, lambda image, _: image)
    )
    assert case.score(good) > max(case.score(case.recorded), case.score(none)) + 1


@pytest.mark.parametrize("model", ["gaussian", "photon"])
@pytest.mark.parametrize("layout", ["grey", "last", "first", "all alike"])
def test_a_denoiser_sees_the_pictures_own_layout_from_0_to_1(layout, model):
    green, seen = COLOUR.blurred[..., 1], []
    picture, axis = {
        "grey": (green, None),
        "last": (COLOUR.blurred, None),
        "first": (np.moveaxis(COLOUR.blurred, 2, 0), 0),
        "all alike": (np.dstack([green] * 3), None),
    }[layout]

    def spy(image, sigma):
        seen.append((image.copy(), sigma))
        return image

    options = {"channel_axis": axis, "noise_model": model, "iterations": 2}
    restore(picture * 5000 + 300, COLOUR.psf, denoiser=spy, **options)
    (image, sigma), _ = seen
    assert image.shape == picture.shape
    assert np.corrcoef(image.ravel(), picture.ravel())[0, 1] > 0.85
    assert -0.3 < np.percentile(image, 1) < 0.5 < np.percentile(image, 99) < 1.3
    assert 0 < sigma < 0.2


def test_a_psf_may_be_a_spec_or_an_estimate_and_poisson_is_photon():
    picture, psf = COLOUR.blurred[..., 0], disk_psf(2.5)
    expected = restore(picture, psf, noise_model="photon").image
    for given in "disk:2.5", PsfEstimate(psf, "disk", {"radius": 2.5}, 1.0, ""):
        result = restore(picture, given, noise_model="poisson")
        np.testing.assert_array_equal(result.image, expected)
        assert result.noise_model == "photon"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "wiener"}, "method must be"),
        ({"iterations": 5}, "fixed schedule"),
        ({"method": "pgipn", "iterations": 0}, "iterations must be"),
        ({"method": "pgssn0", "noise_model": "poisson"}, "takes the noise for Gaussian"),
        ({"method": "pgssn0", "denoiser": total_variation}, "no place for a denoiser"),
        ({"denoiser": "bm3d"}, "must be a function"),
        ({"denoiser": lambda image, _: image[1:]}, "must return floats of shape"),
        ({"denoiser": lambda image, _: None}, "must return"),
        ({"denoiser": lambda image, _: image * np.nan}, "must return"),
        ({"psf": "psf.png"}, "unknown kind of blur.*or an array"),
    ],
)
def test_bad_choices_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        restore(SHAKEN.blurred, **{"psf": SHAKEN.psf} | options)


@pytest.mark.parametrize("options", [*({"method": m} for m in PAPERS), {"denoiser": min}])
def test_what_cannot_do_a_volume_says_so(options):
    with pytest.raises(ValueError, match="cannot restore a volume"):
        restore(np.ones((8, 16, 16)), np.ones((3, 3, 3)), **options)
