"""Whole files in a folder, on a disk or at any fsspec URL. A file appears whole or not at all."""

import ctypes
import errno
import hashlib
import json
import os
import re
import shutil
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from catcube.engine.errors import CatcubeError, InputError, TransientError

T = TypeVar("T")
Location = str | os.PathLike[str]
Bytes = NDArray[np.uint8]
TEMPORARY = ".partial"

_LARGE_FILE = 1 << 16
_PATIENCE = "CATCUBE_STORE_PATIENCE"
_SECRET_NAMES = re.compile("SECRET|TOKEN|PASSWORD|_KEY|AUTH_STRING|CONNECTION_STRING", re.I)


class StoreError(CatcubeError):
    """The store refuses, and will until someone acts."""


def redacted(text: str) -> str:
    """Other libraries' messages may quote a signed URL or a key."""
    text = re.sub(r"(?<=://)[^/\s@]*:[^\s@]*@", "***@", text)
    text = re.sub(r"(://[^\s?]*)\?\S+", r"\1?***", text)
    for name, value in os.environ.items():
        if len(value) >= 6 and _SECRET_NAMES.search(name):
            text = text.replace(value, "***")
    return text


def refuse_credentials(url: str, what: str) -> None:
    if re.search(r"://[^/@]*:[^@]*@|://.*\?", url):
        raise InputError(
            f"{what} has a password or a query in its URL, which would be copied into results and logs. "
            "Give credentials through the environment or the fsspec configuration."
        )


def safe_name(name: str) -> str:
    """A user's name as one harmless part of a path. Different names stay different."""
    escaped = re.sub(
        r"^[.-]|[^\w.-]|\.$", lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode()), name, flags=re.A
    )
    return escaped if 0 < len(escaped) <= 120 else f"{escaped[:80]}%%{uuid.uuid5(uuid.NAMESPACE_OID, name).hex}"


@cache
def _fallocate() -> Any:
    """Linux's own call. Where a file system lacks it, `os.posix_fallocate` would write every block instead."""
    with suppress(OSError, AttributeError, TypeError):
        call = ctypes.CDLL(None).fallocate64
        call.argtypes = ctypes.c_int, ctypes.c_int, ctypes.c_int64, ctypes.c_int64
        return call
    return None


def _write_file(path: str, pieces: Sequence[Any]) -> None:
    folder = os.path.dirname(path)
    temporary, size = f"{folder}/.{uuid.uuid4().hex}{TEMPORARY}", sum(memoryview(piece).nbytes for piece in pieces)
    if not os.path.isdir(folder):
        os.makedirs(folder, exist_ok=True)
    try:
        with open(temporary, "wb") as file:
            # Room taken at once fills a third sooner. If it is refused, the write says why.
            if size >= _LARGE_FILE and (allocate := _fallocate()):
                allocate(file.fileno(), 0, 0, size)
            file.writelines(pieces)
        os.replace(temporary, path)
    except BaseException:
        with suppress(OSError):
            os.unlink(temporary)
        raise


