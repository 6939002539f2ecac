import numpy as np
import pytest
import tifffile
from PIL import Image

from porex_fipy import AccuracyWarning, InputError
from porex_taichi import read_image
from porex_taichi.images.labels import describe, pores_of
from porex_taichi.images.options import ImageOptions

VOLUME = np.random.default_rng(1).integers(0, 256, (12, 7, 9)).astype(np.uint8)
DEEP = VOLUME.astype(np.uint16) * 200


def pillow_stack(path, volume, **options):
    first, *others = map(Image.fromarray, volume)
    first.save(path, save_all=True, append_images=others, **options)


def page_by_page(path, volume):
    for layer in volume:
        tifffile.imwrite(path, layer, append=True)


def slices(folder, volume, name="slice{}.png"):
    folder.mkdir()
    for number, layer in enumerate(volume):
        Image.fromarray(layer).save(folder / name.format(number))


WRITERS = {
    "plain.tif": tifffile.imwrite,
    "deflated.TIFF": lambda path, volume: tifffile.imwrite(path, volume, compression="zlib"),
    "imagej.tif": lambda path, volume: tifffile.imwrite(path, volume, imagej=True, byteorder=">"),
    "big.tif": lambda path, volume: tifffile.imwrite(path, volume, bigtiff=True),
    "lzw.tif": lambda path, volume: pillow_stack(path, volume, compression="tiff_lzw"),
    "pillow.tif": pillow_stack,
    "appended.tif": page_by_page,
    "no_suffix": tifffile.imwrite,
    "c.npy": np.save,
    "fortran.npy": lambda path, volume: np.save(path, np.asfortranarray(volume)),
    "one.npz": lambda path, volume: np.savez_compressed(path, scan=volume, voxel=1.0),
    "pngs": slices,
    "tiffs": lambda path, volume: slices(path, volume, "Run3_{:04}.TIF"),
}


@pytest.mark.parametrize("volume", [VOLUME, DEEP], ids=["8 bits", "16 bits"])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_array_and_its_crop(tmp_path, name, volume):
    WRITERS[name](tmp_path / name, volume)
    assert np.array_equal(read_image(tmp_path / name), volume)
    assert np.array_equal(read_image(tmp_path / name, crop="2:11, :5, -3:"), volume[2:11, :5, -3:])


@pytest.mark.parametrize("kept", [0.001, 0.3, 0.6, 0.9])
@pytest.mark.parametrize("name", [name for name in WRITERS if "." in name])
def test_a_truncated_file_is_refused(tmp_path, name, kept):
    path = tmp_path / name
    WRITERS[name](path, np.tile(VOLUME, (1, 8, 8)))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=f"{name}.*cut short"):
        read_image(path)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_stack_of_three_slices_is_not_a_colour_picture(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", VOLUME[:3])
    with pytest.warns(AccuracyWarning, match="takes them for slices"):
        assert np.array_equal(read_image(tmp_path / "a.tif"), VOLUME[:3])


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "P", "1"])
def test_a_grey_picture_in_any_mode(tmp_path, mode, suffix):
    pores = VOLUME[0] > 100
    Image.fromarray(pores.astype(np.uint8) * 255).convert(mode).save(tmp_path / f"a.{suffix}")
    assert np.array_equal(read_image(tmp_path / f"a.{suffix}") == (1 if mode == "1" else 255), pores)


def test_colours_and_channels_are_refused(tmp_path):
    Image.fromarray(VOLUME[..., :3]).save(tmp_path / "a.png")
    with pytest.raises(InputError, match="colour"):
        read_image(tmp_path / "a.png")
    tifffile.imwrite(tmp_path / "a.tif", np.stack([VOLUME] * 2, 1), imagej=True)
    with pytest.raises(InputError, match="one channel"):
        read_image(tmp_path / "a.tif")


def test_a_picture_in_transparency_alone_is_refused(tmp_path):
    Image.fromarray(VOLUME[..., :4] * np.array([0, 0, 0, 1], np.uint8)).save(tmp_path / "a.png")
    with pytest.raises(InputError, match="transparency"):
        read_image(tmp_path / "a.png")


