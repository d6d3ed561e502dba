"""Tell users' own source files from libraries', and notice when they change."""

import functools
import hashlib
import site
import sys
import sysconfig
from collections.abc import Mapping
from pathlib import Path
from typing import Any

_OURS = {"relay_env", "relay_baselines", "relay_agents", "relay_lab"}


def is_users(module_variables: Mapping[str, Any]) -> bool:
    name, file = (module_variables.get(key) for key in ("__name__", "__file__"))
    if not isinstance(file, str) or str(name).partition(".")[0] in _OURS:
        return False
    return not any(map(Path(file).is_relative_to, _library_folders()))


def loaded_sources() -> dict[str, str]:
    """The digest of each file of theirs that this process has imported, but for its script."""
    modules = [getattr(module, "__dict__", {}) for module in list(sys.modules.values())]
    imported = [each for each in modules if each.get("__name__") not in ("__main__", "__mp_main__")]
    digests = {each["__file__"]: digest_of(each["__file__"]) for each in filter(is_users, imported)}
    return {file: digest for file, digest in digests.items() if digest}


def have_changed(sources: Mapping[str, str]) -> bool:
    """A file that is not here may be on a cluster's workers."""
    return any(digest_of(file) not in (None, digest) for file, digest in sources.items())


def digest_of(file: str) -> str | None:
    try:
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()[:20]
    except OSError:
        return None


@functools.cache
def _library_folders() -> list[str]:
    return [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
