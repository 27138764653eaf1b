"""A database that two applications refer to."""

from .api import change

DB, DB_PROD, DB_TEST = "/apps/db", "/apps/db/prod", "/apps/db/test"
SHOP, PROD, TEST, BLOG = "/apps/shop", "/apps/shop/prod", "/apps/shop/test", "/apps/blog"
URL = "postgres://${db.user}:${db.password|url}@${db.host}/shop"
SECRET = ("ATTRIBUTES", "INHERIT|SECURE")


def define(path, name, kind="string", *rest):
    return "SETSCOPE", 0, path, "PROPERTY", name, kind, *rest


def put(path, name, *value):
    return "SETDATA", 0, path, name, *value


def refer(path, name, *text):
    return "SETREFERENCE", 0, path, name, *text


def errors(outcome):
    return [problem for problem in outcome["problems"] if problem["severity"] == "error"]


def commit(client, *operations):
    outcome = change(client, operations)
    assert errors(outcome) == []
    return outcome


def refusal(client, *operations):
    """The one error, as a line."""
    outcome = change(client, operations)
    (problem,) = errors(outcome)
    assert outcome["number"] == 0
    return f"{problem['path']}: {problem['property']}: {problem['message']}"


def build(client):
    commit(client, *(("MAKEKEY", path) for path in (DB_PROD, DB_TEST, PROD, TEST, BLOG)),
           define(DB, "host"), define(DB, "port", "int"), define(DB, "password", "string", *SECRET),
           put(DB, "port", 5432), put(DB_PROD, "host", "db1"), put(DB_TEST, "host", "db9"),
           put(DB_PROD, "password", "p@ss/wörd"),
           *(define(SHOP, name) for name in ("url", "db.user", "db.host", "label")),
           define(SHOP, "db.password", "string", *SECRET), define(SHOP, "db.port", "int"),
           define(SHOP, "hosts", "list"), define(SHOP, "extra", "json"),
           put(SHOP, "db.user", "shop"), refer(SHOP, "url", URL),
           refer(PROD, "db.host", "${/apps/db/prod:host}"),
           refer(PROD, "db.password", "${/apps/db/prod:password}"),
           put(TEST, "db.host", "localhost"), put(TEST, "db.password", "test"),
           define(BLOG, "server"), refer(BLOG, "server", "${/apps/db/prod:host}:${/apps/db:port}"))
