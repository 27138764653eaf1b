adsutil(1)

# NAME

adsutil - read and change the metabase as IIS 6's adsutil.vbs does

# SYNOPSIS

*adsutil* _COMMAND_ _path_ [_parameter_...]

# DESCRIPTION

*adsutil* lets scripts written for IIS 6 work on *metabased*(8). Commands, paths
and properties may be in any case. Paths leave out /LM. Each command that
changes something is one transaction.

A value prints as its name, its type in brackets and its contents. Secrets print
as asterisks, and control characters as escapes such as \\t.

On Windows, the script host consumes every argument that begins with //, such as
//nologo. So *adsutil* ignores these too, with a warning if the argument is not
one of the host's options. To set a value that begins with //, use *mbctl*(1).

*-s:*_name_ and */s* _name_ may name this machine, by
its host name or as localhost, ., 127.0.0.1 or ::1. Another machine is refused.

# COMMANDS

*GET* _path_/_Property_
	Print a value that the key itself sets. Inherited values are "not set at
	this node". The ServerState of a server that nothing has started is 4.

*SET* _path_/_Property_ _value_...
	Set a value and print it. A list takes one argument for each item, and
	empty items are skipped. An item may be indented and quoted as *GET* prints
	it. The key's type must have the property, unless it is a generic type or
	no key type has that property.

*ENUM* [*/P*] [_path_]
	Print the key's values, each flag word followed by its flags, and then its
	children. With */P*, print only the children.

*ENUM_ALL* [*/P*] [_path_], *ENUMALL*
	The same for the whole subtree.

*FIND* [_path_/]_Property_
	Print the keys that set a property.

*DELETE* _path_[/_Property_]
	Delete a value, or a key with all below it. Where a value and a key have
	the same name, the value is deleted; a number always names a key.

*CREATE* _path_ [_KeyType_], *CREATE_VDIR* _path_, *CREATE_VSERV* _path_
	Create a key and its missing parents. The last two give it the types
	IIsWebVirtualDir and IIsWebServer.

*COPY* _path_ _new-path_
	Copy a subtree. A key that exists keeps what the source does not set. The
	destination may not be the source, or an existing key below it.

*MOVE* _path_ _new-path_
	Move a subtree to a path that does not exist yet.

*START_SERVER*, *STOP_SERVER*, *PAUSE_SERVER*, *CONTINUE_SERVER* _path_
	Set ServerCommand to 1, 2, 3 or 4, and ServerState to 2, 4, 6 or 2. Acting
	on that is up to the program that follows the key. Both are VOLATILE, so a
	restart of the daemon forgets them. The key must have a server's type. A
	generic type will do if there is no server above the key.

*APPCREATEINPROC*, *APPCREATEOUTPROC*, *APPCREATEPOOLPROC* _path_
	Set a directory's AppRoot to its full path, and AppIsolated to 0, 1 or 2.

*APPDELETE* _path_
	Remove those two values, and keep the key.

*APPGETSTATUS* _path_
	Print 0 (stopped) if the key sets AppRoot, and otherwise 2 (not defined).

*APPUNLOAD*, *APPDISABLE*, *APPENABLE* _path_
	Succeed and change nothing, since the daemon runs no applications.

# ENVIRONMENT

*METABASE_SOCKET*
	The daemon's socket, if it is not _/run/metabase/metabase.sock_.

# EXIT STATUS

0 on success, 2 for a wrong command line, and otherwise 1. A failure prints
IIS's message or ErrNumber line on standard output, and its cause on standard
error.

# EXAMPLE

```
$ adsutil SET w3svc/1/ServerBindings :80: :8080:
ServerBindings                  : (LIST) ":80:" ":8080:"
```

# SEE ALSO

*mbctl*(1), *iisback*(1), *iiscnfg*(1), *metabased*(8)
