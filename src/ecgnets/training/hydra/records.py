"""What Hydra recorded of how a run was started, and how to start it so again.

A run's folder ``.hydra`` holds ``overrides.yaml``, its command line; ``config.yaml``, what was composed from that;
and ``hydra.yaml``, which tells where it was started. ``resume=DIR`` repeats the recorded command line, followed by
the overrides that are given now. Once those are accepted they join the record, for the next resumption.
"""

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
    """Where a run was started, and where its configuration came from, if not from ecgnets.

    Attributes:
        config_dir: Hydra's ``--config-dir``, a further folder of configurations.
        config_path: its ``--config-path``, a folder in place of that of ecgnets.
        config_name: its ``--config-name``, a file in place of ``train``.
    """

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
    path = run / ".hydra" / "hydra.yaml"
    if not path.is_file():
        return Origin()
    hydra = read_yaml(path)["hydra"]
    sources = {source["provider"]: source for source in hydra["runtime"]["config_sources"]}

    origin = Origin(cwd=Path(hydra["runtime"]["cwd"]))
    if "command-line" in sources:
        origin.config_dir = Path(sources["command-line"]["path"])
    main_source = "{schema}://{path}".format(**sources["main"])
    if main_source != CONFIG_PATH:
        origin.config_path = main_source.removeprefix("file://")
    config_name = hydra["job"]["config_name"]
    if config_name != "train":
        origin.config_name = config_name
    return origin


def absolute_paths(data: dict[str, Any], base: Path) -> dict[str, Any]:
    """Return those of the ``data`` settings that name files relative to ``base``, made absolute."""
    changed = {}
    for key, value in flatten(data).items():
        anchored = _anchored(key, value, base)
        if anchored != value:
            changed[key] = anchored
    return changed


def _anchored(key: str, value: Any, base: Path) -> Any:
    """Return the absolute path if the value names something in ``base``, and otherwise the value."""
    if isinstance(value, list):
        return [_anchored(key, item, base) for item in value]
    if not isinstance(value, str) or "${" in value:
        return value

    path = base / value
    looks_like_path = key.endswith(("path", "folder")) or "/" in value or Path(value).suffix
    # A WFDB record is named without the suffix of its header.
    exists = path.exists() or (base / f"{value}.hea").exists()
    return str(path) if looks_like_path and exists else value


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
    flags = _with_flags_of(origin, flags)
    earlier = _earlier_overrides(run, origin)

    given = []
    for item in overrides:
        key = override_key(item)
        if key == "resume":
            continue
        replaced = earlier.pop(key, "")
        # A key that the run added with + is in no file, so it must be added again.
        if replaced.startswith("+") and not item.startswith(("+", "~")):
            item = f"++{item}"
        given.append(item)

    # Hydra must not rewrite its record of the run: these overrides may yet be refused.
    in_place = [as_override("hydra.run.dir", run), "hydra.output_subdir=null", "hydra.mode=RUN"]
    return flags, [*earlier.values(), "resume=true", *in_place, *given]


def _with_flags_of(origin: Origin, flags: list[str]) -> list[str]:
    """Add the flags that find a run's configuration, unless they are given now."""
    recorded_flags = {
        ("--config-dir", "-cd"): origin.config_dir,
        ("--config-path", "-cp"): origin.config_path,
        ("--config-name", "-cn"): origin.config_name,
    }
    for (name, short_name), value in recorded_flags.items():
        if value and not flag_value(flags, name, short_name):
            flags = [*flags, name, str(value)]
    return flags


def _earlier_overrides(run: Path, origin: Origin) -> dict[str, str]:
    """Return a run's overrides by their keys, with its data's paths made absolute."""
    earlier = {override_key(item): item for item in recorded_overrides(run)}
    earlier.pop("resume", None)

    first_config = run / ".hydra" / "config.yaml"
    if not origin.cwd or not first_config.is_file():
        return earlier
    data = read_yaml(first_config).get("data") or {}
    for name, path in absolute_paths(data, origin.cwd).items():
        key = f"data.{name}"
        is_set_by_a_resumption = earlier.get(key, "").startswith("++")
        if not is_set_by_a_resumption:
            earlier[key] = as_override(f"++{key}", path)
    return earlier


def record_resumption(run: Path, hydra_config: Any, paths: dict[str, Any]) -> None:
    """Keep an accepted resume's overrides, with the data's absolute ``paths``, for the next one."""
    overrides = {override_key(item): item for item in hydra_config.overrides.task}
    for name, path in paths.items():
        overrides[f"data.{name}"] = as_override(f"++data.{name}", path)
    overrides.pop("resume", None)
    contents: dict[str, Any] = {"overrides.yaml": list(overrides.values())}

    folder = run / ".hydra"
    if (folder / "hydra.yaml").is_file():
        record = read_yaml(folder / "hydra.yaml")
        sources = OmegaConf.to_container(hydra_config.runtime.config_sources)
        record["hydra"]["runtime"]["config_sources"] = sources
        contents["hydra.yaml"] = record

    for name, content in contents.items():
        with written_whole(folder / name) as draft:
            OmegaConf.save(OmegaConf.create(content), draft)
