"""A picture gives the same array in any format and compression, or a refusal that says why not."""

import gzip
import struct
import warnings
import zipfile
from contextlib import nullcontext
from itertools import product

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from porex_fipy import AccuracyWarning, InputError
from porex_taichi import read_image
from porex_taichi.images.options import ImageOptions
from porex_taichi.images.reading import read

pytestmark = pytest.mark.filterwarnings("error::porex_fipy.AccuracyWarning")

GREYS = np.random.default_rng(2).integers(0, 256, (9, 19, 21)).astype(np.uint8)
SOLID = GREYS > 90
MASK = SOLID * np.uint8(255)
VOLUMES = {
    "bool": SOLID,
    "uint8": GREYS,
    "int8": GREYS.view(np.int8),
    "uint16": GREYS * np.uint16(201),
    "int16": GREYS * np.int16(100) - 9000,
    "uint32": GREYS * np.uint32(70_001),
    "float16": GREYS.astype(np.float16) / 7,
    "float32": GREYS.astype(np.float32) / 7 - 3,
    "float64": GREYS / 7,
}
LAYOUTS = [{}, {"byteorder": ">", "rowsperstrip": 4}, {"tile": (16, 16), "bigtiff": True}, {"metadata": None}]
BLACK, WHITE, RED, BLUE = (0, 0, 0), (255, 255, 255), (255, 0, 0), (0, 0, 255)


def assert_reads(path, expected, **options):
    found = read_image(path, **options)
    assert found.dtype.name == expected.dtype.name
    assert np.array_equal(found, expected)
    crop = (slice(-1, None), slice(2, 7), slice(1, None))[: expected.ndim]
    assert np.array_equal(read_image(path, crop=crop, **options), expected[crop])


def save_stack(path, pictures, **options):
    first, *others = pictures
    first.save(path, save_all=True, append_images=others, **options)


def save_folder(folder, pictures, suffix="png"):
    for number, picture in enumerate(pictures):
        picture.save(folder / f"s{number}.{suffix}")


def with_palette(labels, *colours):
    picture = Image.fromarray(labels.astype(np.uint8))
    picture.putpalette([part for colour in colours for part in colour])
    return picture


@pytest.mark.parametrize("compression", [None, "lzw", "zlib", "packbits", "zstd", "lzma"])
@pytest.mark.parametrize("kind", VOLUMES)
def test_a_tiff_gives_its_numbers_however_it_is_stored(tmp_path, kind, compression):
    volume = VOLUMES[kind][:2]
    for index, (layout, shown) in enumerate(product(LAYOUTS, ["minisblack", "miniswhite"])):
        path = tmp_path / f"{index}.tif"
        tifffile.imwrite(path, volume, compression=compression, photometric=shown, **layout)
        assert_reads(path, volume)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("uint16", {"compression": "lzw", "predictor": True}),
        ("float32", {"compression": "zlib", "predictor": True}),
        ("uint16", {"compression": "png"}),
        ("uint16", {"compression": "jpeg2000", "compressionargs": {"reversible": True}}),
        ("uint8", {"compression": "lzw", "ome": True, "metadata": {"axes": "ZYX"}}),
        ("uint16", {"ome": True}),
        ("uint16", {"imagej": True, "truncate": True}),  # as ImageJ saves more than 4 GB
        ("float32", {"imagej": True, "compression": "zlib", "metadata": {"axes": "ZYX"}}),
        ("uint8", {"volumetric": True, "tile": (16, 16, 16), "compression": "zlib"}),
        ("uint8", {"colormap": np.tile(np.arange(255, -1, -1, dtype=np.uint16) * 257, (3, 1))}),
        ("uint8", {"imagej": True, "colormap": np.arange(768, dtype=np.uint16).reshape(3, 256) * 80}),
    ],
)
def test_other_kinds_of_tiff(tmp_path, kind, options):
    tifffile.imwrite(tmp_path / "a.tif", VOLUMES[kind], **options)
    assert_reads(tmp_path / "a.tif", VOLUMES[kind])


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw", "packbits", "tiff_ccitt", "group3", "group4"])
def test_one_bit_stacks_from_libtiff(tmp_path, compression):
    save_stack(tmp_path / "a.tif", map(Image.fromarray, SOLID), compression=compression)
    assert_reads(tmp_path / "a.tif", SOLID)


