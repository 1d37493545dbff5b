"""The steps from a bold estimate down to none, and where a camera's model must not apply."""

from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from camera_cases import saved
from cases import centre, grey, photograph, shake
from scipy import ndimage
from skimage import data

from deblur import PsfEstimate, disk_psf, estimate_psf, gaussian_psf, restore, restore_file
from deblur.imaging.arrays.threads import SERIAL
from deblur.imaging.estimate import candidates, estimation, judgement
from deblur.imaging.estimate.candidates import Candidate
from deblur.imaging.estimate.inspection import Appearance
from deblur.imaging.estimate.judgement import Judged
from deblur.imaging.estimate.pyramid import Pyramid
from deblur.imaging.estimate.search import _STARTS, Kernel
from deblur.imaging.measure.calibration import Windows
from deblur.imaging.methods import calibration, validity
from deblur.imaging.methods.photograph import stages
from deblur.imaging.methods.settings import Settings
from deblur.options.files import Options
from deblur.view.choices import Choices
from deblur.view.uploads import NamedFile

SOFT = photograph(centre(grey("camera"), 96), disk_psf(3), 0.004).blurred
DISK = Candidate("disk", {"radius": 3}, disk_psf(3), 1, 0.2, 0.8)
MILD = Candidate("gaussian", {"sigma": 1}, gaussian_psf(1), 1, 0, 0, mild=True)
JPEG = saved(255 * SOFT, 70)


def gathered(monkeypatch, evidence):
    """Gather with made-up searches, whose kernels are squares of sides 3 and 5."""
    first, streak = (np.full((side, side), side**-2.0) for side in (3, 5))
    monkeypatch.setattr(candidates, "search", lambda *_: [Kernel(first, 1, 9, _STARTS[1])])
    monkeypatch.setattr(candidates, "polished", lambda *_: [first])
    monkeypatch.setattr(candidates, "from_streaks", lambda *_: [streak])
    monkeypatch.setattr(candidates.Judge, "fitted_log_evidence", lambda *_: evidence)
    return candidates.gather(Pyramid(SOFT[np.newaxis]), 1, "auto", 9, SERIAL)


@pytest.mark.parametrize(("evidence", "sides"), [(0.01, [3, 5]), (0.1, [3])])
def test_only_an_unconvincing_kernel_is_sought_again(monkeypatch, evidence, sides):
    found = gathered(monkeypatch, evidence)
    assert [len(each.psf) for each in found if each.kind == "free"] == sides


def test_the_last_candidate_is_a_milder_gaussian(monkeypatch):
    *others, last = gathered(monkeypatch, 0.1)
    (fitted,) = (each for each in others if each.kind == "gaussian")
    assert last.mild
    assert last.parameters["sigma"] < 0.8 * fitted.parameters["sigma"]


def test_the_boldest_candidate_is_also_tried_smoother():
    tries = judgement.worth_trying([DISK, MILD, MILD._replace(mild=False)])
    expected = [("disk", False), ("gaussian", False), ("disk", True)]
    assert [(each.kind, strength > 1) for each, strength in tries] == expected


@pytest.mark.parametrize(
    ("chosen", "strength", "words"), [(DISK, 2.5, "smoothed more"), (MILD, 1, "mild sharpening")]
)
def test_a_step_down_is_named(monkeypatch, chosen, strength, words):
    monkeypatch.setattr(estimation, "gather", lambda *_: [])
    judged = [Judged(DISK, 1, 0.5), Judged(chosen, strength, 0.9)]
    monkeypatch.setattr(estimation, "judge", lambda *_: judged)
    found = estimate_psf(SOFT)
    assert (found.kind, found.strength) == (chosen.kind, strength)
    assert words in found.message


def test_a_psf_that_holds_nowhere_has_no_chance(monkeypatch):
    pyramid = Pyramid(SOFT[np.newaxis])
    monkeypatch.setattr(validity, "holds", lambda cues, *_: np.zeros_like(cues.misfit))
    judged = judgement.judge(pyramid, [MILD], Appearance.of(pyramid, 1, False), SERIAL)
    assert judged[0].probability == 0


def doubtful_cues():
    """Cues that just pass, with a stripe that plainly fails."""
    cues = validity.Cues(*np.zeros((len(validity.Cues._fields), 20, 120), np.float32))
    cues.gathering[:] = 1
    cues.gathering[:, :10] = -5
    return cues


def test_the_places_around_a_failure_are_suspected():
    kept = validity.holds(doubtful_cues())
    assert kept[0, 12] < 0.5 < kept[0, -1]


