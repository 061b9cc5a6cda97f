"""`./run` hands pip's settings to uv, falls back on pip, and prints no credentials."""

import os
import sys

import pytest

from build_support.environment import jobs, settings
from build_support.environment.installer import Installer

PRIVATE = "https://me:secret@index.invalid/simple"


@pytest.fixture(autouse=True)
def no_settings(monkeypatch, tmp_path):
    for name in list(os.environ):
        if name.startswith(("PIP_", "UV_", "CADP_INSTALLER")) or name.endswith("_CA_BUNDLE"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("UV_CONFIG_FILE", str(tmp_path / "uv.toml"))


def test_pip_itself_ranks_its_settings(monkeypatch, tmp_path):
    pytest.importorskip("pip")
    (tmp_path / "pip.conf").write_text(
        "[install]\nindex-url = file:///install\ntimeout = 1\n"
        "[global]\nindex-url = file:///global\nfind-links =\n  /one\n  /two\n"
        "[download]\ncadp-other = 1\n"
    )
    monkeypatch.setenv("PIP_CONFIG_FILE", str(tmp_path / "pip.conf"))
    monkeypatch.setenv("PIP_DEFAULT_TIMEOUT", "2.5")
    monkeypatch.setenv("PIP_QUIET", "1")
    found = settings.of_pip([sys.executable, "-m", "pip"])
    assert (found["index-url"], found["timeout"]) == ("file:///install", "2.5")
    assert found["find-links"].split() == ["/one", "/two"]
    assert "cadp-other" not in found


def test_settings_are_carried_over():
    pip = {
        "index-url": PRIVATE,
        "extra-index-url": "\nfile:///a\nfile:///b",
        "find-links": "/one /two",
        "no-index": "yes",
        "trusted-host": "a.invalid\nb.invalid:81",
        "constraint": "/limits.txt",
        "cert": "/ca.pem",
        "proxy": "http://proxy.invalid",
        "timeout": "2.5",
        "progress-bar": "off",
    }
    options, variables = settings.for_uv(pip, set())
    assert options == ["--no-index"]
    assert variables == {
        "UV_INDEX_URL": PRIVATE,
        "UV_EXTRA_INDEX_URL": "file:///a file:///b",
        "UV_INDEX_STRATEGY": "unsafe-best-match",
        "UV_FIND_LINKS": "/one,/two",
        "UV_INSECURE_HOST": "a.invalid b.invalid:81",
        "UV_CONSTRAINT": "/limits.txt",
        "SSL_CERT_FILE": "/ca.pem",
        "UV_HTTP_TIMEOUT": "3",
        **dict.fromkeys(("HTTP_PROXY", "HTTPS_PROXY", "http_proxy", "https_proxy"), pip["proxy"]),
    }
    assert settings.for_uv({"no-index": "false"}, set()) == ([], {})


@pytest.mark.parametrize(
    ("variable", "toml", "carried"),
    [
        ("UV_DEFAULT_INDEX", "", {"UV_EXTRA_INDEX_URL"}),
        ("UV_INDEX", "", {"UV_INDEX_URL"}),
        (None, '[pip]\nindex-url = "file:///mine"', {"UV_EXTRA_INDEX_URL"}),
        (None, '[[index]]\nurl = "file:///mine"\ndefault = false', {"UV_INDEX_URL"}),
        (None, '[[index]]\nurl = "file:///mine"\ndefault = true', set()),
        ("UV_INDEX_STRATEGY", '# index-url = "x"', {"UV_INDEX_URL", "UV_EXTRA_INDEX_URL"}),
    ],
)
def test_what_the_user_told_uv_wins(monkeypatch, tmp_path, variable, toml, carried):
    (tmp_path / "uv.toml").write_text(toml)
    if variable:
        monkeypatch.setenv(variable, "mine")
    pip = {"index-url": PRIVATE, "extra-index-url": "file:///a"}
    assert set(settings.for_uv(pip, settings.given_to_uv())[1]) == carried


@pytest.fixture
def tools(monkeypatch, tmp_path):
    """Stand in for uv and for Python's pip; `calls` lists who was asked to install."""

    def script(name, body):
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / "bin" / name).chmod(0o755)

    def make(*, uv="exit 0", version="0.9.0", pip="exit 0", listing=""):
        note = f'>>"{tmp_path}/calls"'
        script("pip", "")
        script("uv", f"[ $1 = --version ] && echo uv {version} && exit; echo uv {note}; {uv}")
        script("python", f'[ $3 = config ] && echo "{listing}" && exit; echo pip {note}; {pip}')
        installer = Installer(tmp_path)
        installer.choose()
        return installer

    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setattr("sys.executable", str(tmp_path / "bin/python"))
    monkeypatch.setattr("site.PREFIXES", [sys.prefix])
    make.calls = lambda: (tmp_path / "calls").read_text().split()
    return make


@pytest.mark.parametrize(
    ("case", "calls", "notice"),
    [
        ({}, ["uv", "uv"], None),
        ({"uv": "exit 2"}, ["uv", "pip", "pip"], "uv failed"),
        ({"version": "0.1.0"}, ["pip", "pip", "pip"], "uv cannot be installed"),
        ({"listing": "install.no-binary='scs'"}, ["pip", "pip"], "setting no-binary"),
    ],
)
def test_pip_takes_over_with_one_notice(tools, capsys, case, calls, notice):
    installer = tools(**case)
    assert installer.install("one") and installer.install("two")
    assert tools.calls() == calls
    notices = [line for line in capsys.readouterr().err.splitlines() if "using pip" in line]
    assert [notice in line for line in notices] == ([True] if notice else [])


@pytest.mark.parametrize("reason", ["switch", "system packages"])
def test_pip_is_taken_although_uv_is_there(tools, monkeypatch, reason):
    if reason == "switch":
        monkeypatch.setenv("CADP_INSTALLER", "pip")
    else:
        monkeypatch.setattr("site.PREFIXES", [sys.prefix, "/system"])
    assert tools().install("one")
    assert tools.calls() == ["pip"]


def test_a_killed_uv_is_not_retried(tools):
    installer = tools(uv="kill -KILL $$")
    with pytest.raises(KeyboardInterrupt):
        installer.install("one")
    assert tools.calls() == ["uv"]


def test_a_failure_is_shown_without_credentials(tools, capsys):
    complaint = f"echo 'cannot reach {PRIVATE}?token=secret'; exit 1"
    assert not tools(uv=complaint, pip=complaint).install("one")
    shown = capsys.readouterr().err
    assert "index.invalid" in shown and "secret" not in shown


def test_a_long_job_shows_its_last_line(monkeypatch, tmp_path):
    seen = tmp_path / "seen"

    def show(text, **options):
        if "step 2" in text:
            seen.touch()

    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(jobs, "FILE_PERIOD", 0.01)
    monkeypatch.setattr(jobs, "print", show, raising=False)
    wait = 'for _ in $(seq 600); do [ -e "$0" ] && exit; sleep 0.1; done; exit 1'
    command = ["sh", "-c", f"echo step 1; echo step 2; {wait}", seen]
    assert jobs.Job(command, tmp_path / "log").succeeds()
