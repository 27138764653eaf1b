metabased(8)

# NAME

metabased - serve a tree of settings that is kept in MetaBase.xml

# SYNOPSIS

*metabased* [*--config* _FILE_] [*--dir* _DIR_] [*--socket* _PATH_] [*--check*]

# DESCRIPTION

*metabased* serves a metabase, a tree of keys with typed and inherited values,
on a Unix socket. A change is durable before it is acknowledged. The tree is
written to MetaBase.xml, which may be edited while the daemon runs, and saved
versions are kept in History/.

It runs in the foreground. With no option it reads
_/etc/metabase/metabased.yaml_ if there is one, keeps its files in
_/var/lib/metabase_ and listens on _/run/metabase/metabase.sock_. With *--dir*
alone it reads no configuration and listens on _DIR/metabase.sock_. A socket
that systemd passes takes the place of any other.

# OPTIONS

@TABLE docs/reference/configuration.md Options

# SIGNALS

*SIGTERM*, *SIGINT*
	Save, and exit.

*SIGHUP*
	Read the configuration, MBSchema.xml and MetaBase.xml again, like *mbctl reload*.

# EXIT STATUS

0 after a clean stop, 2 for bad usage, 6 when *--check* finds an error, and 1
for any other failure.

# FILES

In the data folder:

@TABLE docs/operate/data-folder.md Files

# EVENT LOG

The daemon's messages go to standard error, or to the systemd journal when
standard error is connected to it. There, each entry has these fields:

@TABLE docs/operate/monitoring.md The event log

# EVENTS

@TABLE docs/operate/monitoring.md Events

# SEE ALSO

*mbctl*(1), *mbweb*(1), *metabased.yaml*(5), *mbshare*(8), *systemd.exec*(5)
