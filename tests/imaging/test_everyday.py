"""Pictures from cameras: the tone curve, the judge of an estimate, and where its PSF holds."""

import warnings
from dataclasses import replace
from types import SimpleNamespace

import imageio.v3 as iio
import numpy as np
import pytest
from camera_cases import developed, printed, saved
from cases import centre, grey, photograph, psnr, shake
from scipy import ndimage, signal
from skimage import data

from deblur import PsfEstimate, disk_psf, estimate_psf, gaussian_psf, restore, restore_file
from deblur.imaging.data_terms.tone import ToneCurve
from deblur.imaging.estimate import families, support
from deblur.imaging.estimate.spectrum import Spectrum
from deblur.imaging.estimate.streaks import streak_kernels
from deblur.imaging.measure.calibration import Windows, under_gaussian_noise
from deblur.imaging.measure.psf_error import ErrorProbe
from deblur.imaging.methods import mending
from deblur.imaging.methods.photograph.bend import find_bend
from deblur.imaging.methods.photograph.undershoot import undershoot
from deblur.imaging.methods.settings import Settings
from deblur.imaging.operators.convolution import Convolution
from deblur.imaging.psf.spec import spec_doubt
from deblur.imaging.tiling.tiles import overlap

FACE, CUP = data.astronaut()[20:170, 150:300] / 255, data.coffee()[130:280, 170:320] / 255


def shot(scene, psf, gamma=2.2, photons=20_000, quality=None):
    light = ndimage.convolve(scene**gamma, psf[..., np.newaxis])
    return saved(developed(light, np.random.default_rng(0), photons, gamma), quality)


def guess(psf, **changes):
    return replace(PsfEstimate(psf, "free", {}, 0.95, ""), **changes)


def test_the_curves_excess_is_that_of_blurring_the_squares():
    scene, psf = np.random.default_rng(0).uniform(0.2, 1, (1, 32, 32)).astype("f4"), disk_psf(2)
    linear, squares = (ndimage.convolve(a, psf[None], mode="wrap") for a in (scene, scene**2))
    curve = ToneCurve(0, 1, Convolution(psf, (32, 32)), scene)
    np.testing.assert_allclose(curve.excess(scene.copy(), linear), squares**0.5 - linear, atol=1e-5)


@pytest.mark.parametrize("quality", [None, 92])
def test_a_tone_curve_is_found_and_can_be_switched_off(quality):
    recorded = shot(FACE, psf := disk_psf(4), quality=quality)
    auto, none = (restore(recorded, psf, tone_curve=c).image / 255 for c in ("auto", "none"))
    assert psnr(auto, FACE) > psnr(none, FACE) + 0.8


@pytest.mark.parametrize("quality", [None, 95])
def test_a_linear_picture_gets_no_curve(quality):
    recorded = shot(FACE, psf := disk_psf(4), 1, quality=quality)
    auto, none = (restore(recorded, psf, tone_curve=c).image / 255 for c in ("auto", "none"))
    assert psnr(auto, FACE) > psnr(none, FACE) - 0.2


def test_a_dim_channel_grows_no_specks(monkeypatch):
    recorded = shot(CUP, psf := shake(1, 13), photons=1500)
    weighed = psnr(restore(recorded, psf).image / 255, CUP)
    monkeypatch.setattr("deblur.imaging.methods.photograph.stages.channel_variances", lambda *_: 1)
    assert weighed > psnr(restore(recorded, psf).image / 255, CUP) + 0.1


def test_an_exact_lopsided_psf_is_trusted_at_low_noise():
    case = photograph(centre(grey("camera"), 170), shake(1, 15), 0.001)
    floored = restore(case.blurred, case.psf, noise=0.006).image
    assert psnr(restore(case.blurred, case.psf).image, case.sharp) > psnr(floored, case.sharp) + 2


def test_a_sharp_foreground_keeps_the_input():
    scene, psf = centre(grey("astronaut"), 220), shake(1, 17)
    mixed = ndimage.convolve(scene, psf)
    mixed[:, 120:] = scene[:, 120:]
    mixed += np.random.default_rng(0).normal(0, 0.004, mixed.shape)
    guessed, given = restore(mixed, guess(psf)), restore(mixed, psf)
    sharp, shaken = np.s_[:, 135:], np.s_[:, :100]
    assert psnr(guessed.image[sharp], scene[sharp]) > psnr(given.image[sharp], scene[sharp]) + 4
    assert psnr(guessed.image[shaken], scene[shaken]) > psnr(mixed[shaken], scene[shaken]) + 2
    assert "another blur" in guessed.check


