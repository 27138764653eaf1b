"""Folders of settings, as they are kept in git."""

import json

SHOP_FILES = {
    "apps/shop/values.yaml": "port: 8080\ndb:\n  host: localhost\n  timeout: 30s\n",
    "apps/shop/prod/values.yaml": "db: {host: db-of-production}\n",
    "apps/shop/staging/values.yaml": "port: 8081\n",
}


def write_files(top, files):
    """None removes a file."""
    for name, text in files.items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        if text is None:
            (top / name).unlink()
        else:
            (top / name).write_text(text)
    return top


def read_files(top):
    return {str(file.relative_to(top)): file.read_text()
            for file in top.rglob("*") if file.is_file()}


def config_of(daemon, path):
    return json.loads(daemon.mbctl("--json", "config", path, "--reveal").stdout)
