"""Formats of transforms that are known but not read, and what to export instead."""

import re

_AS_TEXT = "as text, with one row of the matrix a line"

# By the bytes that a file begins with.
_BINARY = {
    rb"\x89HDF|MATLAB 7\.3": (
        "an HDF5 file. From ITK or 3D Slicer, save the transform as .tfm. From MATLAB, use "
        "writematrix(tform.A, 'matrix.csv')"
    ),
    rb"MATLAB \d": "a MATLAB workspace. Use writematrix(tform.A, 'matrix.csv')",
    rb"(?s)PK\x03\x04.{26}[^\0]{1,200}?\.npy": "an .npz archive. Save one array with numpy.save",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "a workbook or an archive. Save the matrix's cells as CSV",
    rb"\x80[\x02-\x05]": "a Python pickle, which can run code. Save the matrix with numpy.save",
    rb"\x1f\x8b|NRRD|(?s:.{344})n\+1": (
        "a compressed file or a displacement field. Give a field's positions to CoordinateMap, "
        f"or save a matrix {_AS_TEXT}"
    ),
    rb"II[*+]\0|MM\0[*+]|\x89PNG|\xff\xd8\xff": "an image, not plain text. Choose a matrix file",
}
# By what the text holds.
_TEXT = {
    r"\(TransformParameters |\(Transform \"": (
        'an elastix parameter file. Add (ITKTransformOutputFileNameExtension "tfm") to the '
        "registration's parameters, and read the .tfm file that elastix then writes"
    ),
    r"MultiStackReg Transformation File|Refined source landmarks": (
        "a file of landmarks from MultiStackReg or TurboReg. Register with pystackreg, and save "
        "what register_stack returns with numpy.save; or use Stabilise"
    ),
    r"<SpimData": (
        "a BigDataViewer data set. Multiply the view's <affine> entries, and write the twelve "
        "numbers as three lines of four, with x first"
    ),
    r"<i?ict_transform": (
        "a transform from TrakEM2 or Register Virtual Stack Slices. Write an AffineModel2D's data "
        "a b c d e f as the two lines a c e and b d f, with x first"
    ),
    r"opencv-matrix|<opencv_storage": (
        "an OpenCV FileStorage file. Read it with cv2.FileStorage, and save the matrix with "
        "numpy.savetxt"
    ),
    r"(?m)^Intervals=|X Trans -": (
        "an elastic transform from bUnwarpJ, which has no matrix. Convert it to raw, and give "
        "those positions to CoordinateMap"
    ),
    r'(?m)^"Pt-\d+"': (
        "a file of BigWarp's landmarks. Choose a linear model there, print its affine matrix, and "
        f"save that {_AS_TEXT}"
    ),
    r"MNI Transform File|(?m:^nxforms)": (
        "an MNI or FreeSurfer transform, between scanner coordinates. Convert it to ITK's .tfm, "
        "as with lta_convert --outitk"
    ),
    r"Columns? \d+ through \d+": (
        "MATLAB's display, broken into blocks of columns. Use writematrix(tform.A, 'matrix.csv')"
    ),
    r'(?s)"version".*"denoiser"': "a recipe. Open it with Load recipe, or with Recipe.load",
}


def refuse_known_format(raw: bytes, text: str) -> None:
    """Raise ValueError if a file, given as bytes and as text, is in a format that is not read."""
    known = [what for start, what in _BINARY.items() if re.match(start, raw)]
    known += [what for sign, what in _TEXT.items() if re.search(sign, text)]
    if known:
        raise ValueError(f"It is {known[0]}.")