def test_an_estimate_carries_its_strength(tmp_path):
    case = photograph(centre(grey("camera"), 80), gaussian_psf(1.5), 0.01)
    expected = restore(case.blurred, guess(case.psf), strength=2.5).image
    assert np.array_equal(restore(case.blurred, guess(case.psf, strength=2.5)).image, expected)
    np.save(file := tmp_path / "in.npy", case.blurred)
    result = restore_file(file, psf=guess(case.psf, strength=2.5))
    np.testing.assert_allclose(np.load(result.path), expected, atol=1e-6)


def test_an_estimate_of_a_jpeg_rings_less_than_the_same_psf_given():
    recorded = shot(FACE, shake(2, 21), photons=1e5, quality=95)
    psf = ndimage.zoom(shake(2, 21), 1.2, order=1)
    doubtful, given = (restore(recorded, p).image / 255 for p in (guess(psf, confidence=0.8), psf))
    assert psnr(doubtful, FACE) > psnr(given, FACE) + 0.5


def test_a_disks_rim_is_built_and_found():
    psf = disk_psf(7, 2)
    assert psf[7, 13] / psf[7, 7] == pytest.approx(1 + 2 * (6 / 7) ** 4)
    blurred = photograph(centre(grey("astronaut"), 250), psf, 0.002).blurred
    found = families.fit_disk(Spectrum(blurred[np.newaxis].astype("f4"), 31), 31).parameters
    assert found["radius"] == pytest.approx(7, abs=0.15)
    assert found["rim"] == pytest.approx(2, abs=0.8)
    with pytest.raises(ValueError, match="rim"):
        disk_psf(3, -1)


def test_the_streaks_of_lights_show_the_shake():
    lights, psf = np.zeros((150, 150)), shake(2, 21)
    lights[25::50, 25::50] = 40
    picture = signal.fftconvolve(lights, psf, "same").clip(0, 1) + 0.05
    picture[5:8, 40:65] = 1  # A tube, which resembles nothing else.
    assert support.likeness(streak_kernels(picture, 30)[0], psf) > 0.9


def lamps():
    light = 0.2 * (centre(data.coffee(), 200) / 255) ** 2.2
    light[30::55, 30::55] = 150
    return shot(ndimage.convolve(light, disk_psf(1)[..., None]) ** (1 / 2.2), np.ones((1, 1)))


def facade():
    windows = np.outer(np.arange(200) % 19 < 10, np.arange(200) % 27 < 15)[..., np.newaxis]
    scene = (0.4 + 0.4 * centre(data.chelsea(), 200) / 255) * (1 - 0.7 * windows)
    return shot(scene, gaussian_psf(0.5), quality=90)


@pytest.mark.parametrize("picture", [lamps, facade])
def test_a_sharp_lamp_or_facade_is_no_blur(picture):
    assert estimate_psf(picture()).kind == "none"


def test_a_sharp_subject_on_a_soft_background_is_not_called_blurred():
    scene = centre(grey("astronaut"), 220)
    picture = ndimage.convolve(scene, disk_psf(5))
    picture[50:170, 50:170] = scene[50:170, 50:170]
    assert estimate_psf(picture).status in ("sharp", "no evidence")


def test_a_jpeg_gets_no_advice_on_floats(tmp_path):
    dots = np.zeros((64, 64))
    dots[8::16, 8::16] = 3500
    picture = np.uint8(ndimage.gaussian_filter(dots, 1.6) + 10)
    for name in "a.jpg", "b.png":
        iio.imwrite(tmp_path / name, picture)
    assert "float32" not in str(restore_file(tmp_path / "a.jpg", psf="gaussian:1.6").warnings)
    with pytest.warns(UserWarning, match="float32"):
        restore_file(tmp_path / "b.png", psf="gaussian:1.6")


def test_print_is_not_taken_for_coarse_noise(monkeypatch):
    page = printed(np.random.default_rng(3), False)[:200, :200]
    recorded = shot(page, psf := disk_psf(4), quality=92)
    bounded = restore(recorded, psf)
    monkeypatch.setattr(ErrorProbe, "most_noise", lambda *_: np.inf)
    free = restore(recorded, psf)
    assert bounded.noise < 0.8 * free.noise
    assert psnr(bounded.image / 255, page) > psnr(free.image / 255, page) + 0.3


