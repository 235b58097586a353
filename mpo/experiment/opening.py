"""Opening a saved run by its folder or by its config, and telling whether that has changed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpo.errors import InputError
from mpo.store.origin import Origin, absolute, default_folder
from mpo.store.run import Run, checksum

# Flags such as --paths choose how a config is sampled. The run is still that config's.
_SAMPLING_KEYS = ("simulation.paths", "simulation.seed", "simulation.precision", "bound.paths")
_MOST_NAMED = 5


def open_run(place: Path) -> Run:
    """The run in a folder, or a config file's run, marked if it is not of the config as it is."""
    if not (place.suffix in (".yaml", ".yml") and place.is_file()):
        return Run.open(place)
    folder = default_folder(place.stem, absolute(place))
    if not folder.exists():
        raise _no_run(place)
    run = Run.open(folder)
    origin = Origin.read(run.manifest.get("origin"), folder)
    if origin is None or origin.file != absolute(place):
        # Nothing says that the run is this config's, so its content has to.
        if set(_compare(place, run)[1]) - set(_SAMPLING_KEYS):
            raise _no_run(place, folder)
        return run
    notice = _staleness(place, run, origin)
    if notice is None:
        return run
    return _with_warning(replace(run, manifest=run.manifest | {"stale": notice}), notice)


def side_by_side(runs: Sequence[Run]) -> list[Run]:
    """Runs that are to be compared, with a warning on each if their versions differ."""
    labels = ["mpo {mpo} and numpy {numpy}".format_map(run.manifest["versions"]) for run in runs]
    if len(set(labels)) == 1:
        return list(runs)
    return [
        _with_warning(run, f"Made with {label}. The versions may explain some of the differences.")
        for run, label in zip(runs, labels, strict=True)
    ]


def _with_warning(run: Run, warning: str) -> Run:
    warnings = list(dict.fromkeys([warning, *run.manifest.get("warnings", [])]))
    return replace(run, manifest=run.manifest | {"warnings": warnings})


def _no_run(config: Path, other: Path | None = None) -> InputError:
    cause = "this config has no run under runs/"
    if other is not None:
        cause += f": {other} is of another config, or of an earlier form of this one"
    remedy = f"Make one with `mpo run {config}`, or name a run's folder."
    return InputError(cause, file=config, remedy=remedy)


def _staleness(config: Path, run: Run, origin: Origin) -> str | None:
    """A sentence on how a config now differs from its run, or None if it does not."""
    try:
        digest, differences = _compare(config, run)
    except InputError as error:
        return f"This run may be out of date, as {config} can no longer be read: {error.cause}."
    if digest == origin.digest:
        changed = [each for each in differences if not _is_overridden(each, origin)]
    else:
        changed = differences
    if changed:
        return (
            f"This run is stale: {config} or its data have changed since it was made, "
            f"and now differ in {_listed(changed)}."
        )
    if overridden := [each for each in differences if each not in _SAMPLING_KEYS]:
        return f"This run was made with other values than {config} has, for {_listed(overridden)}."
    return None


def _is_overridden(key: str, origin: Origin) -> bool:
    """Whether an override set this key, a key above it, or one below it."""
    return any(
        f"{key}.".startswith(f"{each}.") or each.startswith(f"{key}.") for each in origin.overridden
    )


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def _compare(path: Path, run: Run) -> tuple[str, list[str]]:
    """A config file's digest, and the keys and data files in which it differs from a run."""
    from mpo.spec import document
    from mpo.spec.config import Config

    config = Config(path)
    snapshot = config.snapshot
    now = document.parse(snapshot["config.yaml"].decode(), str(path)).plain()
    then = document.parse(run.config_text, str(run.folder)).plain()
    files = [
        name.removeprefix("data/")
        for name, saved in run.manifest["files"].items()
        if name.startswith("data/") and name in snapshot and checksum(snapshot[name]) != saved
    ]
    return config.written_digest, [*_differing_keys(now, then, ""), *files]


def _differing_keys(now: Any, then: Any, key: str) -> Iterator[str]:
    if now == then:
        return
    if key in ("simulation", "bound"):  # a flag may have added the whole section
        now = now or {}
        then = then or {}
    if not (isinstance(now, dict) and isinstance(then, dict)):
        yield key
        return
    for name in now | then:
        yield from _differing_keys(now.get(name), then.get(name), f"{key}.{name}" if key else name)
