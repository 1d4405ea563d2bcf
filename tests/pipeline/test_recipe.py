import inspect
import json
import math
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_mixgraph as mg
from napari_mixgraph.pipeline import Settings, recipe_of

# Users keep recipes for years. Never edit these files: add new ones for a new version.
STORED = Path(__file__).parent / "recipes"
FULL = mg.Recipe(
    mg.Rotate(20, False, axes=(0, 2), spacing=(0.5, 0.1, 0.1)),
    mg.Bilateral(1.5),
    method="joint",
    noise=mg.NoiseModel((2, 3), 0.5, 100, ((0.4,), (0.4, 0.1))),
    strength=1.25,
    order=1,
    weights=mg.Weights(0.2, 0.6, 0.4),
    patch_size=8,
    overlap=2,
    seed=7,
    channel_axis=0,
    spatial_ndim=3,
    fill=-1,
    dtype=np.float64,
)
KINDS = [
    mg.Recipe(mg.Zoom((4, 1, 1))),
    mg.Recipe(mg.Affine([[1, 0.1, 2], [0, 1, 3]], shape=(20, 30))),
    mg.Recipe(mg.Homography([[1, 0, 0], [0, 1, 0], [0.001, 0, 1]])),
    mg.Recipe(mg.Rectify([(1, 2), (0, 20), (18, 22), (19, 0)])),
    mg.Recipe(mg.Deskew(31.8, (0.4, 0.1, 0.1), axis=-2)),
    mg.Recipe(mg.Demosaic("GRBG")),
    mg.Recipe(denoiser=mg.PatchGraph("best")),
    mg.Recipe(denoiser=mg.Gaussian(0.8)),
    mg.Recipe(denoiser=mg.NonLocalMeans(5, 7, 12)),
    mg.Recipe(noise=25),
]
KINDS_2 = [
    mg.Recipe(time_axis=0, hot_pixels=False),
    mg.Recipe(mg.Stabilise("rigid", 1), time_axis=0, channel_axis=1),
    mg.Recipe(
        mg.Drift(
            [[[1, 0, 0], [0, 1, 0]], [[1, 0, 2.5], [0, 1, -1]]], centre=(7.5, 9.5), failed=[1]
        ),
        time_axis=-3,
    ),
    mg.Recipe([mg.Stabilise(), mg.Deskew(30, (0.3, 0.145, 0.145), True, axis=-2)], time_axis=0),
    mg.Recipe([mg.Demosaic(), mg.Zoom(2)]),
]
TWO_MATRICES = [[[1, 0, 0], [0, 1, 0]], [[1, 0, 0.5], [0, 1, -1]]]
KINDS_3 = [
    mg.Recipe(grain="detail", stripes=False),
    mg.Recipe(
        mg.Registration(
            [[1.04, 0, -4], [0, 1.04, 3]],
            shape=(8, 9),
            reference_spacing=(0.2, 0.2),
            reference_origin=(1, 2),
            unit="um",
        )
    ),
    mg.Recipe(mg.Alignment([[1, 0, -4], [0, 1, 3]], shape=(8, 9), error=0.25, doubts=["Look."])),
    mg.Recipe(mg.AlignChannels(1, "similarity"), channel_axis=0),
    mg.Recipe(mg.ChannelOffsets(TWO_MATRICES, shape=(8, 9), errors=(0, 0.02)), channel_axis=0),
    mg.Recipe(mg.Drift(TWO_MATRICES, errors=(0, 0.6), cause="noise"), time_axis=0),
]


def test_a_stored_version_1_recipe_opens():
    recipe = mg.Recipe.load(STORED / "version-1.json")
    assert math.isnan(recipe.fill)
    assert replace(recipe, fill=-1) == FULL
    assert (recipe.time_axis, recipe.hot_pixels) == (None, True)
    assert (recipe.grain, recipe.stripes) == ("auto", True)


def test_every_setting_is_a_keyword_with_the_same_default():
    keywords = inspect.signature(mg.denoise_interpolate).parameters
    assert Settings(**{each.name: keywords[each.name].default for each in fields(Settings)}) == (
        Settings()
    )


@pytest.mark.parametrize(("version", "kinds"), [(1, KINDS), (2, KINDS_2), (3, KINDS_3)])
def test_every_stored_kind_opens(version, kinds):
    stored = json.loads((STORED / f"version-{version}-kinds.json").read_text())
    assert [mg.Recipe.from_dict(content) for content in stored] == kinds


@pytest.mark.parametrize("recipe", [mg.Recipe(), FULL, *KINDS, *KINDS_2, *KINDS_3])
def test_json_and_python_text_give_the_recipe_back(recipe, monkeypatch):
    assert mg.Recipe.from_json(recipe.to_json()) == recipe
    assert json.loads(recipe.to_json()) == recipe.to_dict()
    monkeypatch.setattr(mg, "denoise_interpolate", lambda image, **keys: mg.Recipe(**keys))
    names = {"image": None}
    exec(recipe.to_python(), names)
    assert names["result"] == recipe


def test_defaults_are_stored_too():
    assert list(mg.Recipe().to_dict()) == ["version", *(field.name for field in fields(Settings))]
    assert recipe_of(Settings(mg.Zoom(2))) == mg.Recipe(mg.Zoom(2))