@pytest.mark.parametrize("bits", [2, 4])
def test_samples_of_less_than_a_byte(tmp_path, bits):
    labels = GREYS[0, :, :20] % 2**bits
    packed = np.packbits(np.unpackbits(labels[..., None], axis=-1)[..., -bits:].reshape(len(labels), -1), 1)
    tifffile.imwrite(tmp_path / "a.tif", packed, metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        tiff.pages[0].tags["BitsPerSample"].overwrite(bits)
        tiff.pages[0].tags["ImageWidth"].overwrite(20)
    assert_reads(tmp_path / "a.tif", labels)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize("shape", [(1, 19, 21), (3, 19, 21), (4, 19, 21), (9, 1, 21), (9, 19, 1), (19, 21)])
def test_a_thin_array_keeps_its_axes(tmp_path, shape, compression):
    volume = np.resize(GREYS, shape)
    tifffile.imwrite(tmp_path / "a.tif", volume, compression=compression)
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        as_colours = tiff.pages[0].samplesperpixel > 1
    with pytest.warns(AccuracyWarning, match="channels") if as_colours else nullcontext():
        assert np.array_equal(read_image(tmp_path / "a.tif"), volume)


@pytest.mark.parametrize("kind", ["uint8", "uint16"])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_grey_in_several_channels(tmp_path, kind, channels):
    volume = VOLUMES[kind]
    alpha = [np.full_like(volume, np.iinfo(kind).max)] * (channels in (2, 4))
    spread = np.stack([volume] * (channels - len(alpha)) + alpha, -1)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(spread[0].squeeze()))
    assert_reads(tmp_path / "a.png", volume[0])
    options = {
        "photometric": "rgb" if channels > 2 else "minisblack",
        "extrasamples": [2] * len(alpha) or None,
    }
    for planar, compression in product(["contig", "separate"] if channels > 1 else [None], [None, "lzw"]):
        values = np.moveaxis(spread, -1, 1) if planar == "separate" else spread
        tifffile.imwrite(tmp_path / "a.tif", values, planarconfig=planar, compression=compression, **options)
        assert_reads(tmp_path / "a.tif", volume)


@pytest.mark.parametrize(
    ("suffix", "kind"),
    [
        *product(["png", "bmp", "tif"], ["bool", "uint8"]),
        ("pbm", "bool"),
        ("pgm", "uint8"),
        ("png", "uint16"),
    ],
)
def test_a_folder_in_any_format(tmp_path, suffix, kind):
    save_folder(tmp_path, map(Image.fromarray, VOLUMES[kind]), suffix)
    assert_reads(tmp_path, VOLUMES[kind])


@pytest.mark.parametrize("suffix", ["png", "bmp", "tif", "stack"])
@pytest.mark.parametrize("odd", [0, 4, 8])
@pytest.mark.parametrize("odd_mode", ["P", "L", "RGB"])
def test_slices_with_other_palettes_are_read_as_they_look(tmp_path, suffix, odd, odd_mode):
    pictures = [with_palette(layer, BLACK, WHITE) for layer in SOLID]
    pictures[odd] = with_palette(~SOLID[odd], WHITE, BLACK).convert(odd_mode)
    if suffix == "stack":
        save_stack(tmp_path / "a.tif", pictures)
    else:
        save_folder(tmp_path, pictures, suffix)
    assert_reads(tmp_path / "a.tif" if suffix == "stack" else tmp_path, MASK)


