"""The container: JSON with references to .npy members, written atomically and read warily."""

import json
import os
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

FORMAT, VERSION = "cpfactor_sm.results", 1
_DOCUMENT = "results.json"


def write(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    """Write nested dicts, lists and arrays. The target changes only once all is on disk."""
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {target}: its folder does not exist.")
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            with zipfile.ZipFile(file, "w") as archive:

                def store(value: Any) -> Any:
                    if isinstance(value, np.generic):
                        return value.item()
                    name = f"{len(archive.namelist())}.npy"
                    with archive.open(name, "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)
                    return {"__array__": name}

                text = json.dumps({"format": FORMAT, "version": VERSION, **content}, default=store)
                archive.writestr(_DOCUMENT, text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read what `write` wrote."""
    foreign = ValueError(f"{path} is not a saved cpfactor_sm result. Use a file from save().")
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise foreign if file.tell() == 2 else damaged(path)
        try:
            with zipfile.ZipFile(file) as archive:
                # `write` never compresses, so a true file cannot unpack to more than its size.
                packed = any(info.compress_type for info in archive.infolist())
                head = None
                if not packed and _DOCUMENT in archive.namelist():
                    head = json.loads(text := archive.read(_DOCUMENT))
                ours = isinstance(head, dict) and head.get("format") == FORMAT
                version = int(head["version"]) if ours and head else 0
                if 1 <= version <= VERSION:
                    return json.loads(text, object_hook=lambda item: _member(archive, item))
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, KeyError, ValueError) as error:
            raise damaged(path) from error
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than the {VERSION} that this release "
            "reads. Upgrade cpfactor_sm."
        )
    raise foreign


def damaged(path: str | os.PathLike[str]) -> ValueError:
    """The error for a file that is ours but unreadable."""
    return ValueError(f"{path} is cut off or damaged. Copy it again, or save the results anew.")


def _member(archive: zipfile.ZipFile, item: dict[str, Any]) -> Any:
    if "__array__" not in item:
        return item
    with archive.open(item["__array__"]) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        member.read()  # reaching the end verifies the checksum
    return array