def test_whole_numbers_may_have_a_decimal_point():
    assert mg.Recipe.from_json('{"version": 1.0, "order": 1.0}') == mg.Recipe(order=1)


def test_nan_is_stored_as_strict_json():
    text = mg.Recipe(fill=math.nan).to_json()
    assert json.loads(text, parse_constant=pytest.fail)["fill"] == "nan"


def test_run_and_the_python_text_repeat_the_call():
    image = np.random.default_rng(0).normal(100, 5, (20, 24))
    keywords = {"transform": mg.Rotate(20), "denoiser": mg.Gaussian(), "noise": 5, "fill": np.nan}
    expected = mg.denoise_interpolate(image, **keywords)
    recipe, names = mg.Recipe(**keywords), {"frames": [image]}
    exec(recipe.to_python("frames[0]"), names)
    np.testing.assert_array_equal(names["result"], expected)
    np.testing.assert_array_equal(recipe.run(image), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"version": 4, "novelty": 1}, "format version 4.*Upgrade"),
        ({"version": "1"}, '"version" must be'),
        ({"version": True}, '"version" must be'),
        ({"strenght": 2}, 'Unknown key "strenght".*Did you mean "strength"'),
        ({"colour": 2}, 'Unknown key "colour".*transform, denoiser'),
        ({"order": 2}, "order must be .* not 2"),
        ({"grain": "keep"}, "grain must be .*'detail'.* not 'keep'"),
        ({"fill": "black"}, "fill must be .*black"),
        ({"alpha": "false"}, "alpha must be"),
        ({"noise": "high"}, '"noise" must be .*high'),
        ({"transform": "Rotate(20)"}, '"transform" must be null or like'),
        ({"transform": {"angle": 1}}, '"type" of "transform" must be one of Rotate'),
        ({"transform": {"type": "Gaussian"}}, '"type" of "transform".*not "Gaussian"'),
        ({"transform": {"type": "os.system"}}, 'not "os.system"'),
        ({"transform": {"type": "Rotate"}}, '"angle" is missing from "transform"'),
        ({"transform": {"type": "Rotate", "angel": 1}}, 'Unknown key "angel" in "transform"'),
        ({"transform": {"type": "Rotate", "angle": "20"}}, "Rotate.*angle.*'20'"),
        ({"denoiser": {"type": "PatchGraph", "effort": "max"}}, "effort.*'max'"),
        ({"denoiser": {"type": "LinearDenoiser", "function": "print"}}, "LinearDenoiser"),
    ],
)
def test_a_fault_is_named(content, message):
    with pytest.raises(ValueError, match=message):
        mg.Recipe.from_json(json.dumps({"version": 1} | content))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"", "empty"),
        (b"{}", '"version" is missing'),
        (b"[1]", "JSON object"),
        (b'{"version": 1,\n "strength": 1,5}', "line 2"),
        (b'{"version": 1, "seed": 1, "seed": 2}', '"seed" appears twice'),
        (b"\x89PNG\r\n", "not a recipe"),
        pytest.param(b"[" * 100_000, "nested", id="nested"),
        pytest.param(
            b'{"version": 2, "noise": {"sigma": %s1%s}}' % (b"[" * 700, b"]" * 700),
            "nested",
            id="nested value",
        ),
        pytest.param(b" " * 2**25, "too large", id="large"),
    ],
)
def test_a_broken_file_is_named(tmp_path, text, message):
    (tmp_path / "broken.json").write_bytes(text)
    with pytest.raises(ValueError, match=f"broken.json: .*{message}"):
        mg.Recipe.load(tmp_path / "broken.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_files_from_windows_editors_open(tmp_path, encoding):
    (tmp_path / "recipe.json").write_text(FULL.to_json(), encoding, newline="\r\n")
    assert mg.Recipe.load(tmp_path / "recipe.json") == FULL


@pytest.mark.parametrize(
    "recipe",
    [
        mg.Recipe(denoiser=mg.LinearDenoiser(lambda patch: np.eye(patch.size))),
        mg.Recipe(mg.CoordinateMap(np.zeros((2, 3, 3)))),
    ],
)
def test_code_and_pixel_data_are_not_stored(recipe, tmp_path):
    for store in (recipe.to_python, lambda: recipe.save(tmp_path / "recipe.json")):
        with pytest.raises(ValueError, match=r"cannot store a (LinearDenoiser|CoordinateMap)"):
            store()
    assert not list(tmp_path.iterdir())


def test_save_replaces_a_file_only_when_asked(tmp_path):
    path = tmp_path / "recipe.json"
    FULL.save(path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        mg.Recipe().save(path)
    assert mg.Recipe.load(path) == FULL
    mg.Recipe().save(path, overwrite=True)
    assert mg.Recipe.load(path) == mg.Recipe()


JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("type"), inner),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.sampled_from([FULL, *KINDS, *KINDS_2]), st.data(), JSON_VALUES)
def test_any_value_gives_a_recipe_or_a_value_error(recipe, data, value):
    content = recipe.to_dict()
    place = data.draw(st.sampled_from([content, *(v for v in content.values() if type(v) is dict)]))
    place[data.draw(st.sampled_from(list(place)))] = value
    try:
        text = mg.Recipe.from_dict(content).to_json()
    except ValueError:
        return
    assert mg.Recipe.from_json(text).to_json() == text