def test_one_palette_keeps_its_labels_whatever_its_unused_entries(tmp_path):
    unused = [[], [WHITE], [BLACK, WHITE]] * 3
    save_folder(tmp_path, [with_palette(s, RED, BLUE, *more) for s, more in zip(SOLID, unused, strict=True)])
    assert_reads(tmp_path, SOLID.astype(np.uint8))
    with_palette(~SOLID[5], BLUE, RED).save(tmp_path / "s5.png")
    with pytest.raises(InputError, match="different palettes"):
        read_image(tmp_path)


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_a_palette_that_starts_with_white_is_pointed_out(tmp_path, suffix):
    with_palette(SOLID[0], WHITE, BLACK).save(tmp_path / f"a.{suffix}")
    with pytest.warns(AccuracyWarning, match="label 0 in the grey 255"):
        assert np.array_equal(read_image(tmp_path / f"a.{suffix}"), SOLID[0])


@pytest.mark.parametrize(
    ("odd", "options", "message"),
    [
        (GREYS[3], {"photometric": "miniswhite"}, "white as 0"),
        (VOLUMES["uint16"][3], {}, "uint16"),
        (GREYS[3], {"extratags": [(274, "H", 1, 3)]}, "orientation 3"),
    ],
)
def test_an_unlike_page_is_refused_even_outside_the_crop(tmp_path, odd, options, message):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for number, layer in enumerate(GREYS):
            tiff.write(odd if number == 3 else layer, metadata=None, **(options if number == 3 else {}))
    with pytest.raises(InputError, match=f"page 3 is .*{message}"):
        read_image(tmp_path / "a.tif", crop=":2,:,:")


