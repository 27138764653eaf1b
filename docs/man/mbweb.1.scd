mbweb(1)

# NAME

mbweb - a web console for metabased, and its metrics for Prometheus

# SYNOPSIS

*mbweb* [*--listen* _address_] [*--socket* _path_] [*--read-only*]++
*mbweb --metrics* _address_ [*--socket* _path_]

# DESCRIPTION

*mbweb* serves a page for browsing, comparing and changing the settings that
*metabased*(8) keeps. It prints the page's URL, with a random token, and runs
until SIGINT or SIGTERM. Whoever has the token acts with the rights of the user
who started it.

The console listens only on loopback. To reach it from another machine, forward
its port with *ssh -L*.

# OPTIONS

An _address_ is _port_, _IP_:_port_ or [_IPv6_]:_port_. A port alone is one on
127.0.0.1, and port 0 takes any that is free.

*--listen* _address_
	A loopback address for the console. The default is 127.0.0.1:8390, or any
	free port if that one is taken.

*--socket* _path_
	The daemon's socket. The default is $METABASE_SOCKET, and then
	/run/metabase/metabase.sock.

*--read-only*
	Refuse all changes.

*--metrics* _address_
	Serve no console, but only /metrics, on any address and with no token. It
	has what *mbctl metrics* prints, and no values. While the daemon is away,
	the answer is 503.

*--help*, *--version*
	Print the usage, or the release.

# LIMITS

@TABLE docs/guides/console.md Limits

# EXIT STATUS

0 after a signal to stop, 2 for wrong usage, and 1 if it cannot listen. At its
start the console gives 5 if the daemon refuses the user, and 7 if there is no
daemon.

# SEE ALSO

*mbctl*(1), *metabased*(8), and guides/console.md and operate/monitoring.md in the
documentation.
