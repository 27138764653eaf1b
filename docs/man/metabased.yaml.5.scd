metabased.yaml(5)

# NAME

metabased.yaml - the configuration of metabased

# SYNOPSIS

_/etc/metabase/metabased.yaml_

# DESCRIPTION

The file is one YAML map, in which every setting is optional. An unknown key or
a bad value is an error that gives the line and the column; *metabased --check*
looks for them. *mbctl reload* applies a change, except to *dir* and *socket*,
which need a restart.

# SETTINGS

@TABLE docs/reference/configuration.md Settings

# ACCESS RULES

Root and the daemon's own user may do everything. Everyone else may do only
what a rule allows. A rule has these entries:

@TABLE docs/operate/security.md Access rules

# LIMITS

A size may have the unit KiB, MiB or GiB. *hold_seconds* and the limits that end
in *\_per\_user* do not apply to root or to the daemon's own user.

@TABLE docs/reference/configuration.md Limits

# EXAMPLE

```
save_delay_seconds: 10
limits:
  value_bytes: 4 MiB
access:
  - {path: /apps/shop, groups: [www-data], allow: [read]}
```

# SEE ALSO

*metabased*(8), *mbctl*(1), *mbshare*(8)
