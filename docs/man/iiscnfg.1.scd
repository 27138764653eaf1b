iiscnfg(1)

# NAME

iiscnfg - export, import and save the metabase as IIS 6's iiscnfg.vbs does

# SYNOPSIS

*iiscnfg /export /f* _file_ */sp* _path_ [*/d* _password_] [*/inherited*] [*/children*]++
*iiscnfg /import /f* _file_ */sp* _path_ */dp* _path_ [*/d* _password_] [*/inherited*] [*/children*] [*/merge*]++
*iiscnfg /save*

# DESCRIPTION

*/export* writes a key to a file in IIS's format, and */import* puts a key from
such a file in the place of another, as one transaction. */save* writes
MetaBase.xml now. Paths are whole, such as /LM/W3SVC/1.

Switches may be in any order and any case. */s* may name only this machine, and
*/u*, */p* and */copy* are refused. Arguments that begin with //, the
environment and the exit status are as in *adsutil*(1).

# OPTIONS

*/f* _file_
	The file. An export replaces it, and makes it readable by its owner alone.

*/sp* _path_, */dp* _path_
	The source and the destination.

*/children*
	Take the keys below the source too.

*/inherited*
	Take the values that the source inherits too.

*/merge*
	Keep what the destination has and the file does not set.

*/d* _password_
	Lets the file's secrets be opened on another machine. Other users can see a
	command line while it runs.

# SEE ALSO

*mbctl*(1), *adsutil*(1), *iisback*(1)
