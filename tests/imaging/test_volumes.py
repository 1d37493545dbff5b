"""Restoring generated stacks as volumes."""

import warnings
from functools import cache

import dask.array as da
import numpy as np
import pytest
import stacks
from helpers import SHARED, needs_shared
from scipy import ndimage, signal

from deblur import confocal_psf, restore
from deblur.imaging.arrays.slabs import Smoother
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.methods.volume import stages
from deblur.imaging.methods.volume.tuning import VolumeTuning
from deblur.imaging.operators.volume import VolumeBlur
from deblur.imaging.priors.detail import DetailPrior
from deblur.imaging.psf.geometry import Geometry
from deblur.imaging.tiling import tiles
from deblur.imaging.tiling.blending import Blender

CAMERA = stacks.GAIN, stacks.OFFSET, stacks.READ_NOISE


@cache
def hazy():
    stack = stacks.record(stacks.fibres, "air", 3000, (14, 56, 56))
    return stack, restore(stack.recorded, stack.psf)


@cache
def small():
    stack = stacks.record(stacks.cells, "confocal", 500, (8, 32, 32))
    return stack, stack.psf[3:-3, 8:-8, 8:-8]


@pytest.mark.parametrize("planes", [1, 5, 23])
@pytest.mark.parametrize("symmetric", [False, True])
def test_the_blur_is_a_convolution_and_has_its_adjoint(planes, symmetric):
    rng = np.random.default_rng(planes)
    scene, psf = rng.random((11, 18, 20), np.float32), rng.random((planes, 3, 5))
    psf += symmetric * psf[:, ::-1, ::-1].copy()
    psf /= psf.sum()
    blur = VolumeBlur(psf, scene.shape, slice(2, 8), ThreadPool())
    deep = np.pad(scene, [(12, 12), (0, 0), (0, 0)], "edge")
    blurred, other = blur.forward(scene), rng.random((6, 18, 20), np.float32)
    np.testing.assert_allclose(blurred, ndimage.convolve(deep, psf, mode="wrap")[14:20], atol=1e-5)
    assert np.vdot(blurred, other) == pytest.approx(np.vdot(scene, blur.adjoint(other)), rel=1e-5)


def test_the_smoother_has_the_width_asked_for():
    point, sigmas = np.pad(np.ones((1, 1, 1), np.float32), 8), (0.4, 0.9, 1.7)
    smooth = Smoother(sigmas)(point, ThreadPool())
    variances = [np.sum(smooth * (axis - 8) ** 2) for axis in np.indices(smooth.shape)]
    np.testing.assert_allclose(np.sqrt(variances), sigmas, rtol=0.02)


def test_the_priors_gradient_is_that_of_its_penalty():
    rng, geometry = np.random.default_rng(0), Geometry.of(small()[1], 2.0)
    v, direction = rng.random((2, 6, 10, 12), np.float32)
    prior, whole = DetailPrior(v, v + 1, geometry, VolumeTuning(), ThreadPool()), slice(0, 6)
    prior.adapt(v)
    prior.look(v)

    def penalty(v):
        detail = v - prior.smooth(v, ThreadPool())
        return np.sum(prior.weights * detail**2, dtype=float) / 2

    change = penalty(v + 0.02 * direction) - penalty(v - 0.02 * direction)
    assert np.vdot(prior.terms(whole)[0], direction) == pytest.approx(change / 0.04, rel=0.01)


def test_haze_goes_and_the_light_stays():
    stack, result = hazy()
    assert result.converged
    assert result.camera.gain == pytest.approx(stacks.GAIN, rel=0.15)
    assert stack.score(result.image) > stacks.tuned_lucy(stack, 30) + 3
    assert stack.flux(result.image) == pytest.approx(1, abs=0.07)


def test_the_background_is_found_under_the_haze():
    stack, result = hazy()
    assert (result.image.min() - stacks.OFFSET) / stacks.GAIN == pytest.approx(
        stack.background, 0.25
    )


def test_the_first_and_last_planes_are_usable():
    stack, result = hazy()
    ends = stack._replace(scene=stack.scene[[0, -1]])
    assert ends.score(result.image[[0, -1]]) > ends.score(stack.recorded[[0, -1]]) + 4


def test_three_planes_under_a_larger_psf():
    stack = stacks.record(stacks.vesicles, "air", 3000, (3, 32, 32), seed=1)
    assert np.all(np.greater(stack.psf.shape, stack.recorded.shape))
    image = restore(stack.recorded, stack.psf, camera=CAMERA).image
    assert stack.score(image) > stack.score(stack.recorded) + 3


