"""A user without the right `secrets`, who reads all that can be read."""

import re
from collections import defaultdict

from .api import export, number
from .resp import ReplyError
from .users import OTHER_USER


class Onlooker:
    """Needs a rule that lets OTHER_USER read `top`, and values that each have their own number."""

    def __init__(self, daemon, top):
        self.daemon, self.top = daemon, top
        self.texts = defaultdict(set)  # that each (path, name) has held
        self.hidden = set()  # the places whose property was a secret when it was last defined

    def note(self, values, secrecy):
        """`secrecy(path, name)` is None where the name is not defined."""
        for place, text in values.items():
            self.texts[place].update(re.findall(r"\d{7}", text))
        for place in self.texts:
            if (is_secret := secrecy(*place)) is not None:
                (self.hidden.add if is_secret else self.hidden.discard)(place)

    def secrets(self):
        """Less those that were also plain values elsewhere, as after a copy."""
        hidden, plain = set(), set()
        for place, texts in self.texts.items():
            (hidden if place in self.hidden else plain).update(texts)
        return hidden - plain

    def requests(self, paths):
        latest = number(self.daemon.client)
        yield "DUMP", 0, self.top, "REVEAL"
        yield "LOG", self.top, "COUNT", 1000, "REVEAL"
        for major, minor in self.daemon.history()[-12:]:
            yield "DIFF", f"{major}.{minor}", "MEMORY", self.top, "REVEAL"
        for text in sorted(self.secrets())[-5:]:
            yield "SEARCH", 0, self.top, text
        for path in paths:
            yield "CHANGES", max(latest - 20, 1), path, 0, "REVEAL"
            yield "GETALLDATA", 0, path, "INHERIT", "REVEAL"
            yield "GETCONFIG", 0, path
            yield "GETCONFIG", 0, path, "REVEAL"
            yield "GETSCOPE", 0, path
            yield "FETCH", path, "token", "INHERIT", "DEFAULT", "REVEAL", "PREFETCH"

    def look(self, paths):
        with self.daemon.connect(user=OTHER_USER) as user:
            requests = list(self.requests(paths))
            replies = user.pipeline(requests, check=False)
            assert not isinstance(replies[1], ReplyError)
            seen = [*zip(requests, replies), ("EXPORT", paths and export(user, self.top))]
        for request, reply in seen:
            shown = set(re.findall(r"(?<![\da-f])\d{7}(?![\da-f])", repr(reply))) & self.secrets()
            assert not shown, (request, reply)
