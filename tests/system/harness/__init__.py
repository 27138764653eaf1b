"""What the system tests share. The fixtures that hand these out are in conftest.py."""

from .daemon import Daemon
from .files import (STANDARD_KEYS, key_xml, large_metabase, major_of, metabase_xml, parse_keys,
                    replace_file, replace_once)
from .programs import BUILD, ROOT, check_no_sanitizer_report, environment, program, run
from .resp import Client, Record, ReplyError, as_map, encode, refused
from .users import OTHER_USER, User, needs_root
from .waiting import PATIENCE, wait_for

__all__ = [
    "BUILD", "Client", "Daemon", "OTHER_USER", "PATIENCE", "ROOT", "Record", "ReplyError",
    "STANDARD_KEYS", "User", "as_map", "check_no_sanitizer_report", "encode", "environment",
    "key_xml", "large_metabase", "major_of", "metabase_xml", "needs_root", "parse_keys",
    "program", "refused", "replace_file", "replace_once", "run", "wait_for",
]
