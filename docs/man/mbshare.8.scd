mbshare(8)

# NAME

mbshare - keep this host's shares in step with other hosts, through etcd

# SYNOPSIS

*mbshare* [*--config* _FILE_] [*--socket* _PATH_] [*--etcd* _URLS_] [*--host* _NAME_]
\[*--prefix* _KEY_] [*--ca* _FILE_] [*--cert* _FILE_ *--key* _FILE_]
\[*--user* _NAME_ *--password-file* _FILE_]

# DESCRIPTION

A share is a subtree that has the same content on several hosts. *mbshare* is
the agent that carries its changes between this host's *metabased*(8) and etcd,
which puts them in order. The changes are encrypted, and neither the agent nor
etcd has the key. Run one agent beside each daemon, and make shares with
*mbctl share*. The guide is _guides/sharing.md_, among the installed documents.

The agent runs in the foreground, logs to standard error and keeps no files. It
stays with one member of etcd until that one fails, and then tries the next. It
ignores proxy variables and follows no redirects.

A transfer goes on for as long as bytes are moving, and one that breaks is
resumed. With a password the agent logs in once, for all its shares. After a
failed login it pauses, for up to 30 seconds.

# OPTIONS

*--config* _FILE_
	Read the settings from this YAML file, in UTF-8 and of at most 64 KiB. The
	default is _/etc/metabase/mbshare.yaml_, if it exists and *--etcd* is not
	given.

*--help*, *--version*
	Print the usage or the version, and exit.

# SETTINGS

An option overrides the setting of the same name in the file.

*etcd*, *--etcd* _URLS_
	etcd's members, as a list or with commas between them: up to 16 URLs such
	as _https://etcd1:2379_. There is no default. A URL may not hold a user, a
	password or a path.

*socket*, *--socket* _PATH_
	The daemon's socket. The default is *METABASE_SOCKET*, or else
	_/run/metabase/metabase.sock_.

*host*, *--host* _NAME_
	This host's name in the shares, which no other host may have: 1 to 63
	letters, digits, dots, hyphens and underscores. The default is the machine's
	host name.

*prefix*, *--prefix* _KEY_
	What the shares' keys in etcd start with, in up to 255 bytes. The default is
	_/metabase_. The agent's etcd user needs *readwrite* below it.

*ca*, *--ca* _FILE_
	The authority that signed etcd's certificate, in PEM. It takes the place of
	the system's authorities.

*cert*, *--cert* _FILE_; *key*, *--key* _FILE_
	A client certificate and its private key, in PEM and without a passphrase.
	Unless *user* is set, etcd takes the certificate's common name as the user.
	These two and *ca* are refused if any URL starts with _http://_. All
	three may be replaced while the agent runs.

*user*, *--user* _NAME_; *password_file*, *--password-file* _FILE_
	An etcd user, and a file of at most 1,024 bytes whose one line is the
	password, spaces included. Over _http://_ the password travels in the clear,
	and the agent warns of it.

*check_seconds*
	The time between two comparisons of each share with etcd, which find what a
	watch has missed. From 1 to 3600; the default is 10.

*expire_seconds*
	How long the other hosts wait for this one after its last report, unless the
	agent was stopped. From 3 to 300, which is the default.

*snapshot_entries*
	How many changes a share's log gains between two snapshots. From 1 to
	1000000; the default is 1000.

*timeout_ms*
	How long a small request to etcd may take, over all its attempts. From 100
	to 8000; the default is 5000. One member gets an equal part of it, and at
	least a quarter. Time in which bytes are moving is not counted, nor is up to
	a minute for a login.

# ENVIRONMENT

*CREDENTIALS_DIRECTORY*
	Where a relative *ca*, *cert*, *key* or *password_file* is looked for.
	systemd sets it for a service with *LoadCredential=*. Without it, a relative
	name in the file starts at the file's folder, and one in an option at the
	working directory.

# EXIT STATUS

0 after a clean stop, 2 for bad usage, and 1 for any other failure.

# EXAMPLE

The service runs as the user *metabase-share*, and starts only if
_/etc/metabase/mbshare.yaml_ exists:

```
etcd: [https://etcd1:2379, https://etcd2:2379, https://etcd3:2379]
ca: /etc/metabase/etcd-ca.pem
cert: /etc/metabase/etcd.pem
key: /etc/metabase/etcd.key
```

Let the group *metabase-share* read the key. *LoadCredential=* works too, but
systemd makes its copy at the start, so a renewal would then need a restart.

# SEE ALSO

*mbctl*(1), *mbshare-setup*(8), *metabased*(8), *systemd.exec*(5)
