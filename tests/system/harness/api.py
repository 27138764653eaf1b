"""Short forms of the wire commands whose replies need unpacking."""

from .resp import Record, encode


def number(client):
    return client("GETSYSTEMCHANGENUMBER")


def id_of(client, name):
    """What a global property is set by in a scope."""
    return client("GETSCHEMA", name)["properties"][0]["id"]


def summary(change):
    """(kind, path), and for a value also its name and what it was and is."""
    if change["kind"] not in ("set", "unset"):
        return change["kind"], change["path"]
    values = (record and Record(*record[:9]).value for record in (change["old"], change["new"]))
    return change["kind"], change["path"], change["property"], *values


def changes_in(outcome):
    return [summary(change) for change in outcome["changes"]]


def feed(client, since, path="/", *options):
    """The changes of each transaction after `since`."""
    return [changes_in(each) for each in client("CHANGES", since, path, 0, *options)[1]]


def change(client, operations, *options):
    return client("CHANGE", encode_all(operations), *options)


def encode_all(operations):
    return b"".join(encode(*operation) for operation in operations)


def export(client, path, *options):
    size = client("EXPORT", path, *options)
    content = client.download()
    assert len(content) == size
    return content


def import_(client, content, source, destination, *options):
    client.upload(content)
    return client("IMPORT", source, destination, *options)


def subtree(client, path, *options):
    """Like Client.dump, with paths relative to `path`."""
    return {key[len(path):]: values for key, values in client.dump(path, *options).items()}


def commands(client):
    return {name.upper(): entry for name, entry in client("COMMAND", "DOCS").items()}
