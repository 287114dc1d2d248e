"""The file with the samples in a ZIP archive."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import PurePosixPath

from xkrige.errors import InputError
from xkrige.io.reading.source_file import SourceFile
from xkrige.io.reading.table import listed_names

# What comes with data: documents, pictures, the companions of GIS files, and what macOS adds.
_NOT_DATA = re.compile(
    r"(^|/)(__MACOSX/|\.|(read_?me|licen[cs]e|leia_?me|le[ae]me|citation|metadat)[^/]*$)"
    r"|\.(pdf|docx?|rtf|md|html?|xml|png|jpe?g|db|ini"
    r"|shx|prj|cpg|sbn|sbx|qix|qpj|qmd|qml|lyrx?|sld|atx|ovr)$",
    re.IGNORECASE,
)


@contextmanager
def open_member(
    archive: SourceFile, layer: str | int | None
) -> Iterator[tuple[SourceFile, str | int | None]]:
    """The one file of data or the one that ``layer`` names, and the layer still to be chosen."""
    from fsspec.implementations.zip import ZipFileSystem

    with archive.filesystem.open(archive.path, "rb") as file, closing(ZipFileSystem(file)) as files:
        # A file geodatabase is a folder, which counts as one file.
        paths = list(
            dict.fromkeys(re.sub(r"(?i)(?<=\.gdb)/.*", "", path) for path in files.find(""))
        )
        named = [path for path in paths if layer in _spellings(path)]
        candidates = _data_files(named) or named or _data_files(paths)
        if len(candidates) != 1:
            raise InputError(
                f"{archive.name} is an archive with {len(candidates)} files of data, among "
                f"{listed_names(candidates or paths)}. Choose one with layer=."
            )
        member = SourceFile(f"{archive.name}/{candidates[0]}", files, candidates[0])
        try:
            member.detect_format()
        except RuntimeError as error:  # A password, or a compression that Python lacks.
            raise InputError(f"{member.name} cannot be read ({error}). Unpack it.") from error
        yield member, None if named else layer


def _spellings(path: str) -> tuple[str, ...]:
    return path, PurePosixPath(path).name, PurePosixPath(path).stem


def _data_files(paths: list[str]) -> list[str]:
    shapefile_tables = {path[:-4] + ".dbf" for path in map(str.lower, paths) if path[-4:] == ".shp"}
    return [
        path
        for path in paths
        if not _NOT_DATA.search(path) and path.lower() not in shapefile_tables
    ]