def test_pages_of_mixed_compression_keep_their_order(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for number, layer in enumerate(GREYS):
            tiff.write(layer, metadata=None, compression="lzw" if number in (2, 5) else None)
    assert_reads(tmp_path / "a.tif", GREYS)


@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize("name", ["a.ome.tif", "a.tif"])
def test_several_series_are_a_question_that_key_answers(tmp_path, name, compression):
    path = tmp_path / name
    with tifffile.TiffWriter(path) as tiff:
        for title, volume in [("Dry", GREYS), ("Wet", MASK)]:
            tiff.write(
                volume, compression=compression, metadata={"axes": "ZYX", "Name": title, "name": title}
            )
    with pytest.raises(InputError, match=r"(?s)2 series.*key.*0  9 × 19 × 21.*Dry.*1  9 × 19 × 21.*Wet"):
        read_image(path)
    assert_reads(path, GREYS, key="0")
    assert_reads(path, MASK, key=1)
    assert_reads(path, MASK, key="wet")
    assert_reads(path, np.concatenate([GREYS, MASK]), key="all")
    with pytest.raises(InputError, match='series "2"'):
        read_image(path, key=2)


@pytest.mark.parametrize("metadata", [None, {}])
@pytest.mark.parametrize("extra", ["thumbnail first", "thumbnail last", "pyramid"])
def test_thumbnails_and_pyramids_are_left_out(tmp_path, extra, metadata):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        if extra == "thumbnail first":
            tiff.write(GREYS[0, :5, :5], subfiletype=1, metadata=metadata)
        tiff.write(GREYS, subifds=int(extra == "pyramid"), metadata=metadata)
        if extra != "thumbnail first":
            small = GREYS[:, ::2, ::2] if extra == "pyramid" else GREYS[0, :5, :5]
            tiff.write(small, subfiletype=1, metadata=metadata)
    assert_reads(tmp_path / "a.tif", GREYS)


def test_channels_and_times_are_not_silently_slices(tmp_path):
    path = tmp_path / "a.tif"
    for axes in ("ZCYX", "TZYX"):
        tifffile.imwrite(path, np.stack([GREYS[:2]] * 2), imagej=True, metadata={"axes": axes})
        with pytest.raises(InputError, match=f"{axes}.*one channel and one time"):
            read_image(path)
    tifffile.imwrite(path, GREYS[:2], imagej=True, metadata={"axes": "CYX", "mode": "composite"})
    with pytest.raises(InputError, match="one channel"):
        read_image(path)
    for axes, word in [("CYX", "channels"), ("TYX", "times")]:
        tifffile.imwrite(path, GREYS[:2], imagej=True, metadata={"axes": axes})
        with pytest.warns(AccuracyWarning, match=f"2 layers {word}"):
            assert_reads(path, GREYS[:2])
    with pytest.raises(AccuracyWarning):  # as this module asks
        read_image(path)
    tifffile.imwrite(path, GREYS[..., :2], photometric="minisblack", planarconfig="contig")
    with pytest.raises(InputError, match="several channels"):
        read_image(path)


def test_a_transparent_surround_is_not_taken_for_pore(tmp_path):
    alpha = np.full_like(MASK[0], 255)
    alpha[:3] = 0
    Image.fromarray(np.dstack([MASK[0], alpha])).save(tmp_path / "a.png")
    with pytest.raises(InputError, match="transparency"):
        read_image(tmp_path / "a.png")
    Image.fromarray(np.dstack([MASK[0], MASK[0]])).save(tmp_path / "a.png")  # only the pores are clear
    assert_reads(tmp_path / "a.png", MASK[0])


@pytest.mark.parametrize(
    ("suffix", "options"), [("png", {}), ("tif", {}), ("tif", {"compression": "tiff_lzw"})]
)
def test_an_orientation_tag_turns_nothing_and_is_pointed_out(tmp_path, suffix, options):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(GREYS[0]).save(tmp_path / f"a.{suffix}", exif=exif, **options)
    with pytest.warns(AccuracyWarning, match="orientation tag 6"):
        assert_reads(tmp_path / f"a.{suffix}", GREYS[0])


@pytest.mark.parametrize("form", ["jpg", "jpeg", "jpeg2000"])
def test_one_label_of_a_lossy_picture_gets_a_warning_and_a_range_none(tmp_path, form):
    path = tmp_path / ("a.jpg" if form == "jpg" else "a.tif")
    if form == "jpg":
        Image.fromarray(MASK[0]).save(path, quality=90)
    else:
        tifffile.imwrite(
            path, MASK[0], compression=form, compressionargs={"level": 90 if form == "jpeg" else 30}
        )
    with pytest.warns(AccuracyWarning, match="compressed as JPEG"):
        read(path, ImageOptions(pore=0))
    assert np.array_equal(read(path, ImageOptions(pore="128:")) > 127, SOLID[0])


@pytest.mark.parametrize(
    "names",
    [
        ["z0.5", "z0.75", "z1.0", "z1.25"],
        ["z0.33", "z0.67", "z1.0", "z1.33"],
        ["v1.8", "v1.9", "v1.10", "v1.11"],
        ["at235958_8", "at235959_9", "at000003_10", "at000004_11"],
    ],
)
def test_slices_follow_the_number_that_runs_evenly(tmp_path, names):
    for name, layer in zip(names, GREYS, strict=False):
        Image.fromarray(layer).save(tmp_path / f"{name}.png")
    assert_reads(tmp_path, GREYS[:4])


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["z1_c1", "z1_c2", "z2_c1", "z2_c2"], "z1_c1.png to z1_c2.png"),
        (["s1_at10", "s2_at13", "s4_at27", "s5_at29"], "s2_at13.png to s4_at27.png"),
        (["z0.5", "z1.0", "z2.0", "z2.5"], "z1.0.png to z2.0.png"),
        (["s1", "s01", "s2"], "s01.png to s1.png"),
    ],
)
def test_gaps_and_repeats_are_found_among_other_numbers(tmp_path, names, message):
    for name in names:
        Image.fromarray(GREYS[0]).save(tmp_path / f"{name}.png")
    with pytest.raises(InputError, match=message):
        read_image(tmp_path)


def test_every_other_slice_gets_a_warning(tmp_path):
    for number in (0, 2, 4):
        Image.fromarray(GREYS[number]).save(tmp_path / f"{number}.png")
    with pytest.warns(AccuracyWarning, match="steps of 2"):
        assert_reads(tmp_path, GREYS[:5:2])


