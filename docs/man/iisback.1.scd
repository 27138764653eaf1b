iisback(1)

# NAME

iisback - back up and restore the metabase as IIS 6's iisback.vbs does

# SYNOPSIS

*iisback /backup* [*/b* _name_] [*/v* _N_|NEXT_VERSION] [*/e* _password_] [*/overwrite*]++
*iisback /restore /b* _name_ [*/v* _N_|HIGHEST_VERSION] [*/e* _password_]++
*iisback /delete /b* _name_ */v* _N_|HIGHEST_VERSION++
*iisback /list*

# DESCRIPTION

*metabased*(8) keeps backups of the whole metabase and its schema in MetaBack/.
A restore is a new change, made while the daemon runs, and can be undone.

Switches may be in any order and any case. */s* may name only this machine, and
*/u* and */p* are refused. Arguments that begin with //, the environment and the
exit status are as in *adsutil*(1).

# OPTIONS

*/b* _name_
	The backup's name; SampleBackup if a new one is given none.

*/v* _N_
	Its version, from 0 to 9999. A new backup gets the next by default, and a
	restore takes the highest.

*/e* _password_
	Lets the backup's secrets be opened on another machine. Other users can see
	a command line while it runs.

*/overwrite*
	Replace that version if it exists.

# SEE ALSO

*mbctl*(1), *adsutil*(1), *iiscnfg*(1)
