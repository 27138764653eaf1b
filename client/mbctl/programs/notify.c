/*
 * systemd listens only to a service's main process, which is mbctl, and would take the end of one
 * run of the command for the end of the service. So the command talks to a relay. That is a thread,
 * so that a daemon which hangs does not starve the command's watchdog.
 *
 * libsystemd has no receiving side, and loading it would slow down every run of mbctl.
 */
#include "client/mbctl/programs/notify.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/process.h"
#include "client/mbctl/programs/descendants.h"
#include "client/mbctl/scratch.h"

#include <errno.h>
#include <pthread.h>
#include <stddef.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum {
	/* systemd's own limits for one message. */
	MOST_BYTES = 4096,
	MOST_DESCRIPTORS = 253,
	MOST_STATUS_BYTES = 2000,
};

static struct sockaddr_un manager;
static socklen_t manager_size; /* 0 if there is none */

static struct {
	int fd;
	pthread_t thread;
	_Atomic bool is_restarting, may_stop, is_over;
} relay = { .fd = -1 };

void notify_init(void)
{
	const char *name = getenv("NOTIFY_SOCKET");
	size_t size = name ? strlen(name) : 0;

	if (size == 0 || size > sizeof(manager.sun_path) || !strchr("/@", *name))
		return;
	manager.sun_family = AF_UNIX;
	memcpy(manager.sun_path, name, size);
	if (*name == '@')
		manager.sun_path[0] = '\0';
	manager_size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + size);
	unsetenv("NOTIFY_SOCKET");
}

/* `descriptors` may be NULL. */
static void send_to_manager(struct span text, struct cmsghdr *descriptors)
{
	int fd = manager_size ? socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0) : -1;
	struct msghdr message = { .msg_name = &manager,
				  .msg_namelen = manager_size,
				  .msg_iov = &(struct iovec){ (void *)text.data, text.size },
				  .msg_iovlen = 1,
				  .msg_control = descriptors,
				  .msg_controllen = descriptors ? descriptors->cmsg_len : 0 };

	if (fd < 0)
		return;
	TEMP_FAILURE_RETRY(sendmsg(fd, &message, MSG_NOSIGNAL));
	close(fd);
}

void notify_ready(void)
{
	static bool has_said;

	if (!has_said)
		send_to_manager(span_of("READY=1"), NULL);
	has_said = true;
}

void notify_status(const char *text)
{
	size_t size = strcspn(text, "\n");

	send_to_manager(span_of(scratch_printf(
				"STATUS=%.*s",
				size < MOST_STATUS_BYTES ? (int)size : MOST_STATUS_BYTES, text)),
			NULL);
}

static bool is_passed_on(const char *line)
{
	return strncmp(line, "MAINPID", strlen("MAINPID")) != 0 &&
	       (relay.may_stop || strcmp(line, "STOPPING=1") != 0);
}

static void pass_on(char *text, struct cmsghdr *descriptors)
{
	char kept[MOST_BYTES + 1], *end = kept;

	for (const char *line; (line = strsep(&text, "\n"));)
		if (*line && is_passed_on(line))
			end = stpcpy(stpcpy(end, end == kept ? "" : "\n"), line);
	if (end > kept)
		send_to_manager((struct span){ kept, (size_t)(end - kept) }, descriptors);
}

static struct cmsghdr *find_part(struct msghdr *message, int type)
{
	struct cmsghdr *part = CMSG_FIRSTHDR(message);

	while (part && (part->cmsg_level != SOL_SOCKET || part->cmsg_type != type))
		part = CMSG_NXTHDR(message, part);
	return part;
}

/* Anyone can send to an abstract socket. The command may have become another user. */
static bool is_trusted(const struct cmsghdr *credentials)
{
	struct ucred sender;

	if (!credentials)
		return false;
	memcpy(&sender, CMSG_DATA(credentials), sizeof(sender));
	return sender.uid == getuid() || is_descendant(sender.pid);
}

static void close_descriptors(const struct cmsghdr *part)
{
	int fd;

	for (size_t at = 0; part && CMSG_LEN(at) < part->cmsg_len; at += sizeof(fd)) {
		memcpy(&fd, CMSG_DATA(part) + at, sizeof(fd));
		close(fd);
	}
}

/* False if none came. */
static bool relay_message(void)
{
	char text[MOST_BYTES + 1];
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct ucred)) +
					      CMSG_SPACE(MOST_DESCRIPTORS * sizeof(int))];
	struct msghdr message = { .msg_iov = &(struct iovec){ text, MOST_BYTES },
				  .msg_iovlen = 1,
				  .msg_control = control,
				  .msg_controllen = sizeof(control) };
	ssize_t size = recvmsg(relay.fd, &message, MSG_CMSG_CLOEXEC);

	if (size < 0)
		return false;

	struct cmsghdr *descriptors = find_part(&message, SCM_RIGHTS);

	text[size] = '\0';
	if (!(message.msg_flags & MSG_TRUNC) && is_trusted(find_part(&message, SCM_CREDENTIALS)))
		pass_on(text, descriptors);
	close_descriptors(descriptors);
	return size > 0;
}

static void *relay_run(void *has_watchdog)
{
	while (relay_message() || !relay.is_over)
		if (has_watchdog && relay.is_restarting)
			send_to_manager(span_of("WATCHDOG=1"), NULL);
	return NULL;
}

/* Has the relay wake up several times in the watchdog's period. False if there is none. */
static bool follow_watchdog(void)
{
	const char *text = getenv("WATCHDOG_USEC");
	uint64_t period;

	if (!text || !text_to_number(span_of(text), &period))
		return false;

	struct timeval pause = { (time_t)(period / 4 / 1000000),
				 (suseconds_t)(period / 4 % 1000000) };

	return setsockopt(relay.fd, SOL_SOCKET, SO_RCVTIMEO, &pause, sizeof(pause)) == 0;
}

void notify_relay_start(void)
{
	struct sockaddr_un own = { .sun_family = AF_UNIX };
	socklen_t size = sizeof(own);

	if (!manager_size)
		return;
	/* With no name given, the kernel picks an abstract one, which leaves nothing to remove. */
	relay.fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (relay.fd < 0 ||
	    setsockopt(relay.fd, SOL_SOCKET, SO_PASSCRED, &(int){ 1 }, sizeof(int)) != 0 ||
	    bind(relay.fd, (struct sockaddr *)&own, sizeof(own.sun_family)) != 0 ||
	    getsockname(relay.fd, (struct sockaddr *)&own, &size) != 0)
		fail(EXIT_OTHER, "cannot make a socket for the command's notifications: %s",
		     strerror(errno));
	setenv("NOTIFY_SOCKET", scratch_printf("@%s", own.sun_path + 1), 1);
	start_thread(&relay.thread, relay_run, follow_watchdog() ? &relay : NULL);
}

void notify_relay_stop(void)
{
	if (relay.fd < 0)
		return;
	relay.is_over = true;
	shutdown(relay.fd, SHUT_RD);
	pthread_join(relay.thread, NULL);
}

void notify_set_restarting(bool is_restarting)
{
	relay.is_restarting = is_restarting;
}

void notify_allow_stopping(void)
{
	relay.may_stop = true;
}