@dataclass(frozen=True)
class Folder:
    url: str

    @classmethod
    def at(cls, location: Location, what: str = "the store") -> Self:
        url = os.fspath(location)
        refuse_credentials(url, what)
        url = url.removeprefix("file://")
        folder = cls(url.rstrip("/") if "://" in url else os.path.abspath(os.path.expanduser(url)))
        if not folder.is_local:
            folder._remote  # noqa: B018  # An unknown protocol is refused here, not on a worker.
        elif os.path.lexists(folder.url) and not os.path.isdir(folder.url):
            raise InputError(f"{what} {folder.url} is a file. Name a folder.")
        return folder

    def __truediv__(self, name: str) -> Self:
        return type(self)(f"{self.url}/{name}")

    def __getstate__(self) -> dict[str, str]:
        # A file system object holds credentials; each process makes its own.
        return {"url": self.url}

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def name(self) -> str:
        return self.url.rsplit("/", 1)[-1]

    @cached_property
    def _remote(self) -> tuple[Any, str]:
        import fsspec

        try:
            return fsspec.core.url_to_fs(self.url, use_listings_cache=False)
        except ImportError as error:
            cure = "Run: pip install s3fs" if self.url.startswith("s3") else str(error)
            raise InputError(f"{self.url} needs a package that is not installed. {cure}") from None
        except ValueError as error:
            raise InputError(f"{self.url} is no URL that fsspec knows: {redacted(str(error))}") from None

    def _attempt(self, action: str, operation: Callable[[], T]) -> T:
        """Retries a remote store for a while. A missing file is the caller's to handle."""
        deadline, pause = time.monotonic() + float(os.environ.get(_PATIENCE, 60)), 0.25
        while True:
            try:
                return operation()
            except (FileNotFoundError, CatcubeError):
                raise
            except Exception as error:  # Each back end has errors of its own.
                reason = f"cannot {action} {self.url}: {redacted(str(error)) or type(error).__name__}."
                if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                    raise StoreError(
                        f"{reason} Free some space, for one with catcube cubes prune, and run again."
                    ) from None
                if self.is_local or isinstance(error, PermissionError) or "Credentials" in type(error).__name__:
                    raise StoreError(
                        f"{reason} Check the permissions and credentials, or choose another place."
                    ) from None
                if time.monotonic() > deadline:
                    raise TransientError(f"{reason} Run again when it is back; finished work is kept.") from None
            time.sleep(pause)
            pause = min(2 * pause, 5)

    def read(self, name: str) -> Bytes | None:
        """The file's bytes, or None if it is not there."""

        def local() -> Bytes:
            with open(f"{self.url}/{name}", "rb", buffering=0) as file:
                buffer, filled = np.empty(os.fstat(file.fileno()).st_size, np.uint8), 0
                while filled < len(buffer) and (count := file.readinto(buffer[filled:].data)):
                    filled += count
                return buffer[:filled]

        def remote() -> Bytes:
            return np.frombuffer(bytearray(self._remote[0].cat_file(f"{self._remote[1]}/{name}")), np.uint8)

        with suppress(FileNotFoundError):
            return self._attempt("read from", local if self.is_local else remote)
        return None

    def write(self, name: str, pieces: Sequence[Any]) -> None:
        def remote() -> None:
            system, path = self._remote[0], f"{self._remote[1]}/{name}"
            if not system.async_impl:  # Object stores have no folders to make, and publish a file whole.
                system.makedirs(path.rsplit("/", 1)[0], exist_ok=True)
            system.pipe_file(path, b"".join(pieces))

        try:
            self._attempt("write to", partial(_write_file, f"{self.url}/{name}", pieces) if self.is_local else remote)
        except FileNotFoundError as error:
            raise StoreError(
                f"cannot write to {self.url}: {redacted(str(error))}. Check that the place exists."
            ) from None

    def names(self, below: str = "") -> list[str]:
        """The files and folders directly in this one, or in the folder `below` it."""

        def remote() -> list[str]:
            path = f"{self._remote[1]}/{below}".rstrip("/")
            return [
                name.rstrip("/").rsplit("/", 1)[-1]
                for name in self._remote[0].ls(path, detail=False)
                if name.rstrip("/") != path
            ]

        with suppress(FileNotFoundError):
            return sorted(
                self._attempt("list", (lambda: os.listdir(f"{self.url}/{below}")) if self.is_local else remote)
            )
        return []

    def size(self) -> int:
        if not self.is_local:
            return int(self._attempt("list", lambda: self._remote[0].du(self._remote[1])))
        total = 0
        for path in Path(self.url).rglob("*"):
            with suppress(FileNotFoundError):
                total += path.stat().st_size if path.is_file() else 0
        return total

    def check_room(self, needed: float) -> None:
        """Only a disk says how much room it has."""
        if self.is_local:
            free = shutil.disk_usage(
                next(path for path in [Path(self.url), *Path(self.url).parents] if os.path.isdir(path))
            ).free
            if needed > free:
                raise InputError(
                    f"the cubes need {needed / 1e9:,.2f} GB more, "
                    f"and the disk of {self.url} has {free / 1e9:,.2f} GB free. "
                    "Use fewer paths, another --store, or --no-store."
                )

    def remove(self, name: str = "") -> None:
        """Removes a file or a folder, or with no name this whole folder."""

        def local() -> None:
            path = Path(self.url, name)
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()

        def remote() -> None:
            self._remote[0].rm(f"{self._remote[1]}/{name}".rstrip("/"), recursive=True)

        with suppress(FileNotFoundError):
            self._attempt("remove from", local if self.is_local else remote)

    def read_json(self, name: str) -> Any:
        """None if the file is missing or unreadable."""
        raw = self.read(name)
        with suppress(ValueError):
            return None if raw is None else json.loads(raw.tobytes())
        return None

    def write_json(self, name: str, content: Any) -> None:
        self.write(name, [json.dumps(content, default=plain_data).encode()])


def plain_data(value: Any) -> Any:
    """For what JSON has no form of: arrays and dates."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def content_hash(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, default=plain_data).encode()).hexdigest()