def test_a_stack_that_fades_with_depth_keeps_its_fading():
    def fading(rng, shape, unit):
        return stacks.tissue(rng, shape, unit) * 0.9 ** np.arange(shape[0])[:, None, None]

    stack = stacks.record(fading, "confocal", 3000, (16, 32, 32))
    light = (restore(stack.recorded, stack.psf).image - stacks.OFFSET) / stacks.GAIN
    np.testing.assert_allclose(light.mean((1, 2))[1:], stack.scene.mean((1, 2))[1:], rtol=0.08)


def test_a_small_dark_body_in_a_bright_medium_survives():
    def medium(rng, shape, unit):
        axes = zip(np.indices(shape), shape, unit, strict=True)
        return 1.0 * (sum(((axis - size // 2) / step) ** 2 for axis, size, step in axes) > 6)

    stack = stacks.record(medium, "confocal", 1000, (16, 64, 64))
    image = restore(stack.recorded, stack.psf).image
    assert image[8, 32, 32] < stack.recorded[8, 32, 32] - 100
    assert stack.score(image) > stack.score(stack.recorded) + 1


def test_a_long_z_step_ties_the_planes_less():
    stack, psf = small()
    near, far = (restore(stack.recorded, psf, spacing=(z, 1, 1)).image for z in (1, 8))
    assert np.abs(np.diff(far, 2, axis=0)).mean() > 1.1 * np.abs(np.diff(near, 2, axis=0)).mean()


def test_channels_holes_and_threads():
    stack, psf = small()
    alone = restore(stack.recorded, psf, workers=1).image
    holed = stack.recorded.astype(np.float32)
    holed[3, 10:13, 10:13], holed[5, 20, 20] = np.nan, 60_000
    result = restore(np.stack([stack.recorded, holed, 0 * alone], -1), psf, channel_axis=-1)
    np.testing.assert_allclose(result.image[..., 0], alone, rtol=1e-4)
    assert stack.score(result.image[..., 1]) > stack.score(alone) - 0.5
    assert not result.image[..., 2].any()
    assert result.bad_pixels >= 1


def test_best_is_no_worse():
    stack = stacks.record(stacks.cells, "air", 20_000, (8, 24, 24))
    fast, best = (restore(stack.recorded, stack.psf, quality=q) for q in ("fast", "best"))
    assert best.iterations > fast.iterations
    assert stack.score(best.image) > stack.score(fast.image)


def test_blank_planes_are_left_out_and_kept():
    stack, psf = small()
    padded = restore(np.pad(stack.recorded, [(0, 2), (0, 0), (0, 0)]), psf).image
    assert not padded[-2:].any()
    assert stack.score(padded[:-2]) > stack.score(restore(stack.recorded, psf).image) - 0.5


def test_gaussian_noise_in_any_units():
    stack, psf = small()
    blurred = ndimage.convolve(stack.scene, psf / psf.sum()) * 1e-6 - 1
    noisy = blurred + np.random.default_rng(0).normal(0, 5e-6, blurred.shape)
    for options in {}, {"noise": 5e-6}:
        result = restore(noisy, psf, **options)
        errors = [np.std((image + 1) * 1e6 - stack.scene) for image in (result.image, noisy)]
        assert errors[0] < 0.75 * errors[1]
    assert result.noise_model == "gaussian"


def test_blocks_leave_no_seams_and_dask_agrees(monkeypatch):
    stack = stacks.record(stacks.cells, "air", 1000, (6, 16, 200))
    whole = restore(stack.recorded, stack.psf).image
    monkeypatch.setattr(tiles, "WHOLE_VOXELS", 0)
    monkeypatch.setattr(tiles, "BLOCK_VOXELS", 6 * 16 * 100)
    blocks = restore(stack.recorded, stack.psf).image
    assert not np.array_equal(blocks, whole)
    error = np.std(whole - stacks.OFFSET - stacks.GAIN * stack.scene)
    assert np.std((blocks - whole)[..., 96:104]) < 0.2 * error
    steps = np.abs(np.diff(blocks - whole)).mean(axis=(0, 1))
    assert steps[99] < 1.5 * np.median(steps[90:110])
    lazy = restore(da.from_array(stack.recorded, (4, 16, 64)), stack.psf).image
    np.testing.assert_array_equal(lazy.compute(), blocks)


def test_blending_gives_back_a_volume_on_which_the_blocks_agree(monkeypatch):
    for name, size in ("WHOLE_VOXELS", 0), ("BLOCK_VOXELS", 30 * 50 * 50), ("BLOCK_DEPTH", 30):
        monkeypatch.setattr(tiles, name, size)
    volume, region = np.random.default_rng(0).random((2, 60, 110, 160)), np.s_[0:60, 7:105, 9:160]
    cut, out = tiles.cut(volume.shape[1:], (3, 3, 3), region), np.zeros((2, 60, 98, 151))

    def write(where, values):
        out[where] += values

    blender = Blender(cut, tiles.overlap((3, 3, 3)), write)
    for number in np.random.default_rng(1).permutation(len(cut)):
        blender.add(number, volume[:, *cut[number].read])
    assert len(cut) == 16
    np.testing.assert_allclose(out, volume[:, *region], rtol=1e-6)


def test_one_plane_takes_the_sharpest_slice():
    stack, psf = small()
    with pytest.warns(UserWarning, match="sharpest plane"):
        image = restore(stack.recorded[4], psf[2:]).image
    np.testing.assert_allclose(image, restore(stack.recorded[4], psf[len(psf) // 2]).image, 1e-3)


@pytest.mark.parametrize(
    ("shape", "options", "words"),
    [
        ((2, 5, 9, 9), {}, "channel_axis"),
        ((9, 9, 3), {}, "looks like colour"),
        ((2, 5, 9, 9), {"channel_axis": 4}, "from -4 to 3"),
        ((5, 9, 9), {"spacing": (1, 1)}, "spacing"),
        ((5, 9, 9), {"spacing": (0, 1, 1)}, "spacing"),
    ],
)
def test_unusable_volumes_are_refused(shape, options, words):
    with pytest.raises(ValueError, match=words):
        restore(np.ones(shape), np.ones((3, 3, 3)), **options)


@pytest.mark.parametrize("shape", [(1, 12, 12), (2, 2, 2), (5, 1, 40), (30, 5, 5)])
def test_tiny_volumes_stay_finite(shape):
    volume = np.random.default_rng(0).poisson(30, shape)
    image = restore(volume, small()[1]).image
    assert image.mean() == pytest.approx(30, rel=0.25)


def sharpened_already(seed):
    """A few bright shells on a smooth background, after an unsharp mask."""
    psf, rng = hazy()[0].psf, np.random.default_rng(seed)
    z, y, x = np.ogrid[-7:7, -32:32, -32:32]
    scene = 150 + 6000 * np.exp(-((np.sqrt((2 * z) ** 2 + y**2 + x**2) - 8) ** 2) / 3)
    light = rng.poisson(scene).astype(float)
    return np.maximum(light - 0.4 * (ndimage.gaussian_filter(light, 3) - 150), 0), psf


def test_a_stack_that_the_psf_cannot_explain_is_stopped_before_spots_grow(monkeypatch):
    frame, psf = sharpened_already(0)
    with pytest.warns(UserWarning, match="stopped early"):
        result = restore(frame, psf)
    monkeypatch.setattr(stages, "_FITTING", np.inf)
    with pytest.warns(UserWarning, match="does not fit"):
        unstopped = restore(frame, psf)
    far = np.hypot(*np.ogrid[-32:32, -32:32]) > 20
    ours, theirs = (each.image[:, far].std() for each in (result, unstopped))
    assert ours < 0.6 * theirs
    assert result.iterations < 20
    assert not result.converged


def test_hot_voxels_do_not_stop_a_stack_early():
    stack, psf = stacks.record(stacks.cells, "confocal", 500, (12, 56, 56)), small()[1]
    frame = stack.recorded.astype(float)
    frame[4, 10, 10] = frame[8, 40, 36] = 8 * frame.max()
    with warnings.catch_warnings(action="ignore"):
        result = restore(frame, psf, camera=CAMERA, keep_bad_pixels=True)
    assert result.iterations == VolumeTuning().fast_steps


def thresholded(seed, reach=16):
    z, y, x = np.ogrid[-5:5, -reach:reach, -reach - 2 : reach + 2]
    light = 2500 * (
        1 - np.exp(2.5 * (np.sqrt((z / 2.2) ** 2 + (y**2 + x**2) / 36) - 1).clip(max=0))
    )
    frame = (4 * np.random.default_rng(seed).poisson(light / 4) + (light > 0)).astype(np.uint16)
    psf = confocal_psf(na=0.95, wavelength=0.6, pixel=0.17, z_step=0.5, immersion_index=1)
    return frame, psf


def test_a_wide_dark_field_does_not_hide_that_a_stack_is_unexplained():
    with pytest.warns(UserWarning, match="stopped early"):
        result = restore(*thresholded(0, 40))
    assert np.median(result.image) < 0.15


def test_a_lost_spot_comes_back_beside_a_clipped_body(monkeypatch):
    z, y, x = np.ogrid[-6:6, -24:24, -24:24]
    psf, solve = ndimage.gaussian_filter(np.pad([[[1.0]]], 5), 1.4), stages.solve
    body = 2e4 * np.exp(-(z**2 + (y + 8) ** 2 + (x + 8) ** 2) / 18)
    spot = 3e3 * np.exp(-(z**2 + (y - 10) ** 2 + (x - 10) ** 2) / 3)
    frame = np.random.default_rng(0).poisson(ndimage.convolve(100 + body + spot, psf))

    def lossy(problem):
        found, lost = solve(problem), np.zeros_like(problem.data)
        lost[..., 28:40, 28:40] = np.maximum(found.scene[..., 28:40, 28:40] - 105, 0)
        blurred = found.blurred - ndimage.convolve(lost[0], psf)
        return found._replace(scene=found.scene - lost, blurred=blurred)

    monkeypatch.setattr(stages, "solve", lossy)
    with warnings.catch_warnings(action="ignore"):
        image = restore(np.minimum(frame, 4095), psf, camera=(1, 0, 0)).image
    assert (image[:, 28:40, 28:40] - 100).sum() > 0.8 * spot.sum()


@needs_shared
def test_a_background_that_was_thresholded_away_does_not_hide_the_gain():
    nd2 = pytest.importorskip("nd2")
    frame = nd2.imread(SHARED / "formats/cluster.nd2")[0, :, 0]
    with warnings.catch_warnings(action="ignore"):
        assert restore(frame, thresholded(0)[1]).camera.gain > 0.5


@pytest.mark.parametrize("seed", range(2))
def test_a_thresholded_stack_keeps_its_light(seed):
    frame, psf = thresholded(seed)
    with pytest.warns(UserWarning, match="stopped early"):
        result = restore(frame, psf)
    assert result.image.sum() == pytest.approx(frame.sum(), rel=0.03)


@pytest.mark.parametrize("options", [{"noise": 3}, {"camera": (0.5, 100, 2)}, {"strength": 10}])
def test_a_true_psf_is_not_blamed_for_understated_noise_or_for_the_strength(options):
    stack = stacks.record(stacks.vesicles, "confocal", 3000, (12, 48, 48))
    with warnings.catch_warnings(action="ignore"):
        result = restore(stack.recorded, stack.psf, **options)
    assert "stopped early" not in result.status
    assert stack.score(result.image) > stack.score(stack.recorded) + 10


def test_the_misfit_of_a_strong_prior_does_not_stop_a_stack_early():
    stack = stacks.record(stacks.cells, "confocal", 3000, (10, 40, 40))
    assert "stopped early" not in restore(stack.recorded, stack.psf, strength=50).status


def test_a_stronger_restoration_of_an_unexplained_stack_stops_sooner():
    frame, psf = sharpened_already(0)
    with pytest.warns(UserWarning, match="stopped early"):
        weak, strong = (restore(frame, psf, strength=each).iterations for each in (0.2, 5))
    assert weak > 3 * strong


def test_hot_voxels_do_not_hide_that_a_stack_is_unexplained():
    frame, psf = sharpened_already(0)
    frame[4, 8, 10] = frame[8, 48, 56] = 3e5
    with pytest.warns(UserWarning, match="stopped early"):
        restore(frame, psf, keep_bad_pixels=True)


def test_clipped_voxels_do_not_stop_a_stack_early():
    z, y, x = np.ogrid[-6:6, -24:24, -24:24]
    frame = np.random.default_rng(0).poisson(100 + 2e4 * np.exp(-(z * z + y * y + x * x) / 60))
    psf = ndimage.gaussian_filter(np.pad([[[1.0]]], 5), 1.4)
    assert restore(np.minimum(frame, 4095), psf, camera=(1, 0, 0)).converged


def test_a_misfit_within_the_stated_noise_does_not_stop_a_weak_restoration():
    with warnings.catch_warnings(action="ignore"):
        result = restore(*sharpened_already(0), noise=300, strength=0.1)
    assert result.iterations == VolumeTuning().fast_steps


def test_a_stack_without_noise_that_is_still_improving_is_not_stopped():
    stack = stacks.record(stacks.vesicles, "confocal", 3000, (12, 48, 48))
    frame = 1e6 * signal.fftconvolve(stack.scene - stack.background, stack.psf, "same") + 1e7
    with warnings.catch_warnings(action="ignore"):
        assert "stopped early" not in restore(frame, stack.psf, camera=(1, 0, 0)).status
