"""Each prior's kernels against a plain NumPy statement of the same step."""

import numpy as np
import pytest
from scipy import fft, ndimage

from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.priors import blocks, gradients, groups

PICTURE = np.random.default_rng(0).random((1, 41, 210), np.float32)


def differences(x):
    def step(a, axis):
        return np.roll(a, -1, axis) - a

    first = [step(x, 1), step(x, 0)]
    second = [np.roll(step(step(x, axis), axis), 1, axis) for axis in (1, 0)]
    return np.array([*first, *(0.7 * d for d in second), 0.7 * 2**0.5 * step(first[0], 0)])


def test_the_gradient_step_shrinks_the_joint_norm_and_applies_the_adjoint():
    probe, d = np.random.default_rng(1).normal(size=PICTURE[0].shape), differences(PICTURE[0])
    cut = np.minimum(0.8 / np.linalg.norm(d, axis=0), 1) ** 1.5
    rhs = (
        gradients.GradientPrior(PICTURE.shape, np.ones(1, np.float32), ThreadPool())
        .step(PICTURE, 0.8, False, 1)
        .rhs
    )
    assert np.sum(rhs * probe) == pytest.approx(
        np.sum(d * (1 - 2 * cut) * differences(probe)), 1e-4
    )
    normal = fft.irfft2(fft.rfft2(probe) * gradients.symbol(probe.shape), probe.shape)
    assert np.sum(normal * probe) == pytest.approx(np.sum(differences(probe) ** 2), 1e-5)


def thresholded(plane, size, threshold, phase):
    total, cover, last = np.zeros(plane.shape), np.zeros(plane.shape), len(plane) - size
    for y in {0, last, *range(phase, last, 2)}:
        for x in range(plane.shape[1] - size + 1):
            at = np.s_[y : y + size, x : x + size]
            values = fft.dctn(plane[at], norm="ortho")
            energy = values**2
            energy[0, 0] = 0
            cross = [[0, 0.1, 0], [0.1, 1, 0.1], [0, 0.1, 0]]
            kept = ndimage.convolve(energy, cross, mode="constant") > threshold**2
            kept[0, 0] = True
            total[at] += fft.idctn(values * kept, norm="ortho") / kept.sum()
            cover[at] += 1 / kept.sum()
    return total / cover


@pytest.mark.parametrize("phase", [0, 1])
def test_block_thresholding(phase):
    image = blocks.threshold_blocks(PICTURE, np.float32([0.45]), phase, ThreadPool())[0]
    small, large = (thresholded(PICTURE[0], size, 0.45, phase) for size in (4, 8))
    np.testing.assert_allclose(image, 0.45 * small + 0.55 * large, atol=1e-5)


def test_groups_hold_the_nearest_patches_and_are_shrunk_by_their_singular_values():
    plane = np.ascontiguousarray(PICTURE[0, :, :37])[:37]
    patches = np.lib.stride_tricks.sliding_window_view(plane, (6, 6))
    members = groups._match(plane, 0, 0, 1)[:1]
    rows, columns = np.divmod(members[0], 37)
    distances = np.sum((patches - patches[0, 0]) ** 2, axis=(2, 3))
    np.testing.assert_allclose(
        np.sort(distances[rows, columns]), np.sort(distances, None)[:32], 1e-3
    )

    group = patches[rows, columns].reshape(32, 36)
    u, s, vt = np.linalg.svd(group - group.mean(axis=0), full_matrices=False)
    taken, expected = (u * s / (1 + s**2)) @ vt, np.zeros_like(plane)
    for y, x, patch in zip(rows, columns, taken, strict=True):
        expected[y : y + 6, x : x + 6] += patch.reshape(6, 6)
    _, sums = groups._residues(plane[None], plane[None], members, 1.0)
    rank = np.sum(s**2 / (1 + s**2))
    np.testing.assert_allclose(sums[0] * (1 + rank), expected[: sums.shape[1]], atol=1e-3)
