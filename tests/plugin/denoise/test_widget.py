import dask.array as da
import numpy as np
import pytest
from magicgui.widgets import Container
from qtpy.QtWidgets import QApplication

import napari_mixgraph as mg
from napari_mixgraph.plugin import FourCorners, Isotropic, OntoLayer, run_on_layer
from napari_mixgraph.plugin.controls._layout import Note


def fields(container):
    for child in container:
        yield from fields(child) if isinstance(child, Container) else [child]


def shown(widget):
    inputs = [field for field in fields(widget.body) if not isinstance(field, Note)]
    return {
        field.label or field.text for field in inputs if field.native.isVisibleTo(widget.native)
    }


def test_run_with_nothing_changed_is_the_default_of_the_function(viewer, widget, run, noisy):
    viewer.add_image(noisy)
    result, removed = run()
    np.testing.assert_array_equal(result.data, mg.denoise_interpolate(noisy))
    assert np.corrcoef(removed.data.flat, (noisy - result.data).flat)[0, 1] > 0.95
    assert result.name in widget.job.status.value


def test_the_fields_reach_the_result_and_a_second_run_starts_from_the_source(
    viewer, widget, run, noisy
):
    tiny = noisy * 1e-5
    viewer.add_image(tiny)
    widget.transform.kind.value = "Rotate"
    widget.transform.page.angle.value = -33.5
    widget.denoiser.kind.value = "Bilateral"
    widget.denoiser.forms["Bilateral"].inputs["sigma_range"].value = "0.0004"
    widget.noise.origin.value, widget.noise.sigma.value = "typed", "2e-4"
    widget.noise.strength.value = 1.5
    widget.method.choice.value, widget.advanced.order.value = "joint", 1
    widget.maps.removed.value = False
    keywords = {"noise": 2e-4, "strength": 1.5, "method": "joint", "order": 1}
    expected = mg.denoise_interpolate(tiny, mg.Rotate(-33.5), mg.Bilateral(None, 4e-4), **keywords)
    for _ in range(2):
        (result,) = run()
        np.testing.assert_array_equal(result.data, expected)


def test_run_is_disabled_with_a_reason_until_an_image_is_selected(viewer, widget, noisy):
    def says(words):
        return words in widget.heading.value and not widget.run_button.enabled

    assert says("Open an image")
    first, second = viewer.add_image(noisy, name="first"), viewer.add_image(noisy, name="second")
    assert "second" in widget.heading.value
    viewer.layers.selection.update([first, second])
    assert "2 images: first, second" in widget.heading.value
    viewer.layers.selection.clear()
    assert says("No layer is selected")
    viewer.add_labels(np.zeros((4, 4), np.uint8))
    assert says("is a Labels layer")
    viewer.add_points()
    assert says("is a Points layer")
    viewer.layers.selection.active = first
    first.name = "renamed"
    assert "renamed" in widget.heading.value
    assert widget.run_button.enabled


def test_only_the_fields_that_apply_are_shown(viewer, widget, noisy):
    viewer.add_image(noisy)
    plain = shown(widget)
    assert {"Transform", "Filter", "Effort", "Method", "Even grain"} <= plain
    widget.noise.strength.native.grab()
    assert widget.noise.strength.native.text() == "1 ×"
    assert not plain & {
        "Angle",
        "Channels",
        "Treat as",
        "Apply to",
        "Resolution",
        "Bad pixels",
        "μ",
    }
    assert not any("Deskew" in title for title in widget.transform.kind.choices)
    assert "published" not in widget.method.choice.choices
    widget.transform.kind.value, widget.denoiser.kind.value = "Rotate", "Gaussian"
    more = {"Angle", "Enlarge to keep the corners", "+ Add a second transform", "Width (px)"}
    assert shown(widget) - plain == more
    assert plain - shown(widget) == {"Effort"}
    assert "published" in widget.method.choice.choices
    viewer.add_labels(np.zeros((4, 4), np.uint8))
    assert "Bad pixels" in shown(widget)
    viewer.add_image(np.stack([noisy] * 3))
    assert {"Plane", "Channels", "Treat as", "Apply to"} <= shown(widget)
    viewer.add_image(np.dstack([noisy] * 3), rgb=True)
    assert not shown(widget) & {"Plane", "Channels", "Treat as"}
    assert not any("Demosaic" in title for title in widget.transform.kind.choices)


def test_every_field_has_a_tooltip(widget):
    assert [f.label for f in fields(widget) if not f.tooltip and not isinstance(f, Note)] == []


def test_the_noise_is_shown_in_the_images_units(viewer, widget, wait):
    viewer.add_image(np.random.default_rng(0).normal(5000, 300, (128, 128)))
    wait(lambda: "±" in widget.noise.estimate.value)
    assert float(widget.noise.estimate.value.split("±")[1]) == pytest.approx(300, rel=0.05)
    viewer.layers[0].data = np.zeros((32, 32))
    wait(lambda: "none found" in widget.noise.estimate.value)


