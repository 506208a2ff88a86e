"""Getting a run's result files into `--out` all together, and touching no file that catcube did not write."""

import hashlib
import os
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from catcube.data.staging import locked
from catcube.data.storage import Folder, StoreError
from catcube.engine.errors import InputError

_MANIFEST, _PREVIOUS, _LAST, _STUDY = ".catcube-files.json", ".previous", "run.json", "fitted.toml"
_PART = r"[\w%][\w%.-]*"
_RESULT = re.compile(
    rf"report\.html|results\.xlsx|fitted\.toml|(run|programme)\.json|[a-z_]+\.csv|diagnostics/{_PART}\.(csv|toml)"
    rf"|sweeps/{_PART}\.(csv|zarr(/(?!\.\.?(/|$))[^/]+)*)",
    re.A,
)
_CURE = "Move it, or choose another --out."


def _digest(folder: Folder, name: str) -> str | None:
    if not folder.is_local:
        return None if (raw := folder.read(name)) is None else hashlib.sha256(raw.data).hexdigest()
    with suppress(OSError):
        if os.path.isfile(path := f"{folder.url}/{name}") and not (os.path.islink(path) or folder.link_before(name)):
            with open(path, "rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


@dataclass(frozen=True)
class Written:
    """The files in a folder that its manifest lists, and that are still as catcube wrote them."""

    folder: Folder
    digests: dict[str, str]
    inputs: str | None

    @classmethod
    def of(cls, folder: Folder, listed_in: Folder | None = None) -> Self:
        manifest = (listed_in or folder).read_json(_MANIFEST)
        manifest = manifest if isinstance(manifest, dict) and isinstance(manifest.get("files"), list) else {"files": []}
        names = [name for name in manifest["files"] if isinstance(name, str) and _RESULT.fullmatch(name)]
        known = manifest.get("digests")
        if not isinstance(known, dict):  # The first manifests had names only, and one for a whole zarr store.
            names += [file for name in names if name.endswith(".zarr") for file in folder.files(name)]
            known = None
        found = {name: _digest(folder, name) for name in names}
        own = {name: one for name, one in found.items() if one and (known is None or one in str(known.get(name)))}
        return cls(folder, own, manifest.get("inputs"))

    def previous(self) -> "Written":
        folder, manifest = self.folder / _PREVIOUS, self.folder.read_json(_MANIFEST)
        # Beside a manifest with names only, the earlier results have none of their own.
        unlisted = isinstance(manifest, dict) and "digests" not in manifest and _LAST in folder.names()
        return Written.of(folder, self.folder if unlisted else None)

    def record(self, digests: dict[str, str], inputs: str | None = None) -> None:
        self.folder.write_json(_MANIFEST, {"files": sorted(digests), "digests": digests, "inputs": inputs})

    def refuse_others(self, names: Collection[str]) -> None:
        """Raises if writing these would replace someone else's file, or pass through a link."""
        folder = self.folder
        present = set() if folder.is_local else {*folder.names(), *folder.files("diagnostics"), *folder.files("sweeps")}
        for name in names:
            if link := folder.link_before(name):
                raise InputError(f"{link} is a link, and catcube writes nothing through one. {_CURE}")
            path = Path(folder.url, name)
            taken = [one for one in path.parents[: name.count("/") + 1] if folder.is_local and one.is_file()]
            if name not in self.digests and (taken or (os.path.lexists(path) if folder.is_local else name in present)):
                raise InputError(
                    f"{taken[0] if taken else f'{folder.url}/{name}'} would be replaced, but catcube did not write it, "
                    f"or it has been changed since. {_CURE}"
                )


def _inputs_among(out: Folder, names: Iterable[str], inputs: Iterable[Path]) -> set[str]:
    real = set(map(os.path.realpath, inputs)) if out.is_local else set()
    return {name for name in names if real and os.path.realpath(f"{out.url}/{name}") in real}


def _plan(out: Folder, names: Collection[str], inputs: list[Path]) -> tuple[Written, set[str]]:
    """What catcube wrote there, and the files that this run reads. Raises if `names` cannot all be written."""
    written = Written.of(out)
    read = _inputs_among(out, {*names, *written.digests}, inputs)
    for name in sorted(read.intersection(names) - {_STUDY}):
        raise InputError(f"a result would replace the input file {out.url}/{name}. Choose another --out.")
    written.refuse_others([name for name in names if name not in read])
    if out.is_local and written.digests:
        written.previous().refuse_others(written.digests)
    return written, read


def check_out(out: Folder, names: Collection[str], inputs: list[Path]) -> None:
    """Before any work. `names` are the files that the run is expected to write."""
    with locked(out.url):
        _plan(out, names, inputs)
        if not out.is_local:  # This shows whether it is writable.
            out.write_json(_MANIFEST, out.read_json(_MANIFEST) or {})


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _tidy(folder: Folder, names: Iterable[str]) -> None:
    """Removes the folders that these files have left empty."""
    for parent in sorted({str(one) for name in names for one in Path(name).parents[:-1]}, key=len, reverse=True):
        with suppress(OSError):
            Path(folder.url, parent).rmdir()


def _withdraw(written: Written, names: list[str], previous: Written | None, inputs: list[Path]) -> None:
    out = written.folder
    if previous is None:
        out.remove(*names[:1])
        out.remove(*names[1:])
    elif names:
        stale = previous.digests.keys() - _inputs_among(previous.folder, previous.digests, inputs)
        previous.folder.remove(*stale)
        _tidy(previous.folder, stale)
        previous.record(previous.digests | {name: written.digests[name] for name in names})
        for name in names:
            _move(Path(out.url, name), Path(previous.folder.url, name))
        _tidy(out, names)


def publish(staged: Path, out: Folder, fingerprint: str, inputs: list[Path]) -> None:
    """Takes all the old results away before it puts in any new one, and `run.json` last.

    Files that another command made from the same inputs stay. On a disk, the old ones move to `.previous`.
    """
    source = Folder(str(staged))
    with locked(out.url):
        written, read = _plan(out, files := source.files(), inputs)
        previous = written.previous() if out.is_local else None
        # A fitted study that is being run stays as it is.
        names = sorted(files.keys() - read, key=lambda name: (name == _LAST, name))
        new, stores = (
            {name: _digest(source, name) or "" for name in names},
            {name.partition(".zarr/")[0] for name in names},
        )
        kept = {
            name: digest
            for name, digest in written.digests.items()
            if name in read or (written.inputs == fingerprint and name.partition(".zarr/")[0] not in stores)
        }
        # Both digests, in case the run is cut off between the old files and the new.
        written.record(written.digests | {name: f"{written.digests.get(name, '')} {one}" for name, one in new.items()})
        try:
            _withdraw(written, sorted(written.digests.keys() - kept, key=lambda name: name != _LAST), previous, inputs)
            for name in names:
                _move(staged / name, Path(out.url, name)) if out.is_local else out.write(
                    name, [(staged / name).read_bytes()]
                )
        except OSError as error:
            raise StoreError(f"cannot write results to {out.url}: {error.strerror}. Mend that and run again.") from None
        written.record(kept | new, fingerprint)