def test_a_sure_estimate_is_trusted_further():
    usual, sure = (validity.holds(doubtful_cues(), confidence) for confidence in (0.8, 0.99))
    assert sure[0, 12] > usual[0, 12] + 0.1


@pytest.mark.filterwarnings("ignore:not converged")
def test_an_estimate_from_a_coarse_copy_is_applied_at_that_scale(monkeypatch):
    shapes, solve, psf = [], stages.solve, np.eye(25) + np.eye(25)[::-1] * (np.arange(25) < 12)
    monkeypatch.setattr(stages, "solve", lambda p: shapes.append(p.data.shape[1:]) or solve(p))
    monkeypatch.setattr(estimation, "gather", lambda *_: [])
    coarse = Candidate("free", {}, shake(1, 9), 0.5, 0.2, 0.8)
    monkeypatch.setattr(estimation, "judge", lambda *_: [Judged(coarse, 1, 0.9)])
    for scale in 1, estimate_psf(SOFT)._scale:
        restore(SOFT, PsfEstimate(psf, "free", {}, 0.9, "", _scale=scale), noise=0.01)
    assert shapes == [(90, 90), (45, 45)]


def test_a_jpeg_is_searched_half_linear_and_tried_as_it_is():
    pyramid = Pyramid(JPEG[np.newaxis])
    for found, power in (pyramid.window(1, 96), 1.5), (pyramid.recorded(1, 96), 1):
        wanted = (JPEG / 255) ** power
        np.testing.assert_allclose(found / found.max(), wanted / wanted.max(), atol=1e-3)


@pytest.mark.parametrize(
    ("options", "curved"), [({}, True), ({"linear": True}, False), ({"tone_curve": "none"}, False)]
)
def test_linear_light_is_searched_as_it_is(monkeypatch, tmp_path, options, curved):
    seen = []
    monkeypatch.setattr(estimation, "gather", lambda pyramid, *_: seen.append(pyramid) or [])
    iio.imwrite(file := tmp_path / "a.png", JPEG)
    with pytest.warns(UserWarning, match="unchanged"):
        restore_file(file, **options)
    assert seen[0].is_jpeg == curved


def test_a_jpeg_without_visible_blocks_is_known_by_its_format(monkeypatch, tmp_path):
    asked = []
    monkeypatch.setattr(calibration, "find_bend", lambda *given: asked.append(given[3]) or 0.0)
    for name, options in ("a.jpg", {"quality": 100}), ("b.png", {}):
        iio.imwrite(tmp_path / name, saved(200 * SOFT[:36, :36] + 20, None), **options)
        restore_file(tmp_path / name, psf="gaussian:1")
    assert asked == [True]


def test_an_estimate_that_is_overridden_gives_no_advice(tmp_path):
    np.save(file := tmp_path / "in.npy", picture := SOFT[:40, :40])
    smoother = PsfEstimate(disk_psf(2), "disk", {}, 0.8, "", strength=2.5)
    with pytest.warns(UserWarning, match="only the last"):
        result = restore_file(file, psf=[smoother, "disk:3"])
    np.testing.assert_allclose(np.load(result.path), restore(picture, "disk:3").image, atol=1e-6)


def calibrated(picture, psf):
    return calibration.calibrate(Windows.of(np.moveaxis(picture, 2, 0)), Settings(psf))[0]


def test_a_colour_planet_keeps_its_photons_and_gets_no_curve():
    y, x = np.indices((120, 120)) - 60
    globe = (1 - (x * x + y * y) / 1600).clip(0) ** 0.3 * (1 + 0.2 * np.sin(y / 2))
    light = ndimage.gaussian_filter(globe, 1.8)[..., np.newaxis] * [200, 180, 140] + 10
    found = calibrated(np.random.default_rng(0).poisson(light), gaussian_psf(1.8))
    assert (found.bend, found.noise_model) == (0, "photon")


def test_a_large_offset_is_no_distance_from_black(monkeypatch):
    monkeypatch.setattr(calibration, "find_bend", lambda *_: 1.0)
    picture = ndimage.gaussian_filter(data.astronaut()[60:124, 190:254] / 255, (1, 1, 0))
    picture += np.random.default_rng(0).normal(0, 0.004, picture.shape)
    assert [calibrated(picture + lift, gaussian_psf(1)).bend for lift in (1, 100)] == [1, 0]


