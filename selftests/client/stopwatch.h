/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_STOPWATCH_H
#define GOK_STOPWATCH_H

#include <linux/types.h>

/*
 * The bound on a call that may not sleep, and on a stretch with interrupts off. A quota goes by
 * estimates, so one call in RARE may pass it, but none may pass MAX_INSTRUCTIONS.
 */
#define USUAL_INSTRUCTIONS	100000
#define RARE			10000
#define MAX_INSTRUCTIONS	500000

/* The log names this with the longest call. */
extern unsigned int stopwatch_seed;

/* Returns false if the kernel lacks a tracepoint. Until it is started, the rest do nothing. */
bool stopwatch_start(void);
/* Logs the worst that it saw, and returns whether all kept to the bounds. */
bool stopwatch_stop(void);

/*
 * Put these round a call, on one CPU. It is not charged for writing @written
 * bytes and reading @read of them, which is the work on its own object.
 */
void stopwatch_begin(const char *call, size_t size, size_t written, size_t read);
void stopwatch_end(void);

#endif /* GOK_STOPWATCH_H */
