"""Getting a run's result files into `--out` all together, or not at all."""

import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from catcube.data.storage import Folder, StoreError
from catcube.engine.errors import InputError

_MANIFEST, _PREVIOUS, _STAGING, _LAST = ".catcube-files.json", ".previous", ".staging-", "run.json"


@contextmanager
def staging(out: Folder | None) -> Iterator[Path]:
    """A folder in which results gather until all are ready. Making it shows at once whether `out` is writable."""
    beside = out.url if out and out.is_local else None
    try:
        if beside:
            os.makedirs(beside, exist_ok=True)
        elif out:
            out.write_json(_MANIFEST, out.read_json(_MANIFEST) or {})
        folder = Path(tempfile.mkdtemp(prefix=_STAGING, dir=beside))
    except OSError as error:
        raise InputError(f"cannot write results to {beside}: {error.strerror}. Choose another --out.") from None
    try:
        with _locked(folder):
            for other in Path(beside).glob(f"{_STAGING}*") if beside else ():
                _remove_if_abandoned(other, folder)
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            if beside:
                os.rmdir(beside)  # Only if a failed run leaves it empty.


@contextmanager
def _locked(folder: Path | str, wait: bool = True) -> Iterator[bool]:
    """Holds an advisory lock where the system has them, and says whether it does."""
    handle, held = None, False
    with suppress(ImportError, OSError):
        import fcntl

        handle = os.open(folder, os.O_RDONLY)
        fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        held = True
    try:
        yield held
    finally:
        if handle is not None:
            os.close(handle)


def _remove_if_abandoned(folder: Path, own: Path) -> None:
    """A killed run leaves its staging folder, and its lock goes with it."""
    with suppress(OSError):
        if folder != own and time.time() - folder.stat().st_mtime > 5:
            with _locked(folder, wait=False) as held:
                if held:
                    shutil.rmtree(folder, ignore_errors=True)


def _entries(folder: Path) -> list[str]:
    """Files and zarr stores, at most one folder down."""
    nested = [
        inner
        for path in folder.iterdir()
        for inner in (path.iterdir() if path.is_dir() and path.suffix != ".zarr" else [path])
    ]
    return sorted((path.relative_to(folder).as_posix() for path in nested), key=lambda name: (name == _LAST, name))


def publish(staged: Path, out: Folder, fingerprint: str, inputs: Iterable[Path]) -> None:
    """Takes all the old results away before it puts in any new one, and `run.json` last.

    Files that another command made from the same inputs stay. On a disk, the old ones move to `.previous`.
    """
    names = _entries(staged)
    if out.is_local:
        for path in inputs:
            if path.name != "fitted.toml" and any(Path(out.url, name).resolve() == path.resolve() for name in names):
                raise InputError(f"a result would replace the input file {path}. Choose another --out.")
    with _locked(out.url):
        before = out.read_json(_MANIFEST)
        before = before if isinstance(before, dict) else {}
        ours = [
            name
            for name in before.get("files", [])
            if not {"..", "/"} & set(PurePosixPath(name).parts) and name.strip("./")
        ]
        kept = [name for name in ours if name not in names] if before.get("inputs") == fingerprint else []
        out.write_json(_MANIFEST, {"files": sorted({*ours, *names})})
        try:
            _withdraw(out, [name for name in dict.fromkeys([_LAST, *names, *ours]) if name not in kept])
            for name in names:
                _place(staged, name, out)
        except OSError as error:
            raise StoreError(f"cannot write results to {out.url}: {error.strerror}. Mend that and run again.") from None
        out.write_json(_MANIFEST, {"files": sorted({*kept, *names}), "inputs": fingerprint})


def _withdraw(out: Folder, names: list[str]) -> None:
    if not out.is_local:
        for name in names:
            out.remove(name)
    elif present := [name for name in names if os.path.lexists(Path(out.url, name))]:
        out.remove(_PREVIOUS)
        for name in present:
            Path(out.url, _PREVIOUS, name).parent.mkdir(parents=True, exist_ok=True)
            Path(out.url, name).replace(Path(out.url, _PREVIOUS, name))
            with suppress(OSError):
                if "/" in name:
                    Path(out.url, name).parent.rmdir()


def _place(staged: Path, name: str, out: Folder) -> None:
    if out.is_local:
        Path(out.url, name).parent.mkdir(exist_ok=True)
        (staged / name).replace(Path(out.url, name))
    else:
        for path in [staged / name] if (staged / name).is_file() else (staged / name).rglob("*"):
            if path.is_file():
                out.write(path.relative_to(staged).as_posix(), [path.read_bytes()])