def retagged(path, **tags):
    tifffile.imwrite(path, GREYS[0], metadata=None, compression="zlib")
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for name, value in tags.items():
            tiff.pages[0].tags[name].overwrite(value)


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("slice0.png", imagecodecs.png_encode(GREYS[0]))


SOUND = {
    "a.mhd": (lambda path: path.write_text("ObjectType = Image\nNDims = 3\n"), "MetaImage"),
    "a.nrrd": (lambda path: path.write_bytes(b"NRRD0004\n\n" + GREYS.tobytes()), "NRRD"),
    "nrrd.tif": (lambda path: path.write_bytes(b"NRRD0004\n\n" + GREYS.tobytes()), "NRRD"),
    "a.am": (lambda path: path.write_text("# AmiraMesh BINARY-LITTLE-ENDIAN 2.1\n"), "Amira"),
    "a.h5": (lambda path: path.write_bytes(b"\x89HDF\r\n\x1a\n"), "HDF5"),
    "a.mat": (lambda path: path.write_text("MATLAB 5.0 MAT-file"), "MATLAB"),
    "a.vti": (lambda path: path.write_text('<?xml version="1.0"?><VTKFile type="ImageData"/>'), "VTK"),
    "a.raw.gz": (lambda path: path.write_bytes(gzip.compress(GREYS.tobytes())), "gzip"),
    "a.zip": (zipped, "ZIP"),
    "a.gif": (lambda path: save_stack(path, map(Image.fromarray, GREYS)), "GIF"),
    "animated.png": (lambda path: save_stack(path, map(Image.fromarray, GREYS)), "animations"),
    "cmyk.tif": (lambda path: Image.fromarray(GREYS[0]).convert("CMYK").save(path), "CMYK"),
    "cmyk.jpg": (lambda path: Image.fromarray(GREYS[0]).convert("CMYK").save(path), "CMYK"),
    "jbig.tif": (lambda path: retagged(path, Compression=34661), "compression JBIG"),
    "objects.npy": (lambda path: np.save(path, GREYS.astype(object)), "Python objects"),
}


@pytest.mark.parametrize("shape", [None, GREYS.shape])
@pytest.mark.parametrize("name", SOUND)
def test_a_sound_file_is_unsupported_and_not_damaged(tmp_path, name, shape):
    write, feature = SOUND[name]
    write(tmp_path / name)
    with pytest.raises(InputError, match=f"{feature}.* not supported") as refusal:
        read_image(tmp_path / name, shape=shape)
    assert not any(word in str(refusal.value).replace(str(tmp_path), "") for word in ("damaged", "cut short"))


def test_a_raw_file_with_a_header_is_told_so(tmp_path):
    (tmp_path / "a.raw").write_bytes(struct.pack("3i", *GREYS.shape) + GREYS.tobytes())
    with pytest.raises(InputError, match="header are not supported"):
        read_image(tmp_path / "a.raw", shape=GREYS.shape)


@pytest.mark.parametrize("suffix", ["png", "bmp", "jpg", "pgm", "tif"])
def test_a_truncated_picture_is_cut_short(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    Image.fromarray(np.tile(GREYS[0], (4, 4))).save(path)
    path.write_bytes(path.read_bytes()[: int(0.7 * path.stat().st_size)])
    with pytest.raises(InputError, match="cut short"):
        read_image(path)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["a.png", "stack.tif", "three.tif", "a.npz"])
def test_too_large_an_image_is_refused_before_it_is_decoded(tmp_path, monkeypatch, name):
    volume = np.zeros((9, 300, 300), np.uint8)
    Image.fromarray(volume[0]).save(tmp_path / "a.png")
    tifffile.imwrite(tmp_path / "stack.tif", volume, compression="zlib")
    tifffile.imwrite(tmp_path / "three.tif", volume[:3], compression="zlib")
    np.savez_compressed(tmp_path / "a.npz", volume)
    monkeypatch.setattr("porex_fipy.runtime.memory.available_memory", lambda: 1e6)
    for decoder in ("tifffile.TiffPage.asarray", "PIL.ImageFile.ImageFile.load", "numpy.load"):
        monkeypatch.setattr(decoder, None)
    warnings.filterwarnings("ignore", ".*3 layers channels")
    with pytest.raises(InputError, match="GB of memory"):
        read_image(tmp_path / name)


