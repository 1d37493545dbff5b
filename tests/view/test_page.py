"""The page, in a real browser."""

import base64
import shlex
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from page import settle
from skimage import data
from varying_scenes import true_field, two_depths

import deblur

expect = pytest.importorskip("playwright.sync_api", reason="needs Playwright").expect
MARKUP = "<img src=x onerror=document.title='run'> $(x) & \"co\""


def drop(page, name, content):
    page.evaluate(
        """([name, bytes]) => {
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
            document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
        }""",
        [name, list(content)],
    )


def on_screen(page, divider="Home"):
    """The grey picture at 100%: after with the divider at Home, and before at End."""
    page.get_by_role("button", name="100%").click()
    page.get_by_role("slider", name="Divider").press(divider)
    settle(page)
    address = page.evaluate("document.getElementById('canvas').toDataURL()")
    canvas = iio.imread(base64.b64decode(address.partition(",")[2]))
    rows, columns = np.nonzero(canvas[..., 3] == 255)
    return canvas[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1, 0]


def run_shown_command(page, cli):
    expect(page.get_by_role("button", name="Copy")).to_be_enabled()
    program, *arguments = shlex.split(page.text_content("#command"))
    assert program == "deblur"
    assert cli(*arguments, "--overwrite").code == 0
    return arguments


def save(page):
    with page.expect_download(timeout=200_000) as download:
        page.get_by_role("button", name="Save").click()
    return download.value.suggested_filename, Path(download.value.path()).read_bytes()


def test_open_estimate_adjust_and_save_as_the_command_would(visit, photo, cli):
    page = visit()
    with page.expect_file_chooser() as chooser:
        expect(page.get_by_role("button", name="Choose a file")).to_be_focused()
        page.keyboard.press("Enter")
    chooser.value.set_files(photo)
    settle(page)
    found = deblur.estimate_psf(iio.imread(photo))
    assert f"length\xa0{found.parameters['length']:g}" in page.text_content("#found")
    assert f"{found.confidence:.2f}" in page.text_content("#trust-text")
    assert page.evaluate("document.getElementById('psf').naturalWidth") == max(found.psf.shape) + 2
    np.testing.assert_array_equal(on_screen(page, "End"), iio.imread(photo))
    first = on_screen(page)

    page.get_by_role("button", name="Adjust by hand").click()
    page.get_by_role("slider", name="Strength").press("End")
    page.get_by_label("Angle, typed").fill("33.5")
    page.keyboard.press("Enter")
    page.get_by_label("Linear light").check()
    second = on_screen(page)
    spec = f"motion:{found.parameters['length']:g},33.5"
    assert run_shown_command(page, cli)[2:] == ["--psf", spec, "--strength", "4", "--linear"]
    np.testing.assert_array_equal(second, iio.imread("photo-deblurred.png"))
    assert (first != second).mean() > 0.5
    assert save(page) == ("photo-deblurred.png", Path("photo-deblurred.png").read_bytes())


def test_a_drawn_box_is_where_the_blur_is_estimated(visit, photo, cli):
    page = visit(photo)
    page.get_by_role("button", name="100%").click()
    page.get_by_role("button", name="Estimate in a box").click()
    stage = page.locator("#stage").bounding_box()
    left = stage["x"] + (stage["width"] + 1) // 2 - 60
    top = stage["y"] + (stage["height"] + 1) // 2 - 50
    page.mouse.move(left + 10, top + 5)
    page.mouse.down()
    page.mouse.move(left + 200, top + 95)
    page.mouse.up()
    shown = on_screen(page)
    assert run_shown_command(page, cli)[2:] == ["--estimate-from", "10,5,110,90"]
    inside = np.s_[10:90, 15:115]  # The box's outline is drawn over the picture.
    result = iio.imread("photo-deblurred.png")
    np.testing.assert_array_equal(shown[:, :120][inside], result[inside])

    page.get_by_label("Box to estimate in").fill("50,50,100,100")
    page.keyboard.press("Enter")
    expect(page.locator("#status")).to_contain_text("outside the 120x100 picture")


