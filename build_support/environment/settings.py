"""Carry the user's pip settings over to uv, which reads none of them."""

import ast
import math
import os
import re
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

# Of pip's sections, those that bear on an install. A later one overrides an earlier one.
SECTIONS = ("global", "install", ":env:")

# These change neither what is installed, nor from where, nor to where.
# fmt: off
HARMLESS = {
    "break-system-packages", "cache-dir", "compile", "config-file", "disable-pip-version-check",
    "exists-action", "log", "no-color", "no-compile", "no-input", "no-python-version-warning",
    "no-warn-conflicts", "no-warn-script-location", "progress-bar", "quiet", "require-venv",
    "require-virtualenv", "resume-retries", "retries", "root-user-action", "verbose",
}
# fmt: on

# pip's setting: uv's variable, and the names under which the user may have told uv otherwise.
DEFAULT_INDEX = {"index-url", "default-index", "default", "no-index"}
EXTRA_INDEX = {"extra-index-url", "index"}
VARIABLES = {
    "index-url": ("UV_INDEX_URL", DEFAULT_INDEX),
    "extra-index-url": ("UV_EXTRA_INDEX_URL", EXTRA_INDEX),
    "find-links": ("UV_FIND_LINKS", {"find-links"}),
    "trusted-host": ("UV_INSECURE_HOST", {"insecure-host", "allow-insecure-host"}),
    "constraint": ("UV_CONSTRAINT", {"constraint"}),
    "timeout": ("UV_HTTP_TIMEOUT", {"http-timeout"}),
    "no-cache-dir": ("UV_NO_CACHE", {"no-cache", "cache-dir"}),
    "cert": ("SSL_CERT_FILE", {"native-tls", "system-certs"}),
    "client-cert": ("SSL_CLIENT_CERT", set()),
    "proxy": ("HTTPS_PROXY", {"http-proxy", "https-proxy"}),
}
SYNONYMS = {"default-timeout": "timeout", "pypi-url": "index-url"}
FALSE = ("0", "f", "false", "n", "no", "off")


class NotCarriedError(Exception):
    """uv would not do what pip is set to do. The message holds no value, which may be secret."""


def of_pip(pip: Sequence[str]) -> dict[str, str]:
    """Ask pip for its settings, so that its files and variables count as they do for pip."""
    listing = subprocess.run(
        [*pip, "config", "list"],
        env=os.environ | {"PIP_QUIET": "0", "PIP_VERBOSE": "0"},  # Both change the listing.
        capture_output=True,
        text=True,
    )
    if listing.returncode:
        raise NotCarriedError("pip's settings cannot be read")
    entries = re.findall(r"^([^.\s]+)\.([^=\s]+)=(['\"].+['\"])$", listing.stdout, re.MULTILINE)
    settings = {
        SYNONYMS.get(name, name): ast.literal_eval(value)
        for wanted in SECTIONS
        for section, name, value in entries
        if section == wanted
    }
    if bundle := os.environ.get("REQUESTS_CA_BUNDLE") or os.environ.get("CURL_CA_BUNDLE"):
        settings.setdefault("cert", bundle)
    return settings


def given_to_uv() -> set[str]:
    """Name the settings that the user gave uv, in variables or in files."""
    variables = (name for name, value in os.environ.items() if name.startswith("UV_") and value)
    names = {name.removeprefix("UV_").lower().replace("_", "-") for name in variables}
    for path in _uv_files():
        if os.path.isfile(path) and os.access(path, os.R_OK):
            # Only the keys matter, and Python 3.10 has no reader of TOML.
            text = re.sub(r"(^|\s)#.*", "", path.read_text(errors="replace"))
            names.update(re.findall(r"([\w-]+)\s*(?:=(?!\s*false)|\]\])", text))
    return names


def _uv_files() -> list[Path]:
    if named := os.environ.get("UV_CONFIG_FILE"):
        return [Path(named)]
    if os.environ.get("UV_NO_CONFIG", "0").lower() not in FALSE:
        return []
    user = os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")
    system = (os.environ.get("XDG_CONFIG_DIRS") or "/etc/xdg").split(":")
    project = [Path.cwd(), *Path.cwd().parents]
    shared = [Path(folder, "uv") for folder in (user, *system, "/etc")]
    return [folder / "uv.toml" for folder in project + shared]


def for_uv(pip: Mapping[str, str], given: set[str]) -> tuple[list[str], dict[str, str]]:
    """Return uv's options and variables. URLs go in variables, which `ps` does not show."""
    options, variables = [], {}
    for name, value in pip.items():
        if name == "no-index":
            if value.lower() not in FALSE and not given & (DEFAULT_INDEX | EXTRA_INDEX):
                options.append("--no-index")
        elif name in VARIABLES:
            variable, rivals = VARIABLES[name]
            if not given & rivals:
                variables[variable] = _converted(name, value)
        elif name not in HARMLESS:
            raise NotCarriedError(f"pip's setting {name} cannot be carried over to uv")
    if proxy := variables.get("HTTPS_PROXY"):
        variables |= dict.fromkeys(("HTTP_PROXY", "http_proxy", "https_proxy"), proxy)
    # pip takes the best version on any index, uv the first index that knows the name. Whoever
    # gave uv an index of their own may rely on that.
    if "UV_EXTRA_INDEX_URL" in variables and not given & {"index-strategy", *DEFAULT_INDEX}:
        variables["UV_INDEX_STRATEGY"] = "unsafe-best-match"
    return options, variables


def _converted(name: str, value: str) -> str:
    if name == "no-cache-dir":
        return "1"  # pip turns its cache off for any value.
    if name == "timeout":
        return str(math.ceil(float(value)))
    if name in ("cert", "client-cert"):
        return os.path.expanduser(value)
    if name == "find-links":
        if "," in value:
            raise NotCarriedError("uv cannot take the comma in pip's setting find-links")
        return ",".join(map(os.path.expanduser, value.split()))
    return " ".join(value.split())