def test_axis_labels_answer_the_questions_about_a_stack(viewer, widget):
    def answers(labels):
        viewer.add_image(np.zeros((3, 2, 8, 8)), axis_labels=list(labels))
        request = widget.request()
        return request.settings.channel_axis, request.axes, "Treat as" in shown(widget)

    assert answers("zcyx") == (-3, (-4, -2, -1), True)
    assert answers("ctyx") == (-4, (-2, -1), True)
    assert answers("abyx") == (None, (-2, -1), True)


def test_this_slice_of_a_stack_with_channels(viewer, widget, run, noisy):
    stack = np.array([[noisy * (1 + t + 5 * c) for c in range(2)] for t in range(3)])
    viewer.add_image(stack)
    viewer.dims.set_current_step(0, 2)
    widget.scope.channels.value, widget.scope.part.value = -3, True
    widget.denoiser.kind.value = "Gaussian"
    expected = mg.denoise_interpolate(stack[2], None, mg.Gaussian(), channel_axis=0)
    np.testing.assert_allclose(run()[0].data, expected[None], rtol=1e-5)


@pytest.mark.parametrize(
    ("title", "transform"),
    [
        ("Make isotropic", mg.Zoom((2, 1, 1))),
        ("Deskew (light sheet)", mg.Deskew(30, (0.4, 0.2, 0.2))),
    ],
)
def test_transforms_of_a_volume_take_the_layers_scale(viewer, widget, run, noisy, title, transform):
    volume = noisy[:48, :24].reshape(6, 8, 24)
    viewer.add_image(volume, scale=(0.4, 0.2, 0.2))
    widget.transform.kind.value, widget.denoiser.kind.value = title, "Gaussian"
    assert (widget.scope.ndim, widget.scope.dimensions.enabled) == (3, False)
    expected = mg.denoise_interpolate(volume, transform, mg.Gaussian())
    np.testing.assert_array_equal(run()[0].data, expected)


def test_a_matrix_file_in_x_y_order(viewer, widget, run, noisy, choose_file, tmp_path):
    viewer.add_image(noisy)
    widget.transform.kind.value = "Matrix or homography"
    page = widget.transform.page
    choose_file(path := tmp_path / "shift.csv")
    path.write_text("no matrix here")
    page.open_button.native.click()
    assert "shift.csv" in widget.job.status.value
    path.write_text("a;b;c\n1;0;5\n0;1;0\n", encoding="utf-8-sig")
    page.open_button.native.click()
    page.order.value, widget.noise.strength.value = "xy", 0
    np.testing.assert_array_equal(run()[0].data[:, 5:], noisy[:, :-5])


def test_layers_serve_as_corners_bad_pixels_and_reference(viewer, widget, run, noisy, clean):
    noisy[10, 10] = 1e5
    widget.noise.missing.layer = viewer.add_labels((noisy > 1e4).astype(np.uint8))
    widget.maps.reference.layer = viewer.add_image(clean)
    widget.transform.value = FourCorners(viewer.add_points([[0, 0], [30, 40], [0, 40], [30, 0]]))
    viewer.add_image(noisy)
    widget.maps.error.value = True
    result, _, error = run()
    assert result.data.max() < 300
    np.testing.assert_allclose(error.data, result.data - clean[:31, :41], atol=1e-2)


def test_a_lazy_pyramid_from_a_chosen_level(viewer, widget, run, noisy):
    viewer.add_image([da.from_array(noisy[::step, ::step]) for step in (1, 2, 4)])
    widget.scope.level.value, widget.denoiser.kind.value = 1, "Gaussian"
    result = run()[0]
    assert result.data.shapes == ((32, 36), (16, 18))
    assert isinstance(result.data[0], da.Array)
    expected = mg.denoise_interpolate(noisy[::2, ::2], None, mg.Gaussian())
    np.testing.assert_allclose(result.data[0], expected, atol=1e-3)


@pytest.mark.parametrize(
    ("title", "field", "text", "message"),
    [
        ("Zoom", "factor", "two", "Type a number in “Factor (×)”"),
        ("Zoom", "factor", "1,000", "Type a number in “Factor (×)”"),
        ("Zoom", "factor", "100000", "too large for memory"),
        ("Matrix or homography", "rows", "1 2 0\n2 4 0", "singular"),
        ("Matrix or homography", "rows", "1 0 5\n0 1 0\n-0.1 0 1", "horizon"),
        ("Onto another layer's grid", "reference", "", "Choose the layer to align to"),
    ],
)
def test_a_bad_field_is_explained_and_adds_nothing(
    viewer, widget, run, noisy, title, field, text, message
):
    viewer.add_image(noisy)
    widget.transform.kind.value = title
    getattr(widget.transform.page, field).value = text
    assert run() == []
    assert message in widget.job.status.value
    assert widget.run_button.enabled