@pytest.mark.parametrize(
    "labels", [np.array([1234567, 1234568]), np.float32([1 / 3, 1]), np.array([1e-9, 2 / 3]), [False, True]]
)
def test_each_listed_label_can_be_typed(labels):
    image = np.array([labels] * 2)
    listed = [line.split()[0] for line in describe(image).splitlines()[1:]]
    chosen = [pores_of(image, ImageOptions(pore=label).pore)[0].tolist() for label in listed]
    assert chosen == [[True, False], [False, True]]


def test_raw_files(tmp_path):
    path = tmp_path / "a.raw"
    DEEP.astype(">u2").tofile(path)
    assert np.array_equal(read_image(path, shape="12x7x9", dtype=">u2"), DEEP)
    with pytest.raises(InputError, match="fits the dtype uint16"):
        read_image(path, shape=VOLUME.shape)
    with pytest.raises(InputError, match="needs 1000 bytes, but the file has 1512"):
        read_image(path, shape="10,10,10")
    path.write_bytes(bytes(8000))
    with pytest.raises(InputError, match=r"give their shape.*20,20,20"):
        read_image(path)


@pytest.mark.filterwarnings("error")
def test_a_raw_shape_in_the_wrong_order_is_noticed(tmp_path):
    from scipy.ndimage import gaussian_filter

    (gaussian_filter(np.random.default_rng(0).normal(size=(20, 30, 50)), 3) > 0).tofile(tmp_path / "a.raw")
    read_image(tmp_path / "a.raw", shape=(20, 30, 50))
    with pytest.warns(AccuracyWarning, match="20,30,50"):
        read_image(tmp_path / "a.raw", shape=(50, 30, 20))


def test_a_huge_image_is_refused_unread_but_can_be_cropped(tmp_path, monkeypatch):
    monkeypatch.setattr("porex_fipy.runtime.memory.available_memory", lambda: 1e6)
    with (tmp_path / "a.raw").open("wb") as file:
        file.truncate(200**3)
    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"200 × 200 × 200.*memory.*crop"):
        patch.setattr("porex_taichi.images.arrays._check_order", None)  # it would read the file
        read_image(tmp_path / "a.raw", shape=(200, 200, 200))
    assert read_image(tmp_path / "a.raw", shape=(200, 200, 200), crop=":9,:9,:9").shape == (9, 9, 9)


def test_an_archive_of_several_images_needs_a_key(tmp_path):
    np.savez(tmp_path / "a.npz", grey=VOLUME, deep=DEEP)
    assert np.array_equal(read_image(tmp_path / "a.npz", key="deep"), DEEP)
    with pytest.raises(InputError, match="grey, deep"):
        read_image(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda folder: (folder / "slice4.png").unlink(), "slice3.png to slice5.png"),
        (lambda folder: Image.fromarray(VOLUME[0]).save(folder / "preview.png"), "preview.png is not named"),
        (lambda folder: Image.fromarray(VOLUME[0, 1:]).save(folder / "slice4.png"), "slice4.png is 6 × 9"),
        (lambda folder: (folder / "slice4.png").write_bytes(b"\x89PNG"), "slice4.png: the file is cut short"),
    ],
)
def test_a_spoilt_folder_names_the_slice(tmp_path, spoil, message):
    slices(tmp_path / "a", VOLUME)
    (tmp_path / "a" / "._slice1.png").write_text("left by macOS")
    spoil(tmp_path / "a")
    with pytest.raises(InputError, match=message):
        read_image(tmp_path / "a")


@pytest.mark.parametrize("crop", ["0:5", "0:13,:,:", "5:5,:,:", "1,2,3"])
def test_a_bad_crop_is_refused(tmp_path, crop):
    np.save(tmp_path / "a.npy", VOLUME)
    with pytest.raises(InputError, match="crop"):
        read_image(tmp_path / "a.npy", crop=crop)
