"""The commands that need no running gateway."""

import base64

from harness import contract, default_config, run_idmux, write_config


def test_keygen_prints_new_keys_that_the_gateway_takes(start_gateway):
    first, second = (run_idmux("keygen") for _ in range(2))
    assert (first.returncode, first.stderr) == (0, "")
    assert first.stdout != second.stdout
    key = first.stdout.removesuffix("\n")
    assert len(base64.b64decode(key, validate=True)) == 32

    gateway = start_gateway(encryption_keys=[second.stdout.strip()], callers={"new": {"key": key}})
    assert gateway.api.get("/providers", key=key).status == 200


def test_version_is_that_of_the_api():
    text = (contract.ROOT / "conf/openapi.yaml").read_text()
    for flag in ("--version", "-V"):
        done = run_idmux(flag)
        name, version = done.stdout.split()
        assert (done.returncode, name) == (0, "idmux")
        assert f"\n  version: {version}\n" in text


def test_help_names_every_command_and_option():
    for arguments in (["--help"], ["-h"], ["serve", "--help"]):
        done = run_idmux(*arguments)
        assert (done.returncode, done.stderr) == (0, "")
        for word in ("serve", "check", "try", "describe", "keygen", "--config",
                     "--probe", "--version"):
            assert word in done.stdout


def test_usage_errors_name_the_cause():
    for arguments, cause in [
        ([], "a command is needed"),
        (["start"], "unknown command start"),
        (["check", "--verbose"], "unknown option --verbose"),
        (["check", "-x"], "unknown option -x"),
        (["check", "-xc", "idmux.yaml"], "unknown option -x"),
        (["check", "--probe=yes"], "unknown option --probe=yes"),
        (["check", "-c"], "a file must follow -c"),
        (["check", "idmux.yaml"], "goes after -c"),
        (["check", "-c", "a.yaml", "-c", "b.yaml"], "only one configuration"),
        (["keygen", "--probe"], "--probe goes with check"),
        (["keygen", "-c", "idmux.yaml"], "keygen takes no"),
        (["try"], "try needs a user's id"),
        (["try", "crm:1", "crm:2"], "unexpected argument crm:2"),
        (["describe"], "describe needs a type"),
        (["describe", "okta", "clerk"], "describe takes one type"),
        (["describe", "onlyid"], "These are: auth0"),
        (["keygen", "64"], "keygen takes no"),
    ]:
        done = run_idmux(*arguments)
        assert (done.returncode, done.stdout) == (2, ""), arguments
        assert cause in done.stderr and "--help" in done.stderr, arguments


def test_check_summarizes_without_secrets_or_calls(sandbox, tmp_path):
    path = write_config(tmp_path / "idmux.yaml", default_config(sandbox.settings()))
    done = run_idmux("check", f"--config={path}")
    assert done.returncode == 0, done.stderr
    for name, vendor in sandbox.items():
        assert name in done.stdout and vendor.count() == 0
        assert not any(secret in done.stdout + done.stderr for secret in vendor.secrets())

    for command in ("check", "serve"):
        done = run_idmux(command, "-c", tmp_path / "missing.yaml")
        assert done.returncode == 1 and "missing.yaml" in done.stderr