def test_noise_that_was_emptied_with_the_detail_is_lowered_only_so_far():
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(1, 96, 96)), (0, 2, 2))
    levels, psf = Windows.of(grain).levels((0,), None), gaussian_psf(1)
    found = under_gaussian_noise(levels, psf, None, 0.03, developed=True)
    assert found.noise / levels.scale == pytest.approx(0.01)


def test_a_guessed_psf_draws_no_black_beside_a_bright_edge(monkeypatch):
    scene = np.full((120, 120, 3), 0.3)
    scene[:, 40:80] = 0.95
    recorded, found = shot(scene, disk_psf(3.5), quality=95), guess(disk_psf(4), confidence=0.99)
    monkeypatch.setattr("deblur.imaging.methods.photograph.stages._SHOULDER_ERROR", 0)
    lifted = restore(recorded, found).image
    monkeypatch.setattr(mending, "_lift", lambda *_: None)
    plain = restore(recorded, found).image
    assert plain.min() + 10 < 0.3 * 255 < lifted.min() + 8


@pytest.mark.parametrize(("bright", "lifted"), [(0.95, 0.25), (0.35, 0.1)])
def test_only_the_dark_beside_a_far_brighter_place_is_lifted(bright, lifted):
    recorded = np.full((20, 40), 0.25, np.float32)
    recorded[:, 20:] = bright
    scene = recorded.copy()
    scene[:, 16] = 0.1
    result = scene + undershoot(recorded, scene, disk_psf(3))
    np.testing.assert_allclose(result[:, 16], lifted, atol=1e-3)


def test_a_tile_is_lifted_as_the_whole_is_across_a_thin_psf():
    psf, recorded = np.full((1, 41), 1 / 41), np.full((100, 50), 0.3, np.float32)
    margin, _ = overlap(Settings(psf).reach)
    recorded[50 + margin :] = 0.95
    whole, tile = (undershoot(a, a - 0.2, psf) for a in (recorded, recorded[: 50 + margin]))
    np.testing.assert_allclose(tile[:50], whole[:50], atol=1e-6)


@pytest.mark.parametrize("jpeg", [False, True])
def test_where_all_is_clipped_only_the_format_tells_the_curve(jpeg):
    picture = np.random.default_rng(0).uniform(0.4, 0.6, (3, 48, 48)).astype(np.float32)
    picture[:, np.arange(48) % 8 < 3] = 1
    levels, psf = Windows.of(picture).levels((0, 1, 2), None), disk_psf(2)
    found = under_gaussian_noise(levels, psf, 0.01, None, developed=True)
    assert find_bend(levels.stack, Settings(psf), found, jpeg, lambda: False) == jpeg


def test_the_advised_spec_of_a_whole_radius_raises_no_doubt():
    assert (
        spec_doubt(PsfEstimate(disk_psf(7, 2), "disk", {"radius": 7.0, "rim": 2.0}, 1, "").spec)
        is None
    )


def test_a_highlight_on_the_shoulder_does_not_ring(monkeypatch):
    light = np.full((120, 120, 3), 0.12)
    light[55:65, 35:85] = 6
    blurred = ndimage.convolve(light, (psf := disk_psf(7))[..., np.newaxis])
    values = developed(0.93 * np.tanh(blurred), np.random.default_rng(0), 20_000, 2.2)
    recorded, around = saved(values, 95), ~ndimage.maximum_filter(light[..., 0] > 1, 21)

    monkeypatch.setattr("deblur.imaging.methods.calibration.find_bend", lambda *_: 1.0)

    def ripples():
        with warnings.catch_warnings(action="ignore"):
            return restore(recorded, guess(psf, confidence=0.99)).image[around].std()

    distrusting = ripples()
    monkeypatch.setattr("deblur.imaging.methods.photograph.stages._SHOULDER_ERROR", 0)
    assert distrusting < 0.8 * ripples()


@pytest.mark.parametrize(("ground", "middle"), [(0.3, 1), (0.9, 0.5)])
def test_the_hollow_of_a_highlight_is_filled_and_print_on_paper_is_not(ground, middle):
    recorded = np.full((1, 80, 80), ground, np.float32)
    recorded[:, 32:48, 20:60] = 0.92
    scene = np.where(recorded > ground, np.float32(1), recorded)
    scene[:, 38:41, 26:54] = 0.5
    settings = Settings(disk_psf(7))
    mending._lift(SimpleNamespace(data=recorded, settings=settings), results := [scene])
    assert results[0][0, 39, 40] == pytest.approx(middle)
