/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_STOPWATCH_H
#define GOK_STOPWATCH_H

#include <linux/types.h>

/* The most instructions of a call that may not sleep, or of a stretch with interrupts off. */
#define MAX_INSTRUCTIONS	100000

/* Returns false if the kernel lacks a tracepoint. Until it is started, the rest do nothing. */
bool stopwatch_start(void);
void stopwatch_stop(void);

/*
 * Put these round a call, on one CPU. It is not charged for writing @written
 * bytes and reading @read of them, which is the work on its own object.
 */
void stopwatch_begin(const char *call, size_t size, size_t written, size_t read);
void stopwatch_end(void);

/* Whether all since stopwatch_forget() kept to the bound. stopwatch_stop() logs the worst. */
bool stopwatch_verdict(void);
void stopwatch_forget(void);

#endif /* GOK_STOPWATCH_H */
