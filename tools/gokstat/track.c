// SPDX-License-Identifier: GPL-2.0
/* Having heaps record the call stack of each new object for a while. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <time.h>
#include <unistd.h>

#include "gokstat.h"

/* Returns 0, or why not. */
int write_word(const char *heap, const char *name, const char *word)
{
	char *path = heap_path(LIVE_DIR, heap, name);
	int fd = open(path, O_WRONLY);
	int error = fd < 0 || write(fd, word, strlen(word)) < 0 ? errno : 0;

	if (fd >= 0)
		close(fd);
	free(path);
	return error;
}

/* Hold back the signals that would end us, and return them. */
static sigset_t block_signals(void)
{
	static const int numbers[] = { SIGHUP, SIGINT, SIGQUIT, SIGTERM };
	struct sigaction action;
	sigset_t signals;

	sigemptyset(&signals);
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		if (!sigaction(numbers[i], NULL, &action) && action.sa_handler != SIG_IGN)
			sigaddset(&signals, numbers[i]);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	return signals;
}

static double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec + time.tv_nsec / 1e9;
}

/* Returns the one of @signals that cut it short, or else -1. */
static int wait_for(const sigset_t *signals, double seconds)
{
	double end = now() + seconds;
	int caught = -1;

	for (; caught < 0 && seconds > 0; seconds = end - now()) {
		struct timespec left = { seconds, (seconds - (long)seconds) * 1e9 };

		caught = sigtimedwait(signals, NULL, &left);
	}
	return caught;
}

/* Records outlast the tracking, so it ends before the scan, and no signal can leave it on. */
void track(const struct heaps *heaps, double seconds)
{
	bool *ours = calloc(heaps->count + 1, sizeof(*ours));
	struct file state;
	sigset_t signals;
	int i, caught;

	if (!ours)
		err(1, "out of memory");
	for (i = 0; i < heaps->count; i++)
		ours[i] = try_file(&state, LIVE_DIR, heaps->all[i].name, "track") &&
			  !strcmp(state.rows[0].words[0], "0");
	if (isatty(STDERR_FILENO))
		warnx("recording call stacks for %g s, and then scanning", seconds);
	signals = block_signals();
	/* Whatever makes one of these fail does the same to the scan, which says so. */
	for (i = 0; i < heaps->count; i++)
		if (ours[i])
			write_word(heaps->all[i].name, "track", "1");
	caught = wait_for(&signals, seconds);
	for (i = 0; i < heaps->count; i++)
		if (ours[i])
			write_word(heaps->all[i].name, "track", "0");
	if (caught > 0)
		exit(128 + caught);
	sigprocmask(SIG_UNBLOCK, &signals, NULL);
	free(ours);
}
