mbshare-setup(8)

# NAME

mbshare-setup - make the certificates, settings and logins for sharing through etcd

# SYNOPSIS

*mbshare-setup members* _ADDRESS_...++
*mbshare-setup hosts* [*--read-only*] _SHARES_ _NAME_...++
*mbshare-setup revoke* _NAME_...++
*mbshare-setup etcdctl* _ARGUMENT_...

# DESCRIPTION

It prepares a new etcd from Debian's package, and the hosts that use it with
*mbshare*(8). For each machine it writes a script, which you run there as root.
Such a script holds that machine's private keys. It changes nothing if the
machine already has other settings for etcd or the agent, and only the
certificates if it has been run there before.

Its files are in the current folder. Whoever can read them controls etcd. It
needs *openssl*(1) and *etcdctl*(1). The steps are in _operate/shares.md_, among
the installed documents.

# COMMANDS

*members* _ADDRESS_...
	Write _member-ADDRESS.sh_ for each of up to 16 members. The first run needs
	an empty folder, and later runs the same addresses. An address is a name or
	an IPv4 address, and may end in _:PORT_, by default 2379. Members talk to
	each other on the next port. One that is given by its IP address listens
	only there.

*hosts* [*--read-only*] _SHARES_ _NAME_...
	Have etcd demand logins, give each _NAME_ one, and write _host-NAME.sh_. The
	login reaches exactly the _SHARES_, which have commas between them. A name
	stands for a host or an image, and need not be a machine's.

*revoke* _NAME_...
	Delete those logins. Their certificates stay useless, even if the name is
	given a login again.

*etcdctl* _ARGUMENT_...
	Run *etcdctl*(1) as etcd's user root.

*members* and *hosts* make new certificates each time, which last two years.
The authorities that sign them last twenty.

# EXIT STATUS

0 on success, 2 for bad usage, and 1 for any other failure.

# SEE ALSO

*mbshare*(8), *mbctl*(1), *etcd*(1)
