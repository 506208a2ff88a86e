"""Which cluster to use: an address, or a small file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from catcube.data.storage import refuse_credentials
from catcube.data.study.toml_files import read_toml
from catcube.data.study.validation import validated
from catcube.engine.errors import InputError, located
from catcube.engine.spec import Count, Positive, Spec


class Adaptive(Spec):
    minimum: Annotated[int, Field(ge=0)] = 0
    maximum: Count

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.minimum > self.maximum:
            raise ValueError("minimum is above maximum")
        return self


class Tls(Spec):
    ca_file: str
    cert: str
    key: str


class ClusterSpec(Spec):
    kind: Literal["local", "scheduler", "slurm", "pbs", "sge", "lsf", "kubernetes", "gateway"] = "local"
    address: str | None = None
    workers: Count | Adaptive | None = None
    tls: Tls | None = None
    wait: Positive | None = None
    """Seconds to wait for a worker."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Passed to the back end's own constructor."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.kind == "scheduler" and (not self.address or self.workers):
            raise ValueError("a running scheduler needs its address, and has its own workers: leave workers out")
        if self.address and self.kind not in ("scheduler", "gateway"):
            raise ValueError('address goes with kind = "scheduler" or "gateway"')
        if self.tls and not (self.address or "").startswith("tls://"):
            raise ValueError("tls goes with an address that begins with tls://")
        if self.kind not in ("local", "scheduler") and self.workers is None:
            raise ValueError("state workers: a number, or { minimum = 0, maximum = 100 }")
        return self

    @property
    def patience(self) -> float:
        """A queue takes its time; a machine that we hold should not."""
        return self.wait or (60 if self.kind in ("local", "scheduler") else 3600)

    @classmethod
    def of(cls, cluster: str | None, workers: int | None) -> Self:
        size = {} if workers is None else {"workers": workers}
        if cluster is None:
            return validated(cls, size)
        if "://" in cluster or (":" in cluster and not Path(cluster).exists() and not cluster.endswith(".toml")):
            refuse_credentials(cluster, "the cluster")
            stated, folder = {"kind": "scheduler", "address": cluster}, Path.cwd()
        else:
            stated, folder = read_toml(Path(cluster))[0], Path(cluster).parent
        with located(cluster):
            spec: Self = validated(cls, stated | size)
            refuse_credentials(spec.address or "", "its address")
            if spec.tls is None:
                return spec
            files = {key: (folder / Path(name).expanduser()).absolute() for key, name in spec.tls.document().items()}
            for key in (key for key, path in files.items() if not path.is_file()):
                raise InputError(f"tls.{key}: there is no file {files[key]}.")
            return spec.model_copy(update={"tls": Tls(**{key: str(path) for key, path in files.items()})})
