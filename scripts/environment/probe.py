"""Questions that with-firedrake asks of a Python, answered without importing Firedrake."""

import configparser
import re
import sys
import sysconfig
from importlib import metadata

OLDEST_FIREDRAKE = "2026.10"


def release(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:3]]


def installed(requirement: str) -> bool:
    """Whether `name` or `name>=version` is met."""
    name, least = re.split(r"[^\w.-]", requirement)[0], requirement.partition(">=")[2]
    try:
        return release(metadata.version(name)) >= release(least)
    except metadata.PackageNotFoundError:
        return False


def requirements(setup_cfg: str) -> list[str]:
    config = configparser.ConfigParser()
    config.read(setup_cfg, encoding="utf-8")
    listed = config["options"]["install_requires"], config["options.extras_require"]["dev"]
    return " ".join(listed).split()


def main(question: str, setup_cfg: str = "") -> bool:
    if question == "active":
        print(sysconfig.get_path("purelib"))
        return sys.version_info >= (3, 11) and installed(f"firedrake>={OLDEST_FIREDRAKE}")
    if question == "complete":
        return all(map(installed, requirements(setup_cfg)))
    print("\n".join(requirements(setup_cfg)))
    return True


if __name__ == "__main__":
    sys.exit(0 if main(*sys.argv[1:]) else 1)
