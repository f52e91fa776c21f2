"""What Hydra recorded of how a run was started, and how to start it so again."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from ecgnets._files import written_whole
from ecgnets.errors import EcgnetsError
from ecgnets.training.hydra.overrides import (
    CONFIG_PATH,
    as_override,
    flag_value,
    flatten,
    override_key,
    override_value,
)


@dataclass
class Origin:
    """Where a run was started, and where its configuration came from, if not from ecgnets."""

    cwd: Path | None = None
    config_dir: Path | None = None
    config_path: str | None = None
    config_name: str | None = None


def read_yaml(path: Path) -> Any:
    """Return a file's plain values, with interpolations left as they are."""
    try:
        return OmegaConf.to_container(OmegaConf.load(path))
    except Exception as error:  # YAML's errors are not OmegaConf's
        raise EcgnetsError(f"{path}: is missing or damaged. Restore it, or train again.") from error


def recorded_overrides(run: Path) -> list[str]:
    """Return the overrides that a run was started with, and those of its resumptions."""
    return list(read_yaml(run / ".hydra" / "overrides.yaml"))


def recorded_origin(run: Path) -> Origin:
    """Return where the run was started; nothing, if it has no record."""
    if not (path := run / ".hydra" / "hydra.yaml").is_file():
        return Origin()
    hydra = read_yaml(path)["hydra"]
    sources = {source["provider"]: source for source in hydra["runtime"]["config_sources"]}
    main = "{schema}://{path}".format(**sources["main"])
    return Origin(
        Path(hydra["runtime"]["cwd"]),
        Path(sources["command-line"]["path"]) if "command-line" in sources else None,
        None if main == CONFIG_PATH else main.removeprefix("file://"),
        None if hydra["job"]["config_name"] == "train" else hydra["job"]["config_name"],
    )


def absolute_paths(data: dict[str, Any], base: Path) -> dict[str, Any]:
    """Return those of the ``data`` settings that name files relative to ``base``, made absolute."""

    def anchored(key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [anchored(key, item) for item in value]
        if not isinstance(value, str) or "${" in value:
            return value
        is_path = key.endswith(("path", "folder")) or "/" in value or Path(value).suffix
        exists = (base / value).exists() or (base / f"{value}.hea").exists()
        return str(base / value) if is_path and exists else value

    return {key: new for key, value in flatten(data).items() if (new := anchored(key, value)) != value}


def resumed_run(overrides: Sequence[str]) -> Path | None:
    """Return the folder of ``resume=DIR``."""
    value = override_value(overrides, "resume")
    if value is None or value.lower() in ("true", "false", "null"):
        return None
    if not Path(value, ".hydra", "overrides.yaml").is_file():
        raise EcgnetsError(
            f"{value}: is not the folder of a run, so there is nothing to resume. Check the path."
        )
    return Path(value).absolute()


def resuming(run: Path, flags: list[str], overrides: list[str]) -> tuple[list[str], list[str]]:
    """Return the flags and overrides that go on with a run: its own, then those given now."""
    origin = recorded_origin(run)
    given = [item for item in overrides if override_key(item) != "resume"]
    for names, value in (
        (("--config-dir", "-cd"), origin.config_dir),
        (("--config-path", "-cp"), origin.config_path),
        (("--config-name", "-cn"), origin.config_name),
    ):
        if value and not flag_value(flags, *names):
            flags = [*flags, names[0], str(value)]
    earlier = {override_key(item): item for item in recorded_overrides(run)}
    if origin.cwd and (started := run / ".hydra" / "config.yaml").is_file():
        for key, path in absolute_paths(read_yaml(started).get("data") or {}, origin.cwd).items():
            if not earlier.get(f"data.{key}", "").startswith("++"):  # else an earlier resume has set it
                earlier[f"data.{key}"] = as_override(f"++data.{key}", path)
    for item in given:
        replaced = earlier.pop(override_key(item), "")
        if replaced.startswith("+") and not item.startswith(("+", "~")):
            given[given.index(item)] = f"++{item}"
    earlier.pop("resume", None)
    # Hydra must not rewrite its record of the run: these overrides may yet be refused.
    where = [as_override("hydra.run.dir", run), "hydra.output_subdir=null", "hydra.mode=RUN"]
    return flags, [*earlier.values(), "resume=true", *where, *given]


def record_resumption(run: Path, hydra_config: Any, paths: dict[str, Any]) -> None:
    """Keep an accepted resume's overrides, with the data's absolute ``paths``, for the next one."""
    overrides = {override_key(item): item for item in hydra_config.overrides.task}
    overrides |= {f"data.{key}": as_override(f"++data.{key}", path) for key, path in paths.items()}
    overrides.pop("resume", None)
    contents: dict[str, Any] = {"overrides.yaml": list(overrides.values())}
    if (run / ".hydra" / "hydra.yaml").is_file():
        contents["hydra.yaml"] = record = read_yaml(run / ".hydra" / "hydra.yaml")
        record["hydra"]["runtime"]["config_sources"] = OmegaConf.to_container(
            hydra_config.runtime.config_sources
        )
    for name, content in contents.items():
        with written_whole(run / ".hydra" / name) as draft:
            OmegaConf.save(OmegaConf.create(content), draft)
