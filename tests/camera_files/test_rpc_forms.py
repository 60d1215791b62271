"""RPCs as bare numbers, Cartosat's and OSSIM's; cut-outs placed by their geotransform; and files that are cut off."""

from dataclasses import replace

import numpy as np
import pytest
from osgeo import gdal

from support import camera_files as files
from support.camera_files import image, saved
from terraroof.algorithms.errors import InputError
from terraroof.algorithms.formats.rpc_files import read_rpc
from terraroof.algorithms.geometry.rpc import Rpc

SCALARS = [f"{axis}_{kind}" for kind in ("OFF", "SCALE") for axis in ("LINE", "SAMP", "LAT", "LONG", "HEIGHT")]
POLYNOMIALS = ("LINE_NUM_COEFF", "LINE_DEN_COEFF", "SAMP_NUM_COEFF", "SAMP_DEN_COEFF")
COEFFICIENTS = np.random.default_rng(1).normal(0, [[1e-2], [1e-5], [1e-2], [1e-11]], (4, 20))
COEFFICIENTS[[0, 1, 2, 3], [1, 0, 2, 0]] = 1
SCENE = Rpc(np.array([127.4, 36.3, 100, 5000, 4000]), np.array([0.1, 0.1, 500, 5000, 4000]), COEFFICIENTS)
GROUND = np.array([[127.33, 127.4, 127.48], [36.39, 36.22, 36.35], [-200, 400, 550]])


def terms(rpc=SCENE, form="{!r}"):
    tags = rpc.to_tags()
    return [
        (key, index, form.format(float(term))) for key in POLYNOMIALS for index, term in enumerate(tags[key].split())
    ]


def numbers(form="{!r}"):
    return [SCENE.to_tags()[key] for key in SCALARS] + [term for _, _, term in terms(form=form)]


def keywords(rpc=SCENE, start=1, form="{!r}"):
    lines = [f"{key}: {rpc.to_tags()[key]}" for key in SCALARS]
    return (
        "\n".join(lines + [f"{key}_{index + start:0{2 - start}}: {term}" for key, index, term in terms(rpc, form)])
        + "\n"
    )


def geom(rpc=SCENE, more=""):
    return f"{more}type:  ossimRpcModel\n{keywords(rpc, 0).lower()}"


@pytest.fixture
def pixels(tmp_path):
    def pixels(sidecars, transform=None, **options):
        (tmp_path / "a.tif").unlink(missing_ok=True)  # GDAL would stumble over its sidecar
        path = image(tmp_path / "a.tif", **options)
        if transform:
            gdal.Open(str(path), gdal.GA_Update).SetGeoTransform(transform)
        for ending, text in sidecars.items():
            saved(tmp_path / f"a{ending}", text)
        return np.array(read_rpc(path).project(*GROUND))

    return pixels


TRUE = np.array(SCENE.project(*GROUND))


@pytest.mark.parametrize(
    "sidecars",
    [
        {"_rpc.txt": ", ".join(numbers())},
        {".rpc": "\n".join(numbers()) + "\n"},
        {"_rpc.txt": ";".join(numbers()).replace(".", ",")},
        {"_rpc.txt": " ".join(["-1", "-1", *numbers()])},
        {"_rpc.txt": " ".join([*numbers(), "4.5", "0.5"])},
        {"_RPC_ORG.TXT": keywords(), "_RPC.TXT": "RPC00B010411000.00"},
        {"_RPC_ORG.TXT": keywords(replace(SCENE, offset=SCENE.offset + 1)), "_RPC.TXT": keywords()},
        {".geom": geom()},
        {".geom": "".join(f"projection.{line}\n" for line in geom().splitlines())},
    ],
    ids=["bare", "a line each", "commas", "errors first", "errors last", "Cartosat", "mended", "geom", "prefixed"],
)
def test_each_form_gives_the_same_camera(pixels, sidecars):
    assert pixels(sidecars) == pytest.approx(TRUE, abs=1e-6)


def test_ossims_other_order_of_terms(pixels):
    lon, lat, height = (GROUND - SCENE.offset[:3, None]) / SCENE.scale[:3, None]
    type_a = "1 L P H LP LH PH LPH LL PP HH LLL LLP LLH LPP PPP PPH LHH PHH HHH".split()  # noqa: SIM905
    factors = {"1": np.ones(3), "L": lon, "P": lat, "H": height}
    values = COEFFICIENTS @ [np.prod([factors[letter] for letter in term], axis=0) for term in type_a]
    expected = values[::2] / values[1::2] * SCENE.scale[3:, None] + SCENE.offset[3:, None]
    assert pixels({".geom": geom(more="polynomial_format: A\n")}) == pytest.approx(expected, abs=1e-6)


def test_ossims_adjustment_is_applied(pixels):
    more = "adjustment_0.adj_param_0.parameter: 0.1\nadjustment_0.adj_param_0.sigma: 50\ncurrent_adjustment: 0\n"
    assert pixels({".geom": geom(more=more)}) == pytest.approx(TRUE + np.array([[0], [5]]), abs=1e-6)


@pytest.mark.parametrize("sidecars", [{".geom": geom()}, {".RPB": files.rpb(SCENE)}], ids=["geom", "RPB"])
@pytest.mark.parametrize(("transform", "step"), [((3000, 1, 0, 700, 0, 1), 1), ((3000, 2, 0, -700, 0, -2), 2)])
def test_a_cut_out_is_placed_by_its_geotransform(pixels, sidecars, transform, step):
    from_corner = TRUE + 0.5 - np.array([[3000], [700]])
    assert pixels(sidecars, transform) == pytest.approx(from_corner / step - 0.5, abs=1e-6)


def test_a_camera_that_was_moved_with_the_cut_out_is_not_moved_again(pixels):
    moved = replace(SCENE, offset=SCENE.offset - [0, 0, 0, 3000, 700])
    expected = pytest.approx(np.array(moved.project(*GROUND)), abs=1e-6)
    assert pixels({".geom": geom()}, (3000, 1, 0, 700, 0, 1), rpc=moved) == expected
    assert pixels({".RPB": files.rpb(moved)}, (3000, 1, 0, 700, 0, 1)) == expected


def test_a_place_on_the_map_moves_no_camera(pixels):
    assert pixels({".geom": geom()}, place=files.PLACE) == pytest.approx(TRUE, abs=1e-6)


def test_a_geom_of_a_map_projection_is_no_rpc(tmp_path):
    saved(tmp_path / "a.geom", "type: ossimUtmProjection\nzone: 33\n")
    assert read_rpc(image(tmp_path / "a.tif")) is None


@pytest.mark.parametrize(
    "text",
    [
        keywords(form="{:+.15E}"),
        keywords(),
        keywords(form="{:.14f}"),
        " ".join(numbers("{:.9e}")),
        files.rpb(SCENE).rpartition(")")[0] + " ",
    ],
    ids=["exponents", "shortest", "decimals", "bare", "RPB"],
)
def test_a_file_cut_anywhere_in_its_last_number_is_refused(pixels, text):
    last = text.split()[-1]
    for lost in range(1, len(last)):
        with pytest.raises(InputError, match="incomplete or damaged"):
            pixels({"_rpc.txt": text.rstrip()[:-lost]})


@pytest.mark.parametrize("form", ["{:+.15E}", "{!r}", "{:.14f}"])
def test_a_whole_file_needs_no_last_line_end(pixels, form):
    assert pixels({"_rpc.txt": keywords(form=form).rstrip()}) == pytest.approx(TRUE, abs=1e-6)