@pytest.mark.parametrize("suffix", ["png", "bmp", "tif"])
def test_two_labels_in_a_byte_each(tmp_path, suffix):
    with_palette(SOLID[0], BLACK, WHITE).save(tmp_path / f"a.{suffix}")
    assert_reads(tmp_path / f"a.{suffix}", SOLID[0].astype(np.uint8))


def test_slices_that_each_list_their_own_greys(tmp_path):
    for number, layer in enumerate(GREYS):
        greys, labels = np.unique(layer, return_inverse=True)
        with_palette(labels, *[(grey,) * 3 for grey in greys]).save(tmp_path / f"s{number}.png")
    assert_reads(tmp_path, GREYS)
    with pytest.warns(AccuracyWarning, match="pore counts labels, not greys"):
        read_image(tmp_path / "s0.png")


@pytest.mark.parametrize("small", [[3], [6, 7, 8, 9, 10, 11]])
def test_smaller_pages_that_are_not_marked_as_copies_are_another_series(tmp_path, small):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for number in range(12):
            tiff.write(GREYS[0, :8, :8] if number in small else GREYS[0, :16, :16], metadata=None)
    with pytest.raises(InputError, match=r"(?s)2 series.*8 × 8"):
        read_image(tmp_path / "a.tif")


@pytest.mark.parametrize("note", ["ImageJ=1.54\nimages=9\nslices=9\n", '{"shape": [9, 19, 21]}'])
def test_slices_may_keep_the_description_of_their_stack(tmp_path, note):
    for number, layer in enumerate(GREYS):
        tifffile.imwrite(tmp_path / f"s{number}.tif", layer, description=note, metadata=None)
    assert_reads(tmp_path, GREYS)
    for options in ({}, {"imagej": True, "truncate": True}):
        tifffile.imwrite(tmp_path / "s4.tif", GREYS, **options)
        with pytest.raises(InputError, match=r"s4\.tif: this is a stack"):
            read_image(tmp_path)


def test_pages_that_the_description_leaves_out_are_not_lost_in_silence(tmp_path):
    path = tmp_path / "a.tif"
    save_stack(path, map(Image.fromarray, GREYS), description='{"shape": [9, 38, 42]}')  # since made smaller
    assert_reads(path, GREYS)
    tifffile.imwrite(path, GREYS[:8])
    tifffile.imwrite(path, GREYS[8], append=True, metadata=None)
    assert_reads(path, GREYS)
    tifffile.imwrite(path, GREYS[:8], imagej=True)
    tifffile.imwrite(path, GREYS[8], append="force", metadata=None)
    with pytest.warns(AccuracyWarning, match="leaves out 1 of its 9 pages"):
        assert_reads(path, GREYS[:8])


@pytest.mark.parametrize("cuts", [[7], [2, 4, 6, 8]])
def test_a_stack_appended_in_chunks_is_one_but_two_samples_are_two(tmp_path, cuts):
    z, y, x = np.indices(GREYS.shape)
    slanted = ((x + y + z) % 12 < 6).astype(np.uint8)
    for chunk in np.split(slanted, cuts):
        tifffile.imwrite(tmp_path / "one.tif", chunk, append=True)
    with pytest.warns(AccuracyWarning, match="joins into one image"):
        assert_reads(tmp_path / "one.tif", slanted)
    for sample in (slanted, slanted[::-1] ^ 1):
        tifffile.imwrite(tmp_path / "two.tif", sample, append=True)
    with pytest.raises(InputError, match="2 series"):
        read_image(tmp_path / "two.tif")