def test_a_bad_file_gets_one_line_and_markup_stays_text(visit, photo, cli):
    page = visit()
    drop(page, MARKUP + ".png", b"not a picture")
    Path(MARKUP + ".png").write_bytes(b"not a picture")
    line = cli("restore", MARKUP + ".png").err.removeprefix("deblur: error: ").strip()
    expect(page.get_by_role("alert")).to_have_text(line)

    photo.replace(MARKUP + ".png")
    drop(page, MARKUP + ".png", Path(MARKUP + ".png").read_bytes())
    expect(page.locator("#name")).to_have_text(MARKUP + ".png")
    page.get_by_label("Blur", exact=True).select_option("file")
    expect(page.get_by_role("button", name="Save")).to_be_disabled()
    np.savetxt("<b>psf.txt", deblur.motion_psf(9, 30))
    page.set_input_files("#psf-file", "<b>psf.txt")
    settle(page)
    assert run_shown_command(page, cli) == ["restore", MARKUP + ".png", "--psf", "<b>psf.txt"]
    assert save(page)[1] == Path(MARKUP + "-deblurred.png").read_bytes()
    assert page.locator("img[src=x], b:not(#name)").count() == 0
    assert page.title().startswith(MARKUP)

    drop(page, "empty.tif", b"")
    expect(page.get_by_role("alert")).to_have_text("empty.tif: the file is empty")
    page.get_by_role("slider", name="Strength").press("ArrowUp")
    settle(page)


def test_newer_work_cancels_older_and_an_old_result_is_marked(visit, photo, gate):
    page = visit(photo)
    page.get_by_label("Blur", exact=True).select_option("disk")
    settle(page)
    gate.shut.set()
    page.get_by_role("slider", name="Radius").press("Home")
    assert page.text_content("#status").startswith("Out of date")
    assert gate.reached.wait(20)
    page.get_by_role("slider", name="Radius").press("PageUp")
    assert gate.cancelled.wait(3)
    assert page.text_content("#status").startswith("Out of date")
    gate.shut.clear()
    radius = float(page.get_by_label("Radius, typed").input_value())
    wanted = deblur.restore(iio.imread(photo), deblur.disk_psf(radius)).image.clip(0, 255)
    np.testing.assert_allclose(on_screen(page), wanted, atol=0.51)

    gate.cancelled.clear()
    gate.shut.set()
    page.get_by_role("button", name="Save").press("Enter")
    expect(page.locator("#save-status")).to_contain_text("33%")
    page.keyboard.press("Enter")  # Cancel has taken the focus.
    assert gate.cancelled.wait(3)
    expect(page.locator("#save-status")).to_contain_text("Cancelled")


def test_a_psf_that_ruins_the_picture_is_warned_of_and_no_blur_is_said(visit, tmp_path):
    iio.imwrite(tmp_path / "sharp.png", data.camera()[200:246, 200:300])
    page = visit(tmp_path / "sharp.png")
    settle(page)
    assert page.text_content("#status") == "After: unchanged"
    assert "too little evidence" in page.text_content("#found").lower()
    expect(page.locator("#cautions")).to_be_hidden()
    page.get_by_label("Blur", exact=True).select_option("disk")
    page.get_by_label("Radius, typed").fill("8")
    page.keyboard.press("Enter")
    settle(page)
    expect(page.locator("#cautions").get_by_text("PSF does not fit")).to_be_visible()


def test_a_blur_that_no_psf_explains_is_a_warning(visit, photo, monkeypatch):
    unknown = deblur.PsfEstimate(np.ones((1, 1)), "none", {}, 0, "it is soft", "unknown blur")
    monkeypatch.setattr("deblur.pipeline.choosing.estimate_picture", lambda *_: unknown)
    page = visit(photo)
    settle(page)
    assert page.text_content("#found").startswith("No PSF was found")
    assert page.text_content("#warnings").startswith("It is soft")


def test_only_the_region_in_view_is_restored(visit, photo):
    page = visit(photo)
    page.get_by_label("Blur", exact=True).select_option("disk")
    settle(page)
    for key in "+++++":
        page.get_by_role("application").press(key)
    assert page.text_content("#zoom") == "2263%"
    regions = []
    for control, key in ("#strength [type=range]", "ArrowUp"), ("#canvas", "ArrowRight"):
        with page.expect_request("**/preview") as request:
            page.press(control, key)
        regions.append(request.value.post_data_json["region"])
        settle(page)
    stage, (x, y, width, height) = page.locator("#stage").bounding_box(), regions[0]
    assert (x + width / 2, y + height / 2) == pytest.approx((60, 50), abs=1)
    assert (width, height) == pytest.approx((stage["width"] / 22.6, stage["height"] / 22.6), abs=2)
    assert regions[1][:2] == [pytest.approx(x + 60 / 22.6, abs=1), y]


