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

# COMMANDS

*GET* _path_/_Property_
	Print a value that the key itself sets. Inherited values are "not set at
	this node".

*SET* _path_/_Property_ _value_...
	Set a value and print it. A list takes one argument for each item. The
	key's type must have the property, unless it is a generic type or the
	schema gives the property to no type.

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

*COPY* _path_ _new-path_, *MOVE* _path_ _new-path_
	Copy or move a subtree to a path that does not exist yet.

*START_SERVER*, *STOP_SERVER*, *PAUSE_SERVER*, *CONTINUE_SERVER* _path_
	Set ServerCommand to 1, 2, 3 or 4. Acting on that is up to the program
	that follows the key.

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
