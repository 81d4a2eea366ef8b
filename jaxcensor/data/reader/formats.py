"""A file's format, from its first bytes: one that is read, or one that is named with the way to convert it."""

from __future__ import annotations

import re

from jaxcensor.errors import DataError

_SAS = rb"\x00{12}\xc2\xea\x81%b\xb3\x14\x11\xcf\xbd\x92\x08\x00"
_READ = {
    "xlsx": rb"PK\x03\x04",
    "Parquet": rb"PAR1",
    "gzip": rb"\x1f\x8b",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00",
    "SAS": _SAS % rb"\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIBRARY HEADER",
}

_EXPORT = "Export the table as CSV."
_UNPACK = "Unpack it, and give the table inside."
_RESAVE = "Save it as xlsx or CSV."
_LOAD = "Load it with {}, and give jc.read a data frame or a dict of its columns."
_FROM_R = "In R, {}, and save the table with write.csv."
# Signature -> what the file is, and what to do.
_OTHERS = {
    rb"\$FL[23]@\(#\)": ("an SPSS file", "Save it from SPSS as CSV or Stata, or give jc.read pandas.read_spss(path)."),
    rb".{40}ASCII SPSS PORT FILE": ("an SPSS portable file", "Save it from SPSS as CSV or Stata."),
    rb"RD[ABX][23]\r?\n": ("an RData file", _FROM_R.format("load it")),
    rb"X\n\x00{3}[\x02\x03]|A\n[23]\n\d{6}\n(?:131840|197888)\n": ("an R rds file", _FROM_R.format("use readRDS")),
    _SAS % rb"\x63": ("a SAS catalogue, which holds formats", "Give the .sas7bdat file."),
    rb"HEADER RECORD\*{7}LIBV[89]": ("a SAS transport file of version 8", "Save it as version 5, sas7bdat or CSV."),
    rb"\*\*COMPRESSED\*\*": ("a SAS CPORT file", "Restore it with PROC CIMPORT, and give the .sas7bdat file."),
    rb"\xd0\xcf\x11\xe0": ("an old .xls, a locked workbook or another Office file", _RESAVE),
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB MAT file", "In MATLAB, save the table as CSV with writetable."),
    rb"\x89HDF\r\n": ("an HDF5 file", _LOAD.format("pandas.read_hdf or h5py")),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _LOAD.format("xarray")),
    rb"ARROW1\x00|FEA1\x00": ("a Feather (Arrow) file", _LOAD.format("pandas.read_feather")),
    rb"\x93NUMPY": ("a NumPy array", _LOAD.format("numpy.load")),
    rb"\x80[\x02\x03][\]}(c]|\x80[\x04\x05]\x95": (
        "a Python pickle",
        _LOAD.format("pandas.read_pickle if you trust it"),
    ),
    rb"SQLite format 3\x00": ("an SQLite database", "Export the table as CSV, or give jc.read pandas.read_sql(...)."),
    rb".{8}DUCK.\x00{7}": ("a DuckDB database", _EXPORT),
    rb"\x00\x01\x00\x00Standard (?:Jet|ACE) DB": ("an Access database", _EXPORT),
    rb"%PDF-\d": ("a PDF document", "Copy the table into a spreadsheet, and save it as xlsx or CSV."),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": ("a picture", "Type the table into a CSV file."),
    rb"BZh[1-9]1AY&SY": ("a bzip2 archive, or R's data packed as one", _UNPACK),
    rb"\xfd7zXZ\x00": ("an xz archive, or R's data packed as one", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard archive", _UNPACK),
    rb"7z\xbc\xaf\x27\x1c": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a\x07": ("a RAR archive", _UNPACK),
    rb".{257}ustar(?:\x00|  \x00)": ("a tar archive", _UNPACK),
}
# The same for zip files, by the name of a part.
_ZIPPED = {
    r"content\.xml": ("an OpenDocument file", _RESAVE),
    r"xl/workbook\.bin": ("a binary .xlsb workbook", _RESAVE),
    r"Index/.*\.iwa": ("a Numbers file", _EXPORT),
    r"(?:word|ppt)/.*\.xml": ("a Word or PowerPoint document", "Copy the table into a spreadsheet, and save that."),
    r".*\.npy": ("a NumPy .npz archive", _LOAD.format("numpy.load")),
}


def format_of(name: str, content: bytes | str) -> str:
    """A key of `_READ`, or "text". A format that is known but not read is refused."""
    if isinstance(content, str):
        return "text"
    for signature, about in _OTHERS.items():
        if re.match(signature, content, re.DOTALL):
            raise _refusal(name, *about)
    return next((kind for kind, signature in _READ.items() if re.match(signature, content)), "text")


def other_zip(name: str, parts: list[str]) -> DataError:
    """The refusal of a zip file that is no xlsx workbook."""
    known = (about for pattern, about in _ZIPPED.items() if any(re.fullmatch(pattern, part) for part in parts))
    return _refusal(name, *next(known, ("a zip archive", _UNPACK)))


def _refusal(name: str, what: str, way: str) -> DataError:
    return DataError(f"{name}: this is {what}, and cannot be read as it is. {way}")