def test_a_stack_has_sliders_and_a_stretch_that_leaves_the_data_alone(visit, photo, cli):
    planes = np.array(
        [[np.roll(iio.imread(photo), 9 * z + 40 * c)[:40, :48] for c in (0, 1)] for z in range(3)]
    )
    stack = planes.astype(np.uint16) + 1000
    tifffile.imwrite("stack.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    page = visit(Path("stack.tif"))
    page.get_by_label("Blur", exact=True).select_option("gaussian")
    page.get_by_role("slider", name="Plane").press("End")
    page.get_by_role("slider", name="Channel").press("ArrowRight")
    before, after = on_screen(page, "End"), on_screen(page)
    run_shown_command(page, cli)
    restored = tifffile.imread("stack-deblurred.tif")
    # One rising curve takes both pictures' values to the screen's, over most of its range.
    values, shown = np.append(stack[2, 1], restored[2, 1]), np.append(before, after).astype(int)
    assert (np.diff(shown[values.argsort()]) >= 0).all()
    assert np.ptp(before) > 128
    page.get_by_role("slider", name="Faint detail").press("End")
    page.wait_for_timeout(200)
    assert on_screen(page, "End").mean() > before.mean() + 10
    assert save(page)[1] == Path("stack-deblurred.tif").read_bytes()

    # With a 3-D PSF, one preview serves all the planes of a channel.
    page.get_by_label("Blur", exact=True).select_option("widefield")
    expect(page.locator("#status")).to_contain_text("does not state: --na")
    optics = {"NA": 0.8, "Immersion index": 1, "Emission µm": 0.5, "Pixel µm": 0.4, "Z step µm": 1}
    for label, value in optics.items():
        page.get_by_label(label, exact=True).fill(str(value))
    page.keyboard.press("Enter")
    last, asked = on_screen(page), []
    page.on("request", lambda request: asked.append(request.url.rpartition("/")[2]))
    page.get_by_role("slider", name="Plane").press("Home")
    assert (on_screen(page) != last).any()
    assert "preview" not in asked
    page.get_by_role("slider", name="Channel").press("Home")
    settle(page)
    assert "preview" in asked


def test_every_control_is_labelled_reached_by_tab_and_fits_a_laptop(visit, photo):
    page = visit(photo)
    page.get_by_label("Blur", exact=True).select_option("motion")
    page.get_by_label("Display stretch").check()
    settle(page)
    controls = page.locator(":is(button, select, input, [tabindex]):visible")
    page.evaluate("addEventListener('focusin', (event) => (event.target.dataset.reached = ''))")
    for _ in range(controls.count() + 2):
        page.keyboard.press("Tab")
    faults = controls.evaluate_all(
        """(nodes) => nodes.filter((node) => {
            const { right, bottom } = node.getBoundingClientRect();
            const named = node.labels?.length || node.matches("button, [aria-label], #command");
            const reached = "reached" in node.dataset || node.matches("[type=radio]:not(:checked)");
            return !(named && reached && right <= innerWidth && bottom <= innerHeight);
        }).map((node) => node.outerHTML)"""
    )
    assert faults == []
    for part in "html", "aside .scroll":
        assert page.locator(part).evaluate("(node) => node.scrollHeight <= node.clientHeight")


def test_adjusting_keeps_an_estimates_strength(visit, photo, monkeypatch):
    found = deblur.PsfEstimate(deblur.disk_psf(2), "disk", {"radius": 2}, 1, "found", strength=2)
    monkeypatch.setattr("deblur.pipeline.choosing.estimate_picture", lambda *_: found)
    page = visit(photo)
    before = on_screen(page)
    page.get_by_role("button", name="Adjust by hand").click()
    expect(page.locator("#command")).to_contain_text("--psf disk:2 --strength 2")
    np.testing.assert_array_equal(on_screen(page), before)


def test_the_map_of_radii_and_a_field_are_shown(visit, tmp_path):
    recorded = two_depths()[0]
    iio.imwrite(tmp_path / "in.png", np.rint(recorded.clip(0, 1) * 255).astype(np.uint8))
    page = visit(tmp_path / "in.png")
    page.select_option("#kind", "defocus")
    expect(page.locator("#psf-size")).to_contain_text("Radii", timeout=60_000)
    expect(page.locator("#psf")).to_have_js_property("naturalWidth", recorded.shape[1] // 4)
    expect(page.locator("#command")).to_contain_text("--psf defocus")
    field = true_field(recorded.shape)
    np.savez(tmp_path / "lens.npz", psfs=field.psfs, rows=field.rows, columns=field.columns)
    page.select_option("#kind", "file")
    page.locator("#psf-file").set_input_files(tmp_path / "lens.npz")
    expect(page.locator("#psf-size")).to_have_text("PSF field", timeout=60_000)
