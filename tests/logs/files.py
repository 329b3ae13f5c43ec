"""Files of each format, made in memory."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from datetime import date

import pandas as pd
import pyarrow as pa
import xlwt


def zipped(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(data):
    file, member = io.BytesIO(), tarfile.TarInfo("log.csv")
    member.size = len(data)
    with tarfile.open(fileobj=file, mode="w:gz") as tape:
        tape.addfile(member, io.BytesIO(data))
    return file.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": lambda data: zipped({"a/log.csv": data, "__MACOSX/a/._log.csv": "x"}),
    "tar": tarred,
}


def workbook(sheets, kind="xlsx"):
    file = io.BytesIO()
    if kind == "xls":
        book, day = xlwt.Workbook(), xlwt.easyxf(num_format_str="dd/mm/yyyy hh:mm")
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for i, row in enumerate(rows):
                for j, cell in enumerate(row):
                    sheet.write(i, j, cell, day if isinstance(cell, date) else xlwt.XFStyle())
        book.save(file)
    else:
        with pd.ExcelWriter(file, engine={"xlsx": "openpyxl", "ods": "odf"}[kind]) as writer:
            for name, rows in sheets.items():
                pd.DataFrame([dict(enumerate(row)) for row in rows]).to_excel(
                    writer, sheet_name=name, header=False, index=False
                )
    return io.BytesIO(file.getvalue())


def edited(file, name, old, new):
    """A zip file with one change to a member. With `old` None, all of it is replaced."""
    with zipfile.ZipFile(file) as archive:
        files = {member: archive.read(member) for member in archive.namelist()}
    old = old or files[name]
    assert old in files[name]
    return io.BytesIO(zipped(files | {name: files[name].replace(old, new)}))
