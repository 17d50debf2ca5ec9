/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An errand is work that needs a lock, left by a caller that may take none. It is run as an
 * interrupt would run it: at once if one could have come here, and else from an irq_work.
 */
#ifndef GOK_ERRAND_H
#define GOK_ERRAND_H

#include <linux/types.h>

struct gok_errand {
	void (*run)(const struct gok_errand *errand);
	void *what;
	unsigned long caller;
	unsigned long detail;
};

int gok_errands_init(void);
void gok_errands_exit(void);
bool gok_errand(const struct gok_errand *errand);
bool gok_errand_is_welcome(const struct gok_errand *errand);
bool gok_in_errand(void);
void gok_errands_sync(void);

#endif /* GOK_ERRAND_H */
