/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An errand is work that needs a lock, left by a caller that may take none. It is run as an
 * interrupt would run it: at once if one could have come here, and else from an irq_work.
 */
#ifndef GOK_ERRAND_H
#define GOK_ERRAND_H

#include <linux/llist.h>
#include <linux/workqueue.h>

#include "base/grace.h"

struct gok_errand {
	void (*run)(const struct gok_errand *errand);
	void *what;
	unsigned long caller;
	unsigned long detail;
	struct gok_grace *count;	/* its heap's; none for a report, whose heap may end */
};

/* For work that must sleep: a list that any context may add to, and a worker that takes it. */
struct gok_backlog {
	struct llist_head items;
	struct work_struct work;
	struct llist_node link;		/* among those whose worker is to be woken */
	int linked;
};

#define GOK_DEFINE_BACKLOG(name, worker) \
	struct gok_backlog name = { .work = __WORK_INITIALIZER(name.work, worker) }

int gok_errands_init(void);
void gok_errands_exit(void);
bool gok_errand(const struct gok_errand *errand);
void gok_errand_offer(const struct gok_errand *errand);
void gok_errand_run(const struct gok_errand *errand);
bool gok_in_errand(void);
void gok_errands_sync(const struct gok_grace *count);
void gok_errands_adopt(unsigned int cpu);
void gok_backlog_add(struct gok_backlog *backlog, struct llist_node *item);
void gok_backlog_flush(struct gok_backlog *backlog);

#endif /* GOK_ERRAND_H */