@pytest.mark.parametrize(("rim", "spec"), [(0, "disk:6.5"), (1.5, "disk:6.5,1.5")])
def test_the_viewer_keeps_a_disks_rim(rim, spec):
    sent = {"kind": "disk", "numbers": {"radius": 6.5, "rim": rim}}
    chosen = Choices.parse(sent, Options(), NamedFile.local(Path("a.png")), None)
    assert chosen.options.psf == spec


@pytest.mark.parametrize(("constant", "strengths"), [(30, [1]), (-30, [1, 2.5])])
def test_a_sure_psf_is_not_smoothed(monkeypatch, constant, strengths):
    monkeypatch.setattr(judgement, "CONSTANT", constant)
    pyramid = Pyramid(SOFT[np.newaxis])
    judged = judgement.judge(
        pyramid, [MILD._replace(kind="free")], judgement.Appearance.of(pyramid, 1, False), SERIAL
    )
    assert sorted(each.strength for each in judged) == strengths


def judged_by(monkeypatch, tried, weights, **look):
    """Judge without trials, by these weights alone, from even odds."""
    monkeypatch.setattr(judgement, "trial", lambda *_: ())
    monkeypatch.setattr(validity, "find_cues", lambda: (doubtful_cues(), 4))
    monkeypatch.setattr(judgement, "WEIGHTS", dict.fromkeys(judgement.WEIGHTS, (0, 0)) | weights)
    monkeypatch.setattr(judgement, "CONSTANT", 0)
    pyramid = Pyramid(SOFT[np.newaxis])
    seen = Appearance.of(pyramid, 1, False)._replace(**look)
    return [each for each in judgement.judge(pyramid, tried, seen, SERIAL) if each.strength == 1]


def test_a_far_safer_candidate_outranks_a_free_kernel_but_no_formula(monkeypatch):
    weights = {"gaussian": (2, -0.5)}
    first, _ = judged_by(monkeypatch, [DISK._replace(kind="free"), MILD], weights)
    assert first.candidate is MILD
    assert judged_by(monkeypatch, [DISK, MILD], weights)[0].candidate is DISK


@pytest.mark.parametrize(("odds", "passes"), [(1, False), (5, True)])
def test_the_judge_trusts_a_sure_psf_as_far_as_the_mending_will(monkeypatch, odds, passes):
    monkeypatch.setattr(validity, "WEIGHTS", (-2.3,) + (0,) * len(validity.Cues._fields))
    monkeypatch.setattr(validity, "_BENEFIT", 2)
    (judged,) = judged_by(monkeypatch, [MILD], {"gaussian": (odds, 0)})
    assert (judged.probability > 0) == passes


def test_specks_apart_from_a_kernel_count_against_it(monkeypatch):
    whole, specked = np.eye(9) / 9, np.eye(9) / 12
    specked[0, 8] = 0.25
    tried = [DISK._replace(kind="free", psf=psf) for psf in (specked, whole)]
    first, last = judged_by(monkeypatch, tried, {"scatter": judgement.WEIGHTS["scatter"]})
    assert first.candidate.psf is whole
    assert first.probability == pytest.approx(0.5)
    assert last.probability < 0.49


def test_evidence_counts_for_more_among_lamps(monkeypatch):
    weights = {"lit_evidence": judgement.WEIGHTS["lit_evidence"]}
    day, night = (judged_by(monkeypatch, [DISK], weights, lamps=n)[0] for n in (0, 1))
    assert night.probability > day.probability + 0.1


def test_a_gaussian_alone_is_used_at_lower_odds():
    tried = DISK, MILD, MILD._replace(mild=False)
    judged = [Judged(each, 1, 0.55) for each in tried]
    assert judgement.choose(judged) is None
    assert judgement.choose(judged[2:]) is judged[2]
    assert judgement.choose([Judged(MILD, 1, 0.63)]) is None


@pytest.mark.parametrize(("odds", "strengths"), [(0.8, [2.5]), (1.5, [1, 2.5]), (0, [1, 2.5])])
def test_a_doubtful_psf_is_offered_only_smoother_if_that_is_likely(monkeypatch, odds, strengths):
    monkeypatch.setattr(validity, "holds", lambda cues, *_: np.ones_like(cues.misfit))
    monkeypatch.setattr(judgement, "WEIGHTS", dict.fromkeys(judgement.WEIGHTS, (0, 0)))
    monkeypatch.setattr(judgement, "CONSTANT", odds)
    pyramid = Pyramid(SOFT[np.newaxis])
    judged = judgement.judge(pyramid, [DISK], Appearance.of(pyramid, 1, False), SERIAL)
    assert sorted(each.strength for each in judged) == strengths
