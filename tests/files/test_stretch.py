import numpy as np
import pytest
from skimage import data

from deblur.figures.stretch import Stretch


def sky():
    values = np.random.default_rng(0).normal(1000, 5, (200, 200))
    values[::50, ::50] = 60_000
    return values


def test_it_is_astropys_asinh_stretch():
    visualization = pytest.importorskip("astropy.visualization")
    shares = np.linspace(0, 1, 50)
    shown = Stretch(black=100, contrast=400, softening=0.03)(100 + 400 * shares)
    np.testing.assert_allclose(shown, visualization.AsinhStretch(0.03)(shares), atol=1e-12)


def test_a_faint_sky_is_lifted_and_a_bright_scene_stays_linear():
    stretch = Stretch.measure(sky())
    assert 0.1 < np.median(stretch(sky())) < 0.3
    assert stretch(np.array([0, 30_000, 60_000])).tolist() == [0, pytest.approx(0.92, abs=0.04), 1]
    photo = data.camera()
    np.testing.assert_allclose(Stretch.measure(photo)(photo), photo / 255, atol=0.02)


def test_adjusting_lifts_the_faint_or_uncovers_the_bright():
    stretch, values = Stretch.measure(sky()), np.array([1000.0, 100_000])
    assert stretch.adjusted(1, 0)(values)[0] > 1.5 * stretch(values)[0]
    assert stretch.adjusted(0, 1)(values)[1] < stretch(values)[1] == 1


@pytest.mark.parametrize("values", [np.full(9, 7), np.full(9, np.nan), np.empty(0)])
def test_a_picture_with_no_contrast_still_has_a_stretch(values):
    assert np.isfinite(Stretch.measure(values)(np.array([0, 7, 8]))).all()