@pytest.mark.parametrize(
    "recipe",
    [
        mg.Recipe(spatial_ndim=2),
        mg.Recipe(mg.Rotate(-7.5, False, axes=(0, 2), spacing=(2, 1, 1)), spatial_ndim=3),
        mg.Recipe(mg.Rotate(1 / 3), mg.PatchGraph("best"), noise=4e-9, spatial_ndim=2, fill=-1),
        mg.Recipe(mg.Zoom((1, 2, 3)), mg.NonLocalMeans(5, 7, 2), spatial_ndim=3, dtype="int32"),
        mg.Recipe(mg.Deskew(31.8, (0.3, 1, 1), axis=-2), strength=250, spatial_ndim=3, order=0),
        mg.Recipe(mg.Demosaic("GRBG"), noise=mg.NoiseModel(2, 0.5), spatial_ndim=2),
        mg.Recipe([mg.Zoom(0.5), mg.Zoom(2)], spatial_ndim=2, hot_pixels=False),
        mg.Recipe(
            [mg.Stabilise("rigid"), mg.Zoom(2), mg.Zoom(0.5), mg.Zoom(3)],
            spatial_ndim=2,
            time_axis=0,
        ),
        mg.Recipe(mg.Drift([np.eye(3)] * 4), spatial_ndim=2, time_axis=0),
        mg.Recipe([mg.Deskew(30, (2, 1, 1), coverslip=True), mg.Zoom(2)], spatial_ndim=3),
        mg.Recipe(
            mg.Homography([[1, 0.1, 0], [0, 1, 1 / 3], [1e-4, 0, 1]]),
            mg.Bilateral(2, 0.0004),
            method="published",
            weights=mg.Weights(0.1, 0.2, 0.7),
            patch_size=8,
            overlap=0,
            seed=4,
            channel_axis=-3,
            spatial_ndim=2,
        ),
    ],
)
def test_a_loaded_recipe_is_saved_unchanged(viewer, widget, choose_file, tmp_path, recipe):
    viewer.add_image(np.zeros((4, 20, 20)), scale=(2, 1, 1))
    widget.transform.value = Isotropic()
    recipe.save(tmp_path / "in.json")
    choose_file(tmp_path / "in.json")
    widget.menu.load.trigger()
    choose_file(tmp_path / "out.json")
    widget.menu.save.trigger()
    assert mg.Recipe.load(tmp_path / "out.json") == recipe


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (mg.Recipe().to_json().replace("strength", "colour"), "colour"),
        (mg.Recipe(mg.Deskew(30, (1, 1, 1))).to_json(), "needs 3 spatial axes"),
        (mg.Recipe(time_axis=0).to_json(), "for a time-lapse"),
        (None, "No such file"),
    ],
    ids=["key", "volume", "time", "absent"],
)
def test_a_bad_recipe_changes_nothing(viewer, widget, noisy, choose_file, tmp_path, text, message):
    viewer.add_image(noisy)
    widget.transform.value = mg.Zoom(3)
    choose_file(path := tmp_path / "recipe.json")
    if text is not None:
        path.write_text(text)
    widget.menu.load.trigger()
    assert message in widget.job.status.value
    assert widget.transform.value == mg.Zoom(3)


def test_a_recipe_from_an_rgb_layer_suits_a_grey_stack(
    viewer, widget, run, noisy, choose_file, tmp_path
):
    choose_file(tmp_path / "recipe.json")
    viewer.add_image(np.zeros((40, 40, 3), np.uint8))
    widget.denoiser.value = mg.Gaussian(1)
    widget.menu.save.trigger()
    stack = viewer.add_image(np.stack([100 * noisy] * 2)).data
    widget.menu.load.trigger()
    expected = mg.denoise_interpolate(stack, None, mg.Gaussian(1))
    np.testing.assert_array_equal(run()[0].data, expected)


@pytest.mark.parametrize("onto", [False, True])
def test_the_copied_script_repeats_the_run(viewer, widget, run, noisy, onto):
    grid = viewer.add_labels(np.eye(64, 72, dtype=np.uint8), name='the "grid"', scale=(2, 1))
    viewer.add_image(np.stack([noisy, -noisy]), name="it's", scale=(1, 2, 1), translate=(0, 3, 1))
    viewer.dims.set_current_step(0, 1)
    widget.transform.value = OntoLayer(grid) if onto else mg.Rotate(20)
    widget.denoiser.value, widget.noise.missing.layer = mg.Gaussian(1.5), grid
    widget.scope.part.value = True
    widget.menu.copy.trigger()
    pressed = run()
    viewer.dims.set_current_step(0, 0)
    exec(QApplication.clipboard().text(), names := {"viewer": viewer})
    assert names["run_on_layer"] is run_on_layer
    for repeated, layer in zip(names["layers"], pressed, strict=True):
        np.testing.assert_array_equal(repeated.data, layer.data)
        np.testing.assert_array_equal(repeated.translate, layer.translate)
