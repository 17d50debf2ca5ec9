// SPDX-License-Identifier: GPL-2.0
/* The start and end of a heap's diagnosis, and its say in whether the fast path is open. */
#include "diagnose/guard.h"

static size_t fast_max(const struct gok_objects *objects)
{
	const struct gok_diagnosis *diag = &objects->diag;

	return gok_guards_all(objects->caches.account) || READ_ONCE(diag->tracked) ||
	       atomic_read(&diag->fail_nth) ? 0 : objects->small_max;
}

/* Open or close the fast path, after a change to anything that needs to see every call. */
void gok_diagnosis_review(struct gok_objects *objects)
{
	size_t max;

	/* Of two changes at once, whoever stores last then sees both. */
	do {
		max = fast_max(objects);
		xchg(&objects->fast_max, max);
	} while (max != fast_max(objects));
}

int gok_diagnosis_init(struct gok_objects *objects)
{
	gok_sites_init(&objects->diag.sites, objects->caches.account);
	return gok_guard_init(objects);
}

void gok_diagnosis_destroy(struct gok_objects *objects)
{
	struct gok_diagnosis *diag = &objects->diag;

	if (!diag->sites.pool.account)
		return;
	gok_meta_free(objects->caches.account, diag->quarantine, sizeof(*diag->quarantine));
	gok_sites_destroy(&diag->sites);
}
