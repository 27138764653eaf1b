/*
 * confine CALL,CALL,... PROGRAM [ARGUMENT...]
 *
 * Runs a program that SIGSYS ends at its first system call outside the list. tests/run.py starts
 * every daemon this way, with the list of metabased.service.
 */
#include <seccomp.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

int main(int count, char **arguments)
{
	scmp_filter_ctx filter = seccomp_init(SCMP_ACT_KILL_PROCESS);

	if (count < 3 || !filter)
		return 2;
	for (const char *name; (name = strsep(&arguments[1], ","));) {
		int number = seccomp_syscall_resolve_name(name);

		/* A negative number is a call of another architecture. */
		if (number >= 0 && seccomp_rule_add(filter, SCMP_ACT_ALLOW, number, 0) != 0)
			return 1;
	}
	if (seccomp_load(filter) != 0) {
		fputs("confine: the kernel refused the filter\n", stderr);
		return 1;
	}
	execvp(arguments[2], &arguments[2]);
	perror(arguments[2]);
	return 1;
}
